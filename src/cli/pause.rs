//! `swathmend pause` and `swathmend resume`.

use super::options::{Remote, has_ended};
use crate::cube::Result;

/// Hold a campaign: running tasks finish, and no other starts until `resume`
#[derive(clap::Args)]
pub struct Pause {
    #[command(flatten)]
    remote: Remote,
}

/// Let a campaign go on, after `pause` or after a failure that its lines shared
#[derive(clap::Args)]
pub struct Resume {
    #[command(flatten)]
    remote: Remote,
}

pub fn pause(Pause { remote }: Pause) -> Result<()> {
    remote.command(&["pause"], |client| client.pause(), has_ended)
}

pub fn resume(Resume { remote }: Resume) -> Result<()> {
    remote.command(&["resume"], |client| client.resume(), has_ended)
}
