//! A store in a folder. Each write goes to a name of its own and is then moved into place.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use rustix::fs::{CWD, RenameFlags};

use super::{Backend, Children, Entry, Put, key_in};
use crate::cube::{Error, Result};

/// Begins the name of every unfinished write.
const UNFINISHED: &str = ".unfinished-";

pub struct Folder {
    pub root: PathBuf,
    /// Whether an object counts as absent only while the folder is there.
    pub must_exist: bool,
}

impl Folder {
    fn path(&self, key: &str) -> PathBuf {
        if key.is_empty() { self.root.clone() } else { self.root.join(key) }
    }

    fn read<T>(&self, path: &Path, read: impl Fn() -> io::Result<T>) -> Result<Option<T>> {
        let found = match if_present(read()) {
            // The folder may have come back since the first look.
            Ok(None) if self.must_exist => self.root.metadata().and_then(|_| if_present(read())),
            found => found,
        };
        found.map_err(|cause| Error::io("read", path, cause))
    }

    /// Everything directly under `prefix`, unfinished writes too.
    fn scan(&self, prefix: &str) -> Result<Vec<(String, fs::Metadata)>> {
        let path = self.path(prefix);
        let scan = || {
            let mut found = Vec::new();
            for entry in if_present(fs::read_dir(&path))?.into_iter().flatten() {
                let entry = entry?;
                let name = entry.file_name().to_string_lossy().into_owned();
                found.extend(if_present(fs::metadata(entry.path()))?.map(|facts| (name, facts)));
            }
            Ok(found)
        };
        scan().map_err(|cause: io::Error| Error::io("list", &path, cause))
    }

    fn walk(&self, prefix: &str, visit: &mut dyn FnMut(String, fs::Metadata)) -> Result<()> {
        for (name, facts) in self.scan(prefix)? {
            let key = key_in(prefix, &name);
            if facts.is_dir() && !name.starts_with(UNFINISHED) {
                self.walk(&key, visit)?;
            } else {
                visit(key, facts);
            }
        }
        Ok(())
    }
}

impl Backend for Folder {
    fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Bytes>> {
        let path = self.path(key);
        let read_part = |range: Range<u64>| {
            let mut bytes = vec![0; (range.end - range.start) as usize];
            File::open(&path)?.read_exact_at(&mut bytes, range.start).map(|()| bytes)
        };
        Ok(self
            .read(&path, || range.clone().map_or_else(|| fs::read(&path), read_part))?
            .map(Bytes::from))
    }

    fn size(&self, key: &str) -> Result<Option<u64>> {
        let path = self.path(key);
        let facts = self.read(&path, || fs::metadata(&path))?;
        Ok(facts.filter(fs::Metadata::is_file).map(|facts| facts.len()))
    }

    fn put(&self, key: &str, bytes: &[u8], how: Put) -> Result<bool> {
        let path = self.path(key);
        match write(&path, bytes, how) {
            Err(cause) if cause.kind() == ErrorKind::NotFound && how != Put::Within => {
                make_folder(parent(&path), how == Put::Synced)
                    .and_then(|()| write(&path, bytes, how))
            }
            outcome => outcome,
        }
        .map_err(|cause| Error::io("write", &path, cause))
    }

    fn delete(&self, key: &str) -> Result<()> {
        let path = self.path(key);
        remove_folder(&claim_of(&path))?;
        remove_file(&path)
    }

    fn delete_all(&self, prefix: &str) -> Result<()> {
        remove_folder(&self.path(prefix))
    }

    fn entries(&self, prefix: &str) -> Result<Vec<Entry>> {
        let mut entries = Vec::new();
        self.walk(prefix, &mut |key, facts| {
            let modified =
                i128::from(facts.mtime()) * 1_000_000_000 + i128::from(facts.mtime_nsec());
            if !is_unfinished(&key) {
                entries.push(Entry { key, size: facts.len(), modified });
            }
        })?;
        Ok(entries)
    }

    fn children(&self, prefix: &str) -> Result<Children> {
        let mut children = Children::default();
        for (name, facts) in self.scan(prefix)?.into_iter().filter(|(name, _)| !is_unfinished(name))
        {
            if facts.is_dir() { &mut children.folders } else { &mut children.objects }.push(name);
        }
        Ok(children)
    }

    fn make_folder(&self, prefix: &str) -> Result<()> {
        let path = self.path(prefix);
        make_folder(&path, true).map_err(|cause| Error::io("make the folder", &path, cause))
    }

