//! The space that a cube takes, and that a disk has.

use std::path::Path;

use crate::cube::Metadata;
use crate::job::needs::Disk;

/// What an ordinary user can still write in a folder, where the system says.
pub fn free_bytes(folder: &Path) -> Option<u64> {
    Disk::holding(folder).map(|disk| disk.free_bytes)
}

pub fn cube_bytes(metadata: &Metadata) -> u64 {
    (metadata.shape.count() * metadata.data_type.size()) as u64
}
