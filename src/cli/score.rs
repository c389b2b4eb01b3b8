//! `swathmend score`.

use crate::cube::Result;

/// score
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
