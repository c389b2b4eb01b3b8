//! `swathmend reproduce`.

use crate::cube::Result;

/// reproduce
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
