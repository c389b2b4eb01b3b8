//! `swathmend drain`.

use super::options::{Remote, has_ended};
use crate::cube::Result;

/// Have a worker finish the tasks that it holds, and exit
#[derive(clap::Args)]
pub struct Args {
    /// The worker's number or name
    worker: String,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(Args { worker, remote }: Args) -> Result<()> {
    remote.command(&["drain", &worker], |client| client.drain(&worker), has_ended)
}
