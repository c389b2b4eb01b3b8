//! Whether a job fits on its disk: better to hear of that at the start than in the morning.

use std::path::Path;

use crate::cube::{Error, Metadata, Result};

/// What an ordinary user can still write in a folder, where the system says.
pub fn free_bytes(folder: &Path) -> Option<u64> {
    // Some network and FUSE mounts give no sizes at all.
    let disk = rustix::fs::statvfs(folder).ok().filter(|disk| disk.f_blocks > 0)?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

pub fn cube_bytes(metadata: &Metadata) -> u64 {
    (metadata.shape.count() * metadata.data_type.size()) as u64
}

/// Refuses a folder that cannot hold the cube.
pub fn ensure_free_space(folder: &Path, metadata: &Metadata) -> Result<()> {
    let needed = cube_bytes(metadata);
    match free_bytes(folder).filter(|&free| free < needed) {
        Some(free) => Err(Error::refused(format!(
            "not enough space in {}: the output needs {needed} bytes and {free} are free",
            folder.display()
        ))),
        None => Ok(()),
    }
}
