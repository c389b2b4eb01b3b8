//! Lets `zarrs` keep arrays in a [`Store`], so that its writes are atomic too.

use bytes::Bytes;
use zarrs::storage::byte_range::{ByteRange, ByteRangeIterator, InvalidByteRangeError};
use zarrs::storage::{
    MaybeBytes, MaybeBytesIterator, OffsetBytesIterator, ReadableStorageTraits, StorageError,
    StoreKey, StorePrefix, WritableStorageTraits,
};

use super::{Store, checked};
use crate::cube::Error;

type StorageResult<T> = Result<T, StorageError>;

impl From<Error> for StorageError {
    fn from(error: Error) -> Self {
        Self::Other(error.to_string())
    }
}

impl ReadableStorageTraits for Store {
    fn get(&self, key: &StoreKey) -> StorageResult<MaybeBytes> {
        Ok(self.0.get(checked(key.as_str())?, None)?)
    }

    fn get_partial_many<'a>(
        &'a self,
        key: &StoreKey,
        byte_ranges: ByteRangeIterator<'a>,
    ) -> StorageResult<MaybeBytesIterator<'a>> {
        let key = checked(key.as_str())?.to_owned();
        let Some(size) = self.0.size(&key)? else { return Ok(None) };
        Ok(Some(Box::new(byte_ranges.map(move |wanted| {
            let range = match wanted {
                ByteRange::FromStart(start, None) => Some(start..size),
                ByteRange::FromStart(start, Some(length)) => {
                    start.checked_add(length).map(|end| start..end)
                }
                ByteRange::Suffix(length) => size.checked_sub(length).map(|start| start..size),
            };
            match range.filter(|range| range.start <= range.end && range.end <= size) {
                None => Err(InvalidByteRangeError::new(wanted, size).into()),
                Some(range) if range.is_empty() => Ok(Bytes::new()),
                range => (self.0.get(&key, range)?).ok_or_else(|| {
                    StorageError::Other(format!("{key} vanished while it was read"))
                }),
            }
        }))))
    }

    fn size_key(&self, key: &StoreKey) -> StorageResult<Option<u64>> {
        Ok(self.size_of(key.as_str())?)
    }

    fn supports_get_partial(&self) -> bool {
        true
    }
}

impl WritableStorageTraits for Store {
    fn set(&self, key: &StoreKey, value: Bytes) -> StorageResult<()> {
        Ok(self.put(key.as_str(), &value)?)
    }

    fn set_partial_many(
        &self,
        key: &StoreKey,
        offset_values: OffsetBytesIterator,
    ) -> StorageResult<()> {
        zarrs::storage::store_set_partial_many(self, key, offset_values)
    }

    fn erase(&self, key: &StoreKey) -> StorageResult<()> {
        Ok(self.delete(key.as_str())?)
    }

    fn erase_prefix(&self, prefix: &StorePrefix) -> StorageResult<()> {
        Ok(self.delete_all(prefix.as_str())?)
    }

    fn supports_set_partial(&self) -> bool {
        false
    }
}
