//! The jobs that a coordinator was given, and how each ended. The work stores hold the rest.
//!
//! The file is text: a line with the format's version, then a checksum and a JSON record on each
//! line. A later record for a job replaces an earlier one.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::cluster::campaign::write_private;
use crate::cube::{Error, Result};
use crate::formats::{Location, Store};
use crate::job::control::scheduler::JobId;
use crate::job::control::status::JobStatus;

const NAME: &str = "journal";
/// An empty file that is there while the queue is paused.
const PAUSED: &str = "paused";
const HEADER: &str = "swathmend journal 1";
/// Replaced records that may pile up beyond the count of live ones before a compaction.
const SLACK: usize = 64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JournalEntry {
    pub job: JobId,
    pub output: String,
    /// The same for the same job, however it is run.
    pub fingerprint: String,
    pub stage: Stage,
    #[serde(default)]
    pub priority: i32,
    /// The specification of a job that has ended without an output, for `retry`.
    #[serde(default)]
    pub unfinished: Option<String>,
    /// Whether it has ended, and no call of `--on-end` has counted it yet.
    #[serde(default)]
    pub untold: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// With its specification.
    Open(String),
    Ended(Box<JobStatus>),
}

pub struct Journal {
    folder: PathBuf,
    entries: BTreeMap<JobId, JournalEntry>,
    /// The file and its count of records, unless a failed write may have torn its end.
    tail: Option<(File, usize)>,
}

impl Journal {
    pub fn open(folder: &Path) -> Result<Self> {
        let path = folder.join(NAME);
        let entries = match fs::read(&path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => BTreeMap::new(),
            Err(cause) => return Err(Error::io("read", &path, cause)),
            Ok(bytes) => parse(&bytes).map_err(|error| error.context(path.display()))?,
        };
        let mut journal = Self { folder: folder.into(), entries, tail: None };
        journal.record(Vec::new())?;
        Ok(journal)
    }

    pub fn entries(&self) -> &BTreeMap<JobId, JournalEntry> {
        &self.entries
    }

    /// On the disk when it returns. After an error the entries are as they were.
    pub fn record(&mut self, entries: Vec<JournalEntry>) -> Result<()> {
        let path = self.folder.join(NAME);
        let added = lines(&entries)?;
        let (file, records) = match self.tail.take() {
            Some((mut file, records)) if records < 2 * self.entries.len() + SLACK => {
                let written = file.write_all(added.as_bytes()).and_then(|()| file.sync_data());
                (written.map(|()| file), records)
            }
            _ => {
                let text = format!("{HEADER}\n{}{added}", lines(self.entries.values())?);
                write_private(&path, &text)?;
                Store::open(&Location::Local(self.folder.clone()))?.sync(&[NAME.into()])?;
                (File::options().append(true).open(&path), self.entries.len())
            }
        };
        let file = file.map_err(|cause| Error::io("write", &path, cause))?;
        self.tail = Some((file, records + entries.len()));
        self.keep(entries);
        Ok(())
    }

    /// Holds entries that could not be recorded, for the next write that succeeds.
    pub fn keep(&mut self, entries: Vec<JournalEntry>) {
        self.entries.extend(entries.into_iter().map(|entry| (entry.job, entry)));
    }

    pub fn is_paused(&self) -> bool {
        self.folder.join(PAUSED).exists()
    }

    pub fn set_paused(&self, paused: bool) -> Result<()> {
        let store = Store::open(&Location::Local(self.folder.clone()))?;
        if paused { store.put_synced(PAUSED, b"") } else { store.delete(PAUSED) }
    }

    /// Takes effect at the next compaction.
    pub fn forget(&mut self, job: JobId) {
        self.entries.remove(&job);
    }
}

fn lines<'a>(entries: impl IntoIterator<Item = &'a JournalEntry>) -> Result<String> {
    let line = |entry| Ok(sealed(&serde_json::to_string(entry).map_err(Error::failed)?));
    entries.into_iter().map(line).collect()
}

fn sealed(json: &str) -> String {
    format!("{:016x} {json}\n", xxh3_64(json.as_bytes()))
}

