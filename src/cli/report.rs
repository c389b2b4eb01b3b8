//! `swathmend report`.

use crate::cube::Result;

/// report
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
