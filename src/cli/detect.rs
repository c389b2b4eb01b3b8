//! `swathmend detect`.

use crate::cube::Result;

/// detect
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
