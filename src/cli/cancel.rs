//! `swathmend cancel`.

use crate::cube::Result;

/// cancel
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
