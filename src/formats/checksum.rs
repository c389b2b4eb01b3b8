//! Checksums of an output's stored bytes, as its run record lists them.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

/// The run record's key for the list.
pub const RECORD_KEY: &str = "checksums";

/// The run record's last key, which holds the checksum of all the text before it.
const SEAL_KEY: &str = "record_xxh3";

/// A file of an output, by its role, so that the output may be renamed.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum FileRole {
    /// ENVI's header.
    Header,
    /// The samples of any format but Zarr.
    Data,
    /// A key of the Zarr group.
    Key(String),
}

/// Covers `pieces` runs of `length` bytes, the first at `offset` and each `stride` after the last.
/// A strip has several where the file is stored band by band.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Checksum {
    pub file: FileRole,
    pub offset: u64,
    pub length: u64,
    pub pieces: u64,
    pub stride: u64,
    /// XXH3 of 64 bits, in hexadecimal.
    pub xxh3: String,
}

impl Checksum {
    /// For bytes that begin their file.
    pub fn of(file: FileRole, bytes: &[u8]) -> Self {
        let mut hash = Xxh3::new();
        hash.update(bytes);
        Self {
            file,
            offset: 0,
            length: bytes.len() as u64,
            pieces: 1,
            stride: 0,
            xxh3: spell(&hash),
        }
    }

    /// Where the last piece ends.
    pub fn end(&self) -> u64 {
        let last = self.stride.saturating_mul(self.pieces.saturating_sub(1));
        self.offset.saturating_add(last).saturating_add(self.length)
    }
}

pub fn spell(hash: &Xxh3) -> String {
    format!("{:016x}", hash.digest())
}

/// The record with more checksums after those of its strips, if it keeps any.
pub fn added_to(record: &Value, more: impl IntoIterator<Item = Checksum>) -> Value {
    let mut record = record.clone();
    if let Some(Value::Array(all)) = record.get_mut(RECORD_KEY) {
        all.extend(more.into_iter().map(|checksum| json!(checksum)));
    }
    record
}

/// The record without the checksums of some files.
pub fn without(record: &Value, is_left_out: impl Fn(&FileRole) -> bool) -> Value {
    let mut record = record.clone();
    if let Some(Value::Array(all)) = record.get_mut(RECORD_KEY) {
        all.retain(|sum| !FileRole::deserialize(&sum["file"]).is_ok_and(|file| is_left_out(&file)));
    }
    record
}

/// The text of a record, which ends with a checksum of itself if it keeps any.
pub fn sealed(mut record: Value) -> String {
    let Some(fields) = record.as_object_mut().filter(|it| it.contains_key(RECORD_KEY)) else {
        return record.to_string();
    };
    fields.shift_remove(SEAL_KEY);
    let mut text = record.to_string();
    text.pop();
    let seal = seal_of(text.as_bytes());
    text + &seal
}

/// Whether a record's text is as it was written. Records of version 1 have no checksum of their own.
pub fn is_intact(record: &Value, text: &[u8]) -> bool {
    let text = text.trim_ascii_end();
    let (body, seal) = text.split_at(text.len().saturating_sub(seal_of(b"").len()));
    seal == seal_of(body).as_bytes() || (record["version"] == 1 && record[SEAL_KEY].is_null())
}

fn seal_of(body: &[u8]) -> String {
    format!(",\"{SEAL_KEY}\":\"{:016x}\"}}", xxh3_64(body))
}
