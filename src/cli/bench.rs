//! `swathmend bench`.

use crate::cube::Result;

/// bench
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
