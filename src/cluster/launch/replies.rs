//! What a launcher tells its caller, the same on any cluster.

use std::path::{Path, PathBuf};

use serde_json::Value;

use super::kubectl::Relay;
use super::tool::quoted;
use crate::cluster::campaign::Campaign;
use crate::cube::{Error, Result};
use crate::job::JobSpec;

/// What `submit` did.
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

/// A command on the campaign, as it is typed into a shell.
pub fn command(verb: &str, folder: &Path) -> String {
    format!("swathmend {verb} --campaign {}", quoted(&folder.to_string_lossy()))
}

/// The answer to a `submit` that finds its campaign's coordinator alive.
pub fn already_running(folder: PathBuf, name: &str, jobs: &[JobSpec]) -> Result<Submitted> {
    if !Campaign::open(&folder).is_ok_and(|running| running.jobs() == jobs) {
        return Err(Error::refused(format!(
            "{name} is still running, with other lines or settings; end it with `{}`, or give \
             this campaign another folder with --campaign",
            command("cancel", &folder)
        )));
    }
    Ok(Submitted { text: format!("{name} is running already"), folder, started: true })
}

pub fn started(folder: PathBuf, what: String) -> Submitted {
    let text = format!("{what}\nfollow it with: {}", command("status", &folder));
    Submitted { folder, text, started: true }
}
