//! `swathmend submit`.

use crate::cube::Result;

/// submit
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
