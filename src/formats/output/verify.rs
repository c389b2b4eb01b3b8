//! Whether a finished output is still what was written.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use rayon::prelude::*;
use serde::Deserialize;
use serde_json::Value;
use xxhash_rust::xxh3::Xxh3;

use super::Output;
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::array::{ReadAt, open_file};
use crate::formats::checksum::{self, Checksum, FileRole, RECORD_KEY};
use crate::formats::open::open;
use crate::formats::{Location, OpenOptions, limits, zarr};

/// How much of a data file is read at once.
const BUFFER_BYTES: u64 = 4 << 20;

/// What a full check found.
pub struct Verification {
    pub bytes: u64,
    /// Each names a file and what is wrong with it.
    pub faults: Vec<String>,
}

impl Output {
    /// The faults that show without reading a sample: data or chunks that are absent or of another
    /// size. Headers and Zarr metadata are left out, since people and programs add to them.
    pub fn size_faults(&self, record: &Value) -> Result<Vec<String>> {
        refusal_as_fault(checksums(record).and_then(|all| match all {
            Some(all) => self.record_faults(record, &all, |sum| !is_metadata(&sum.file)),
            None => self.faults_without_checksums(),
        }))
    }

    /// Reads every byte.
    pub fn verify(&self) -> Result<Verification> {
        let refuse = |why: &str| Error::refused(format!("{} {why}", self.location));
        if !self.is_finished()? {
            return Err(refuse("is not there, or its job has not finished"));
        }
        let text = (self.record_text()?)
            .ok_or_else(|| refuse("has no run record; expected an output of `run` or `submit`"))?;
        let damaged = |faults| Ok(Verification { bytes: 0, faults });
        let parsed = self.parse_record(&text).and_then(|it| Ok((checksums(&it)?, it)));
        let (record, all) = match parsed {
            Ok((Some(all), record)) => (record, all),
            Ok((None, record)) if !checksum::is_intact(&record, &text) => (record, Vec::new()),
            Ok((None, record)) => {
                let faults = self.size_faults(&record)?;
                if faults.is_empty() {
                    return Err(refuse(
                        "has the right sizes and chunks, but the release that made it kept no checksums",
                    ));
                }
                return damaged(faults);
            }
            Err(error) => return damaged(vec![error.to_string()]),
        };
        let faults = self.record_faults(&record, &all, |_| true)?;
        if !faults.is_empty() {
            return damaged(faults);
        }
        let changes = all.par_iter().filter_map(|sum| self.change(sum).transpose());
        Ok(Verification {
            bytes: covered_bytes(all.iter()),
            faults: changes.collect::<Result<_>>()?,
        })
    }

    /// Faults of the record itself, and the wrong sizes among the `wanted` files.
    fn record_faults(
        &self,
        record: &Value,
        all: &[Checksum],
        wanted: impl Fn(&&Checksum) -> bool,
    ) -> Result<Vec<String>> {
        let text = self.record_text()?.unwrap_or_default();
        if !checksum::is_intact(record, &text) {
            return Ok(vec![format!("the run record of {} has changed", self.location)]);
        }
        let mut faults = self.wrong_sizes(all.iter().filter(wanted))?;
        if faults.is_empty() {
            let lacks =
                |file| format!("the run record lacks checksums of {}", self.location_of(file));
            faults.extend(self.uncovered(all, text.len() as u64)?.iter().map(lacks));
        }
        Ok(faults)
    }

    /// The files that an output of this format must have, and of which `all` leaves bytes out.
    fn uncovered(&self, all: &[Checksum], record_bytes: u64) -> Result<Vec<FileRole>> {
        let listed: HashSet<&FileRole> = all.iter().map(|sum| &sum.file).collect();
        let mut uncovered = Vec::new();
        if let Some(data) = self.path_of(&FileRole::Data) {
            let covered = covered_bytes(all.iter().filter(|sum| sum.file == FileRole::Data));
            let inside = if self.is_netcdf() { record_bytes } else { 0 };
            let size = data.metadata().map_or(u64::MAX, |facts| facts.len());
            if covered == 0 || covered.saturating_add(inside) < size {
                uncovered.push(FileRole::Data);
            }
        }
        if self.path_of(&FileRole::Header).is_some() && !listed.contains(&FileRole::Header) {
            uncovered.push(FileRole::Header);
        }
        if self.is_netcdf() {
            return Ok(uncovered);
        }
        let stored = self.group.store().list("")?;
        let cube = self.flat.is_none().then_some("cube");
        for array in cube.into_iter().chain(["flags", "uncertainty", "filled"]) {
            let chunks = stored.iter().filter(|key| zarr::keys::array_of_chunk(key) == Some(array));
            let mut chunks = chunks.map(|key| FileRole::Key(key.clone())).peekable();
            if chunks.peek().is_none() || !chunks.all(|chunk| listed.contains(&chunk)) {
                uncovered.push(FileRole::Key(array.into()));
            }
        }
        Ok(uncovered)
    }