    fn sync(&self, keys: &[String]) -> Result<()> {
        let files: Vec<_> = keys.iter().map(|key| self.path(key)).collect();
        let folders: BTreeSet<_> = files.iter().map(|file| parent(file)).collect();
        files.iter().map(PathBuf::as_path).chain(folders).try_for_each(sync_path)
    }

    fn sweep(&self) -> Result<()> {
        let mut left = Vec::new();
        self.walk("", &mut |key, facts| left.extend(is_unfinished(&key).then_some((key, facts))))?;
        left.iter().try_for_each(|(key, facts)| {
            if facts.is_dir() {
                remove_folder(&self.path(key))
            } else {
                remove_file(&self.path(key))
            }
        })
    }
}

pub fn remove_file(path: &Path) -> Result<()> {
    if_present(fs::remove_file(path)).map(drop).map_err(|cause| Error::io("remove", path, cause))
}

fn remove_folder(path: &Path) -> Result<()> {
    // A late writer can add a file while the folder is being emptied.
    const ATTEMPTS: usize = 5;
    let is_refilled = |outcome: &io::Result<_>| {
        outcome.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::DirectoryNotEmpty)
    };
    let mut attempts = (0..ATTEMPTS).map(|_| if_present(fs::remove_dir_all(path)));
    (attempts.find(|outcome| !is_refilled(outcome)))
        .unwrap_or_else(|| Err(ErrorKind::DirectoryNotEmpty.into()))
        .map(drop)
        .map_err(|cause| Error::io("remove", path, cause))
}

/// Syncs a file, or the names in a folder.
pub fn sync_path(path: &Path) -> Result<()> {
    sync(path).map_err(|cause| Error::io("write", path, cause))
}

/// Asks the kernel to start writing a range to the disk, and does not wait. A length of 0 is all.
pub fn start_writeback(file: &File, offset: u64, length: usize) {
    // SAFETY: the call touches no memory, and the descriptor is open for as long as `file` is.
    // It is only a hint: the sync that follows reports any failure.
    unsafe {
        let offset = offset as i64;
        let length = length as i64;
        libc::sync_file_range(file.as_raw_fd(), offset, length, libc::SYNC_FILE_RANGE_WRITE);
    }
}

fn sync(path: &Path) -> io::Result<()> {
    match File::open(path)?.sync_all() {
        // Some network file systems cannot sync a folder, and need not.
        Err(cause) if cause.kind() == ErrorKind::InvalidInput && path.is_dir() => Ok(()),
        outcome => outcome,
    }
}

fn write(path: &Path, bytes: &[u8], how: Put) -> io::Result<bool> {
    let attempt = attempt_beside(path);
    let outcome = File::create_new(&attempt).and_then(|mut file| {
        file.write_all(bytes)?;
        match how {
            Put::Synced => file.sync_all()?,
            Put::Within => start_writeback(&file, 0, 0),
            Put::Replace | Put::New => {}
        }
        // On NFS it is closing that shows the contents to other nodes.
        drop(file);
        if how == Put::New {
            move_if_absent(&attempt, path)
        } else {
            fs::rename(&attempt, path).map(|()| true)
        }
    });
    if how == Put::New || outcome.is_err() {
        // The outcome matters more than a leftover, which no listing shows.
        let _ = fs::remove_file(&attempt);
    }
    if how == Put::Synced && outcome.is_ok() {
        sync(parent(path))?;
    }
    outcome
}

/// Tries the ways to do it in turn, as each is absent from some file systems.
fn move_if_absent(attempt: &Path, path: &Path) -> io::Result<bool> {
    let settled = |outcome: io::Result<()>| match outcome {
        Ok(()) => Some(true),
        Err(cause) => (cause.kind() == ErrorKind::AlreadyExists).then_some(false),
    };
    let rename = || rustix::fs::renameat_with(CWD, attempt, CWD, path, RenameFlags::NOREPLACE);
    (settled(fs::hard_link(attempt, path)).or_else(|| settled(rename().map_err(Into::into))))
        .map_or_else(|| move_by_claim(attempt, path), Ok)
}

