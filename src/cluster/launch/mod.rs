//! Campaigns that need no standing service: a coordinator and its workers, started through Slurm
//! or Kubernetes, which find each other through a shared folder and end when the work does.

mod campaign;
mod credentials;
mod kubernetes;
mod options;
mod resources;
mod slurm;
mod tool;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::{JobSpec, Layers};
use campaign::Launcher;

pub use campaign::Campaign;
pub use kubernetes::Relay;
pub use options::Options;
pub use tool::quoted;

/// Queues are shared by a whole site, so a long wait asks them no more often than this.
const SLOWEST_POLL: Duration = Duration::from_secs(30);

/// What [`submit`] did.
pub struct Submitted {
    pub folder: PathBuf,
    /// For standard output: what was started, or a dry run's scripts or manifests.
    pub text: String,
    pub started: bool,
}

/// How a client gets at a campaign now.
pub enum Reach {
    /// Its coordinator runs, at the address that it published.
    Direct(Campaign),
    /// Its coordinator runs in a pod.
    Relayed(Relay),
    /// It is over, with this final status.
    Ended(Value),
    /// Its coordinator has yet to start, or to start again.
    Absent(String),
    /// It cannot go on by itself.
    Stopped(String),
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Coordinator,
    Workers,
}

impl Role {
    fn name(self) -> &'static str {
        match self {
            Self::Coordinator => "coordinator",
            Self::Workers => "workers",
        }
    }

    /// The name of this half of a campaign, in Slurm's queue or as a Kubernetes Job.
    fn in_campaign(self, campaign: &str) -> String {
        format!("{campaign}-{}", self.name())
    }
}

/// Starts a campaign for `jobs`, unless it runs already. `output` is `-o` as it was given.
pub fn submit(
    options: &Options,
    layers: &Layers,
    jobs: Vec<JobSpec>,
    output: &Location,
) -> Result<Submitted> {
    let (layers, output) = (options.over(layers), output.absolute()?);
    if options.slurm {
        slurm::submit(options, &layers, jobs, &output)
    } else {
        kubernetes::submit(options, &layers, jobs, &output)
    }
}

/// Finds out where the campaign in `folder` stands.
pub fn reach(folder: &Path) -> Result<Reach> {
    let campaign = Campaign::open(folder)?;
    if let Some(status) = campaign.final_status()? {
        return Ok(Reach::Ended(status));
    }
    match campaign.launcher() {
        Some(Launcher::Slurm) => slurm::reach(campaign),
        Some(Launcher::Kubernetes(place)) => kubernetes::reach(&campaign, place),
        None => Ok(Reach::Direct(campaign)),
    }
}

/// Returns the campaign's final status, once there is one.
pub fn wait(folder: &Path) -> Result<Value> {
    let (started, mut said) = (Instant::now(), String::new());
    loop {
        let account = match reach(folder) {
            Ok(Reach::Ended(status)) => return Ok(status),
            Ok(Reach::Stopped(reason)) => return Err(Error::failed(reason)),
            Ok(Reach::Absent(account)) => account,
            Ok(Reach::Relayed(Relay { obstacle: Some(reason), .. })) => {
                return Err(Error::failed(reason));
            }
            Ok(Reach::Direct(_) | Reach::Relayed(_)) => {
                format!("running; follow it with `{} --watch`", command("status", folder))
            }
            // The campaign outlives an outage of the queue's own server, and so does the wait.
            Err(error) if error.kind() == ErrorKind::Failed => error.to_string(),
            Err(error) => return Err(error),
        };
        if account != said {
            tracing::info!("{account}");
            said = account;
        }
        std::thread::sleep((started.elapsed() / 20).clamp(Duration::from_secs(1), SLOWEST_POLL));
    }
}

/// Removes the campaign's coordinator and workers from their cluster. Finished tiles are kept.
pub fn cancel(folder: &Path) -> Result<String> {
    let campaign = Campaign::open(folder)?;
    let removed = match campaign.launcher() {
        Some(Launcher::Slurm) => slurm::cancel(campaign.name())?,
        Some(Launcher::Kubernetes(place)) => kubernetes::cancel(&campaign, place)?,
        None => return Err(Error::refused("cancel a campaign from where it was submitted")),
    };
    Ok(match removed {
        true => format!("{} is cancelled; the same `submit` carries on", campaign.name()),
        false => format!("{} was not running", campaign.name()),
    })
}

/// A command on the campaign, as it is typed into a shell.
fn command(verb: &str, folder: &Path) -> String {
    format!("swathmend {verb} --campaign {}", quoted(&folder.to_string_lossy()))
}

/// The answer to a `submit` that finds its campaign's coordinator alive.
fn already_running(folder: PathBuf, name: &str, jobs: &[JobSpec]) -> Result<Submitted> {
    if !Campaign::open(&folder).is_ok_and(|running| running.jobs() == jobs) {
        return Err(Error::refused(format!(
            "{name} is still running, with other lines or settings; end it with `{}`, or give \
             this campaign another folder with --campaign",
            command("cancel", &folder)
        )));
    }
    Ok(Submitted { text: format!("{name} is running already"), folder, started: true })
}

fn started(folder: PathBuf, what: String) -> Submitted {
    let text = format!("{what}\nfollow it with: {}", command("status", &folder));
    Submitted { folder, text, started: true }
}