    fn wrong_sizes<'a>(&self, all: impl Iterator<Item = &'a Checksum>) -> Result<Vec<String>> {
        let mut expected = BTreeMap::<&FileRole, u64>::new();
        for sum in all {
            let size = expected.entry(&sum.file).or_default();
            *size = sum.end().max(*size);
        }
        let entries = self.group.store().entries("")?;
        let stored: HashMap<_, _> = entries.iter().map(|entry| (&entry.key, entry.size)).collect();
        let fault = |(file, size): (&FileRole, u64)| {
            let found = match file {
                FileRole::Key(key) => stored.get(key).copied(),
                _ => {
                    self.path_of(file).and_then(|path| path.metadata().ok()).map(|file| file.len())
                }
            };
            let name = self.location_of(file);
            match found {
                None => Some(format!("{name} is missing")),
                Some(found) => {
                    (found != size).then(|| format!("{name} has {found} bytes, not {size}"))
                }
            }
        };
        Ok(expected.into_iter().filter_map(fault).collect())
    }

    /// Says so if the bytes are others than were written.
    fn change(&self, sum: &Checksum) -> Result<Option<String>> {
        let mut hash = Xxh3::new();
        if let FileRole::Key(key) = &sum.file {
            hash.update(&self.group.store().get(key)?.unwrap_or_default());
        } else if let Some(path) = self.path_of(&sum.file) {
            let file = open_file(path)?.0;
            let mut buffer = Vec::new();
            for start in (0..sum.pieces).map(|piece| sum.offset + piece * sum.stride) {
                for done in (0..sum.length).step_by(BUFFER_BYTES as usize) {
                    buffer.resize(BUFFER_BYTES.min(sum.length - done) as usize, 0);
                    file.fill_at(start + done, &mut buffer)
                        .map_err(|error| error.context(path.display()))?;
                    hash.update(&buffer);
                }
            }
        }
        let place = match sum.file {
            FileRole::Data => format!(" between bytes {} and {}", sum.offset, sum.end()),
            _ => String::new(),
        };
        let has_changed = checksum::spell(&hash) != sum.xxh3;
        Ok(has_changed.then(|| format!("{} has changed{place}", self.location_of(&sum.file))))
    }

    /// For outputs of release 0.1.0. Opening a cube checks its length, and we store every chunk.
    fn faults_without_checksums(&self) -> Result<Vec<String>> {
        if self.flat.is_some() {
            open(&self.location, &OpenOptions::default())?;
        }
        let mut faults = Vec::new();
        for variable in zarr::read_tree(self.group.location())?.variables {
            let array = variable.array?;
            let counts = array.dims.iter().zip(&array.chunk).map(|(all, one)| all.div_ceil(*one));
            let mut stored = self.group.store().entries(&variable.path)?;
            stored
                .retain(|entry| entry.size > 0 && !is_metadata(&FileRole::Key(entry.key.clone())));
            if (stored.len() as u64) < limits::product(counts) {
                faults.push(format!("{} lacks chunks", self.group.location().join(&variable.path)));
            }
        }
        Ok(faults)
    }

    fn path_of(&self, file: &FileRole) -> Option<&Path> {
        let parts = &self.flat.as_ref()?.finished;
        match file {
            FileRole::Header => parts.header.as_deref(),
            FileRole::Data => Some(&parts.data),
            FileRole::Key(_) => None,
        }
    }

    fn location_of(&self, file: &FileRole) -> Location {
        match (file, self.path_of(file)) {
            (FileRole::Key(key), _) => self.group.location().join(key),
            (_, Some(path)) => Location::Local(path.into()),
            (_, None) => self.location.clone(),
        }
    }
}

/// What cannot be opened is damaged. A store that cannot be reached is not.
fn refusal_as_fault(faults: Result<Vec<String>>) -> Result<Vec<String>> {
    match faults {
        Err(error) if error.kind() == ErrorKind::Refused => Ok(vec![error.to_string()]),
        faults => faults,
    }
}

fn checksums(record: &Value) -> Result<Option<Vec<Checksum>>> {
    let damaged =
        |cause: String| Error::refused(format!("the run record's checksums are damaged: {cause}"));
    let all = Option::<Vec<Checksum>>::deserialize(&record[RECORD_KEY])
        .map_err(|cause| damaged(cause.to_string()))?;
    match all.iter().flatten().find(|sum| sum.pieces > 1 && sum.stride < sum.length.max(1)) {
        Some(sum) => Err(damaged(format!("{sum:?} overlaps itself"))),
        None => Ok(all),
    }
}

fn covered_bytes<'a>(all: impl Iterator<Item = &'a Checksum>) -> u64 {
    all.map(|sum| sum.length.saturating_mul(sum.pieces)).fold(0, u64::saturating_add)
}

fn is_metadata(file: &FileRole) -> bool {
    match file {
        FileRole::Header => true,
        FileRole::Data => false,
        FileRole::Key(key) => zarr::keys::is_metadata(key),
    }
}
