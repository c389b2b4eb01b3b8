//! `swathmend status`.

use crate::cube::Result;

/// status
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