fn parse(bytes: &[u8]) -> Result<BTreeMap<JobId, JournalEntry>> {
    let text = String::from_utf8_lossy(bytes);
    let mut lines = text.lines().zip(1..);
    let header: String = lines.next().unwrap_or(("", 1)).0.chars().take(40).collect();
    if header != HEADER {
        return Err(Error::refused(format!(
            "it begins {header:?}; expected {HEADER:?}; give another --state"
        )));
    }
    let mut entries = BTreeMap::new();
    let mut torn = None;
    for (line, number) in lines {
        let sound = line.split_once(' ').filter(|(checksum, json)| {
            u64::from_str_radix(checksum, 16) == Ok(xxh3_64(json.as_bytes()))
        });
        let Some((_, json)) = sound else {
            torn.get_or_insert(number);
            continue;
        };
        // A crash tears only the end. Damage before a sound record may have cost a whole job.
        let (None, Ok(entry)) = (torn, serde_json::from_str::<JournalEntry>(json)) else {
            return Err(Error::refused(format!(
                "line {} is damaged; delete it, then submit the campaign again",
                torn.unwrap_or(number)
            )));
        };
        entries.insert(entry.job, entry);
    }
    if let Some(line) = torn {
        tracing::warn!("dropped the journal's torn end, from line {line}");
    }
    Ok(entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(job: JobId, spec: &str) -> JournalEntry {
        JournalEntry {
            job,
            output: "é\n".into(),
            fingerprint: "f".into(),
            stage: Stage::Open(spec.into()),
            priority: 0,
            unfinished: None,
            untold: false,
        }
    }

    fn written(jobs: JobId) -> (tempfile::TempDir, Vec<u8>) {
        let folder = tempfile::tempdir().unwrap();
        let mut journal = Journal::open(folder.path()).unwrap();
        (1..=jobs).for_each(|job| journal.record(vec![entry(job, "a")]).unwrap());
        let bytes = fs::read(folder.path().join(NAME)).unwrap();
        (folder, bytes)
    }

    #[test]
    fn a_journal_cut_anywhere_keeps_its_whole_records_and_can_be_added_to() {
        let (folder, bytes) = written(3);
        for cut in HEADER.len()..bytes.len() {
            let ends = bytes[..=cut].iter().filter(|&&byte| byte == b'\n').count();
            assert_eq!(parse(&bytes[..cut]).unwrap().len(), ends - 1, "cut at {cut}");
        }
        fs::write(folder.path().join(NAME), [&bytes[..bytes.len() - 9], &[0; 99]].concat())
            .unwrap();
        Journal::open(folder.path()).unwrap().record(vec![entry(7, "b")]).unwrap();
        let entries = Journal::open(folder.path()).unwrap().entries.into_values();
        assert_eq!(entries.collect::<Vec<_>>(), [entry(1, "a"), entry(2, "a"), entry(7, "b")]);
    }

    #[test]
    fn damage_in_the_middle_and_another_version_are_refused() {
        let text = String::from_utf8(written(3).1).unwrap();
        let refusal = |from, to| parse(text.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(refusal("\"job\":2", "\"job\":9").starts_with("line 3 is damaged"));
        assert!(refusal("journal 1", "journal 2").contains("begins \"swathmend journal 2\""));
    }

    #[test]
    fn fuzz_journal() {
        crate::formats::fuzz::run("journal", vec![written(3).1], |case: &[u8]| {
            // With fresh checksums a changed record gets as far as being decoded.
            let reseal = |line: &str| match line.split_once(" {") {
                Some((_, rest)) => sealed(&format!("{{{rest}")),
                None => format!("{line}\n"),
            };
            let resealed: String = String::from_utf8_lossy(case).lines().map(reseal).collect();
            parse(case).is_ok() & parse(resealed.as_bytes()).is_ok()
        });
    }

    #[test]
    fn replaced_records_are_compacted_away() {
        let (folder, _) = written(0);
        let mut journal = Journal::open(folder.path()).unwrap();
        for round in 0..12 {
            journal.record(vec![entry(1, &round.to_string()); 30]).unwrap();
        }
        let bytes = fs::read(folder.path().join(NAME)).unwrap();
        assert!(bytes.iter().filter(|&&byte| byte == b'\n').count() < SLACK + 34);
        assert_eq!(parse(&bytes).unwrap()[&1], entry(1, "11"));
    }
}
