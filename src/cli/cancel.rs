//! `swathmend cancel`.

use super::console::{self, printable};
use super::options::{Remote, as_listed, has_ended};
use crate::cluster::launch;
use crate::cube::Result;

/// Stop a job, or a whole campaign. Finished tiles are kept, and the same `submit` carries on
#[derive(clap::Args)]
pub struct Args {
    /// The job's number, name or output; leave it out to cancel all of a --campaign
    #[arg(required_unless_present = "campaign")]
    job: Option<String>,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(args: Args) -> Result<()> {
    match &args.job.map(as_listed).transpose()? {
        Some(job) => args.remote.command(&["cancel", job], |client| client.cancel(job), has_ended),
        None => {
            console::print(printable(&launch::cancel(&args.remote.campaign.unwrap_or_default())?))
        }
    }
}
