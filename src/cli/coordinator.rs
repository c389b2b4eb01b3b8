//! `swathmend coordinator`.

use crate::cube::Result;

/// coordinator
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
