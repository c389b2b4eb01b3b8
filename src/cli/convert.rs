//! `swathmend convert`.

use crate::cube::Result;

/// convert
#[derive(clap::Args)]
pub struct Args {}

pub fn run(_args: Args) -> Result<()> {
    todo!()
}
