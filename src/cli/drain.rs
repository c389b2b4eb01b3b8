//! `swathmend drain`.

use crate::cube::Result;

/// drain
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
