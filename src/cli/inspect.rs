//! `swathmend inspect`.

use crate::cube::Result;

/// inspect
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
