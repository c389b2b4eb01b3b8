//! Writes a file from some offset on to its end, and then its head, and keeps their checksums.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use rayon::prelude::*;
use xxhash_rust::xxh3::Xxh3;

use super::checksum::{self, Checksum, FileRole};
use super::store::start_writeback;
use crate::cube::{Error, Result};

/// A checksum is closed once it covers this much, so that `verify` can use several cores.
pub const PIECE_BYTES: u64 = 256 << 20;
/// How many chunks are encoded, and so held in memory, at once.
const CHUNKS_AT_ONCE: usize = 4;

pub struct Appender<'a> {
    file: &'a File,
    /// For messages.
    name: &'a Path,
    /// Asked before each write, since the whole file may take many minutes.
    check_cancelled: &'a dyn Fn() -> Result<()>,
    piece_start: u64,
    end: u64,
    hash: Xxh3,
    checksums: Vec<Checksum>,
}

impl<'a> Appender<'a> {
    pub fn new(
        file: &'a File,
        name: &'a Path,
        check_cancelled: &'a dyn Fn() -> Result<()>,
    ) -> Self {
        let hash = Xxh3::new();
        let checksums = Vec::new();
        Self { file, name, check_cancelled, piece_start: 0, end: 0, hash, checksums }
    }

    /// Leaves room for what [`Self::write_at`] will put there. It comes before anything is appended.
    pub fn start_at(&mut self, offset: u64) {
        (self.piece_start, self.end) = (offset, offset);
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// Gives the offset and the length.
    pub fn append(&mut self, bytes: &[u8]) -> Result<(u64, u64)> {
        let place = (self.end, bytes.len() as u64);
        self.write_at(self.end, bytes)?;
        self.hash.update(bytes);
        self.end += place.1;
        if self.end - self.piece_start >= PIECE_BYTES {
            self.close_piece();
        }
        Ok(place)
    }

    /// Appends, in order, the chunks that `encode` makes of each item, using several cores.
    pub fn append_all<T: Sync>(
        &mut self,
        items: &[T],
        encode: impl Fn(&T) -> Result<Vec<Vec<u8>>> + Sync,
    ) -> Result<Vec<(u64, u64)>> {
        let mut places = Vec::new();
        for batch in items.chunks(CHUNKS_AT_ONCE) {
            for chunk in batch.par_iter().map(&encode).collect::<Result<Vec<_>>>()?.iter().flatten()
            {
                places.push(self.append(chunk)?);
            }
        }
        Ok(places)
    }

    /// Writes the start of the file, and gives the checksums of that and of all that was appended.
    pub fn close(&mut self, head: &[u8]) -> Result<Vec<Checksum>> {
        self.close_piece();
        self.write_at(0, head)?;
        Ok([Checksum::of(FileRole::Data, head)]
            .into_iter()
            .chain(self.checksums.drain(..))
            .collect())
    }

    /// No checksum covers these bytes.
    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        (self.check_cancelled)()?;
        self.file.write_all_at(bytes, offset).map_err(|cause| Error::io("write", self.name, cause))
    }

    fn close_piece(&mut self) {
        let offset = self.piece_start;
        let length = self.end - self.piece_start;
        if length > 0 {
            let xxh3 = checksum::spell(&std::mem::take(&mut self.hash));
            self.checksums.push(Checksum {
                offset,
                length,
                xxh3,
                ..Checksum::of(FileRole::Data, &[])
            });
            start_writeback(self.file, offset, length as usize);
        }
        self.piece_start = self.end;
    }
}
