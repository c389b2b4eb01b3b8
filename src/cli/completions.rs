//! `swathmend completions`.

use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, console};
use crate::cube::{Error, Result};

/// Print a shell's completion script, or write the manual pages
#[derive(clap::Args)]
pub struct Args {
    /// The shell to complete in
    #[arg(required_unless_present = "manual")]
    shell: Option<Shell>,
    /// Write the manual pages into this folder instead
    #[arg(long, value_name = "DIR", conflicts_with = "shell")]
    manual: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(folder) = &args.manual {
        (std::fs::create_dir_all(folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), folder)))
        .map_err(|cause| Error::io("write the manual into", folder, cause))?;
    }
    let Some(shell) = args.shell else { return Ok(()) };
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "swathmend", &mut script);
    console::print(String::from_utf8_lossy(&script).trim_end())
}
