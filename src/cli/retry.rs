//! `swathmend retry`.

use super::options::{Remote, as_listed};
use crate::cube::{Error, Result};

/// Queue failed lines again. Their finished tiles are kept
#[derive(clap::Args)]
pub struct Args {
    /// Numbers, names or outputs, also of cancelled jobs [default: every job that has failed]
    #[arg(value_name = "JOB")]
    jobs: Vec<String>,
    /// Let them replace another job's output or unfinished work, or a damaged output
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    remote: Remote,
}

pub fn run(Args { jobs, overwrite, remote }: Args) -> Result<()> {
    let jobs = jobs.into_iter().map(as_listed).collect::<Result<Vec<_>>>()?;
    let words = ["retry"].into_iter().chain(overwrite.then_some("--overwrite"));
    let words: Vec<_> = words.chain(jobs.iter().map(String::as_str)).collect();
    remote.command(
        &words,
        |client| client.retry(&jobs, overwrite),
        |_| {
            Err(Error::refused(
                "the campaign has ended; the same `submit` tries its failed lines again",
            ))
        },
    )
}
