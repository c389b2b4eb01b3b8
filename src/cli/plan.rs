//! `swathmend plan`.

use crate::cube::Result;

/// plan
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
