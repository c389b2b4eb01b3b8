//! A store in this process's memory, for work on arrays.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Mutex;

use bytes::Bytes;

use super::{Backend, Children, Entry, Put};
use crate::cube::{Result, lock};

#[derive(Default)]
pub struct MemoryStore(Mutex<BTreeMap<String, Bytes>>);

/// The rest of a key that lies in the folder `prefix`.
fn within<'a>(prefix: &str, key: &'a str) -> Option<&'a str> {
    if prefix.is_empty() { Some(key) } else { key.strip_prefix(prefix)?.strip_prefix('/') }
}

impl Backend for MemoryStore {
    fn get(&self, key: &str, range: Option<Range<u64>>) -> Result<Option<Bytes>> {
        Ok(lock(&self.0).get(key).map(|bytes| {
            let place = |at: u64| bytes.len().min(at as usize);
            range.map_or(bytes.clone(), |range| bytes.slice(place(range.start)..place(range.end)))
        }))
    }

    fn size(&self, key: &str) -> Result<Option<u64>> {
        Ok(lock(&self.0).get(key).map(|bytes| bytes.len() as u64))
    }

    fn put(&self, key: &str, bytes: &[u8], how: Put) -> Result<bool> {
        let mut objects = lock(&self.0);
        let is_written = how != Put::New || !objects.contains_key(key);
        objects.extend(is_written.then(|| (key.into(), Bytes::copy_from_slice(bytes))));
        Ok(is_written)
    }

    fn delete(&self, key: &str) -> Result<()> {
        lock(&self.0).remove(key);
        Ok(())
    }

    fn delete_all(&self, prefix: &str) -> Result<()> {
        lock(&self.0).retain(|key, _| within(prefix, key).is_none());
        Ok(())
    }

    fn entries(&self, prefix: &str) -> Result<Vec<Entry>> {
        let objects = lock(&self.0);
        let inside = objects.iter().filter(|(key, _)| within(prefix, key).is_some());
        let entry = |(key, bytes): (&String, &Bytes)| Entry {
            key: key.clone(),
            size: bytes.len() as u64,
            modified: 0,
        };
        Ok(inside.map(entry).collect())
    }

    fn children(&self, prefix: &str) -> Result<Children> {
        let mut children = Children::default();
        for rest in lock(&self.0).keys().filter_map(|key| within(prefix, key)) {
            match rest.split_once('/') {
                Some((folder, _)) => children.folders.push(folder.into()),
                None => children.objects.push(rest.into()),
            }
        }
        children.folders.dedup();
        Ok(children)
    }
}

#[cfg(test)]
mod tests {
    use crate::formats::Store;

    #[test]
    fn objects_are_stored_listed_and_deleted() {
        let store = Store::in_memory();
        for key in ["a/b", "a/c/d", "a/c/e", "ab"] {
            assert!(store.put_new(key, key.as_bytes()).unwrap());
        }
        assert!(!store.put_new("ab", b"late").unwrap());
        assert_eq!(store.get("ab").unwrap().unwrap(), b"ab");
        assert_eq!(store.list("a").unwrap(), ["a/b", "a/c/d", "a/c/e"]);
        let children = store.children("a").unwrap();
        assert_eq!([children.objects, children.folders], [["b"], ["c"]]);
        store.delete_all("a").unwrap();
        assert_eq!(store.list("").unwrap(), ["ab"]);
    }
}