/// Needs only plain renames, of which none replaces a folder that holds something. The winner's
/// folder holds its object, so any rival can complete the move for a winner that was killed.
fn move_by_claim(attempt: &Path, path: &Path) -> io::Result<bool> {
    if path.try_exists()? {
        return Ok(false);
    }
    let bid = attempt_beside(path);
    let claim = claim_of(path);
    fs::create_dir(&bid)?;
    File::create(bid.join("held"))?;
    fs::rename(attempt, bid.join("object"))?;
    let won = match fs::rename(&bid, &claim) {
        Ok(()) => true,
        Err(_) if claim.is_dir() => fs::remove_dir_all(&bid).map(|()| false)?,
        Err(cause) => return Err(cause),
    };
    if_present(fs::rename(claim.join("object"), path))?;
    Ok(won)
}

fn make_folder(path: &Path, synced: bool) -> io::Result<()> {
    let made: Vec<_> = path.ancestors().take_while(|folder| !folder.is_dir()).collect();
    fs::create_dir_all(path)?;
    made.into_iter().filter(|_| synced).try_for_each(|folder| sync(parent(folder)))
}

fn attempt_beside(path: &Path) -> PathBuf {
    path.with_file_name(format!("{UNFINISHED}{:032x}", rand::random::<u128>()))
}

fn claim_of(path: &Path) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    path.with_file_name(format!("{UNFINISHED}claim-{name}"))
}

fn is_unfinished(key: &str) -> bool {
    key.rsplit('/').next().is_some_and(|name| name.starts_with(UNFINISHED))
}

/// The folder that holds `path`, in a form that can be opened.
pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn if_present<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::{Location, Store};

    #[test]
    fn an_input_s_chunk_is_not_taken_for_absent_while_its_folder_is_away() {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().join("line.zarr");
        let store = Store::open_existing(&Location::Local(root.clone())).unwrap();
        assert!(store.get("c/0").unwrap_err().is_transient() && store.size_of("c/0").is_err());
        fs::create_dir(root).unwrap();
        assert_eq!((store.get("c/0"), store.size_of("c/0")), (Ok(None), Ok(None)));
    }

    fn store() -> (tempfile::TempDir, Store) {
        let scratch = tempfile::tempdir().unwrap();
        let store = Store::open(&Location::Local(scratch.path().join("store"))).unwrap();
        (scratch, store)
    }

    /// The numbers of those among eight rivals that are told they won.
    fn winners(contend: impl Fn(u8) -> bool + Sync) -> Vec<u8> {
        let contend = &contend;
        std::thread::scope(|scope| {
            let rivals: Vec<_> =
                (0..8).map(|n| scope.spawn(move || contend(n).then_some(n))).collect();
            rivals.into_iter().filter_map(|rival| rival.join().unwrap()).collect()
        })
    }

    #[test]
    fn objects_are_stored_listed_and_deleted() {
        let (scratch, store) = store();
        assert_eq!((store.get("a/b").unwrap(), store.list("").unwrap()), (None, vec![]));
        store.put("a/b", b"one").unwrap();
        store.put_synced("a/c/d", b"two").unwrap();
        store.put("ab", b"three").unwrap();
        fs::write(attempt_beside(&scratch.path().join("store/a/b")), "torn").unwrap();
        assert_eq!(store.list("a").unwrap(), ["a/b", "a/c/d"]);
        assert_eq!(store.get("a/c/d").unwrap().unwrap(), b"two");
        assert!(store.get("../store/ab").is_err());
        store.delete_all("a").unwrap();
        store.delete("absent").unwrap();
        assert_eq!(store.list("").unwrap(), ["ab"]);
        store.delete_all("").unwrap();
        assert!(store.put_within("late", b"").is_err());
        assert!(!scratch.path().join("store").exists());
    }

    #[test]
    fn one_of_many_writers_makes_a_new_object() {
        let (_scratch, store) = store();
        let won = winners(|n| store.put_new("model", &[n]).unwrap());
        assert_eq!(store.get("model").unwrap().unwrap(), won);
    }

    #[test]
    fn one_writer_wins_where_there_are_only_plain_renames() {
        let (scratch, store) = store();
        store.make_folder("").unwrap();
        let path = scratch.path().join("store/model");
        for _ in 0..20 {
            let won = winners(|n| {
                let attempt = attempt_beside(&path);
                fs::write(&attempt, [n]).unwrap();
                move_by_claim(&attempt, &path).unwrap()
            });
            assert_eq!(store.get("model").unwrap().unwrap(), won);
            assert_eq!(store.list("").unwrap(), ["model"]);
            store.delete("model").unwrap();
        }
    }
}
