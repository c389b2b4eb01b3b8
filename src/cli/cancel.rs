//! `swathmend cancel`.

use super::console::{self, printable};
use super::options::Remote;
use crate::cluster::launch;
use crate::cube::Result;
use crate::formats::Location;
use crate::job::stem;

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
    let account = match &args.job.map(as_listed).transpose()? {
        Some(job) => args.remote.command(&["cancel", job], |client| client.cancel(job))?,
        None => launch::cancel(&args.remote.campaign.unwrap_or_default())?,
    };
    console::print(printable(&account))
}

/// The coordinator knows outputs by their absolute paths. A number or a name is its own stem.
fn as_listed(job: String) -> Result<String> {
    let output: Location = job.parse()?;
    Ok(if stem(&output) == job { job } else { output.absolute()?.to_string() })
}
