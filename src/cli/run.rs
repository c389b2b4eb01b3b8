//! `swathmend run`.

use crate::cube::Result;

/// run
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
