//! `swathmend demo`.

use crate::cube::Result;

/// demo
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
