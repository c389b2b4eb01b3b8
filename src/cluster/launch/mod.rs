//! Campaigns that need no standing service: a coordinator and its workers, started through Slurm
//! or Kubernetes, which find each other through a shared folder and end when the work does.

mod kubectl;
mod kubernetes;
mod options;
mod replies;
mod resources;
mod slurm;
mod tool;

use std::path::Path;
use std::time::{Duration, Instant};

use serde_json::Value;

use super::campaign::{Campaign, Launcher};
use super::hooks::Hooks;
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::{JobSpec, Layers};
use replies::command;

pub use kubectl::Relay;
pub use options::LaunchOptions;
pub use replies::{Reach, Submitted};
pub use tool::quoted;

/// Queues are shared by a whole site, so a long wait asks them no more often than this.
const SLOWEST_POLL: Duration = Duration::from_secs(30);

/// Starts a campaign for `jobs`, unless it runs already. `output` is `-o` as it was given.
/// A Slurm coordinator is given the `hooks`.
pub fn submit(
    options: &LaunchOptions,
    layers: &Layers,
    jobs: Vec<JobSpec>,
    output: &Location,
    hooks: &Hooks,
) -> Result<Submitted> {
    let layers = options.over(layers);
    let output = output.absolute()?;
    if options.slurm {
        slurm::submit(options, &layers, jobs, &output, hooks)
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
    let started = Instant::now();
    let mut said = String::new();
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
        Some(Launcher::Slurm) => slurm::cancel(campaign.name(), campaign.slurm_clusters())?,
        Some(Launcher::Kubernetes(place)) => kubernetes::cancel(&campaign, place)?,
        None => return Err(Error::refused("cancel a campaign from where it was submitted")),
    };
    Ok(match removed {
        true => format!("{} is cancelled; the same `submit` carries on", campaign.name()),
        false => format!("{} was not running", campaign.name()),
    })
}
