//! `swathmend worker`.

use crate::cube::Result;

/// worker
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
