//! `swathmend completions`.

use crate::cube::Result;

/// completions
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
