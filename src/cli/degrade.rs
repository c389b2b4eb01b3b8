//! `swathmend degrade`.

use crate::cube::Result;

/// degrade
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
