//! A folder or an S3 prefix, holding objects that appear whole or not at all.

mod claims;
mod folder;
mod location;
mod memory;
mod s3;
mod zarrs_traits;

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

pub use claims::{ClaimTable, Claims, Files};
pub(super) use folder::{parent, remove_file, start_writeback, sync_path};
pub use location::{Location, resolve_links};

use crate::cube::{Error, Result};

/// Objects under one [`Location`], by keys with `/` between their parts. Every call blocks.
///
/// It is also a store for `zarrs`: readable and writable.
#[derive(Clone)]
pub struct Store(Arc<dyn Backend>);

/// An object, as a listing shows it.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Entry {
    pub key: String,
    pub size: u64,
    /// Nanoseconds since 1970.
    pub modified: i128,
}

/// What lies directly in a folder, by name.
#[derive(Default)]
pub(super) struct Children {
    pub objects: Vec<String>,
    pub folders: Vec<String>,
}

/// How [`Backend::put`] writes.
#[derive(Clone, Copy, PartialEq)]
enum Put {
    Replace,
    Synced,
    /// Only where there is no such object.
    New,
    /// Only into a folder that exists, and on its way to the disk.
    Within,
}

/// Keys and prefixes reach a back end without a slash at either end.
trait Backend: Send + Sync {
    fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Bytes>>;
    fn size(&self, key: &str) -> Result<Option<u64>>;
    fn put(&self, key: &str, bytes: &[u8], how: Put) -> Result<bool>;
    fn delete(&self, key: &str) -> Result<()>;
    fn delete_all(&self, prefix: &str) -> Result<()>;
    fn entries(&self, prefix: &str) -> Result<Vec<Entry>>;
    fn children(&self, prefix: &str) -> Result<Children>;

    // What follows has no meaning where there are no folders and a write is durable at once.

    fn make_folder(&self, _prefix: &str) -> Result<()> {
        Ok(())
    }

    fn sync(&self, _keys: &[String]) -> Result<()> {
        Ok(())
    }

    fn sweep(&self) -> Result<()> {
        Ok(())
    }
}

impl Store {
    /// Touches nothing.
    pub fn open(root: &Location) -> Result<Self> {
        Ok(Self(match root {
            Location::Local(path) => {
                Arc::new(folder::Folder { root: path.clone(), must_exist: false })
            }
            Location::S3 { bucket, key } => Arc::new(s3::Prefix::new(bucket, key)?),
        }))
    }

    /// An empty one that lasts as long as its last clone.
    pub fn in_memory() -> Self {
        Self(Arc::new(memory::MemoryStore::default()))
    }

    /// For reading, where an absent object has a meaning: Zarr takes it for a chunk of fill values.
    /// While the folder itself is away, every read fails instead.
    pub fn open_existing(root: &Location) -> Result<Self> {
        match root {
            Location::Local(path) => {
                Ok(Self(Arc::new(folder::Folder { root: path.clone(), must_exist: true })))
            }
            Location::S3 { .. } => Self::open(root),
        }
    }

    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(checked(key)?, None)?.map(Vec::from))
    }

    /// The object's size in bytes, if it exists.
    pub fn size_of(&self, key: &str) -> Result<Option<u64>> {
        self.0.size(checked(key)?)
    }

    /// Replaces the object in one step. It may not survive a loss of power.
    pub fn put(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.0.put(checked(key)?, bytes, Put::Replace).map(drop)
    }

    /// Like [`Self::put`], and on the disk when it returns.
    pub fn put_synced(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.0.put(checked(key)?, bytes, Put::Synced).map(drop)
    }

    /// Like [`Self::put`], unless the object exists. Of several writers of different bytes,
    /// one is told `true`.
    pub fn put_new(&self, key: &str, bytes: &[u8]) -> Result<bool> {
        self.0.put(checked(key)?, bytes, Put::New)
    }

    /// An absent object is no error.
    pub fn delete(&self, key: &str) -> Result<()> {
        self.0.delete(checked(key)?)
    }

    /// Every key under the folder `prefix`, at any depth, without unfinished writes. They are
    /// sorted, and begin with the prefix.
    pub fn list(&self, prefix: &str) -> Result<Vec<String>> {
        Ok(self.entries(prefix)?.into_iter().map(|entry| entry.key).collect())
    }

    /// Deletes the folder `prefix` and all in it; with `""`, the root itself.
    pub fn delete_all(&self, prefix: &str) -> Result<()> {
        self.0.delete_all(checked(prefix)?)
    }

    /// Returns once these objects, and their names, are on the disk.
    pub fn sync(&self, keys: &[String]) -> Result<()> {
        self.0.sync(keys)
    }

    /// Like [`Self::put`], but it makes no folder, so a late writer cannot bring back one that was
    /// moved away. It starts the write to the disk, which makes [`Self::sync`] quick.
    pub fn put_within(&self, key: &str, bytes: &[u8]) -> Result<()> {
        self.0.put(checked(key)?, bytes, Put::Within).map(drop)
    }

    pub(super) fn make_folder(&self, prefix: &str) -> Result<()> {
        self.0.make_folder(checked(prefix)?)
    }

    /// Deletes what killed writers left.
    pub(super) fn sweep(&self) -> Result<()> {
        self.0.sweep()
    }

    pub(super) fn entries(&self, prefix: &str) -> Result<Vec<Entry>> {
        let mut entries = self.0.entries(checked(prefix)?)?;
        entries.sort();
        Ok(entries)
    }

    pub(super) fn children(&self, prefix: &str) -> Result<Children> {
        let mut children = self.0.children(checked(prefix)?)?;
        children.objects.sort();
        children.folders.sort();
        Ok(children)
    }
}

/// The key of `name` in the folder `prefix`, which may be the root.
pub(super) fn key_in(prefix: &str, name: &str) -> String {
    format!("{prefix}/{name}").trim_matches('/').into()
}

fn checked(key: &str) -> Result<&str> {
    if key.split('/').any(|part| part == "..") {
        return Err(Error::refused(format!("the key {key:?} leads out of its store")));
    }
    Ok(key.trim_matches('/'))
}
