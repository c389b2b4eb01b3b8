//! What makes two calls the same job.
//!
//! Only the keys that a job reads, and that differ from their defaults, count. So a new key changes
//! no identity until it is set.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use xxhash_rust::xxh3::{Xxh3, xxh3_64, xxh3_128};

use super::config::Config;
use super::job_spec::JobSpec;
use super::merge::{Layers, stored_config};
use super::relevance::reads;
use crate::cube::{Error, Result};
use crate::formats::{Input, Location};

/// The defaults of release 0.1.0 that have changed since. Its records hold them as if they were set.
const FORMER_DEFAULTS: [(&str, f64); 1] = [("fast.denoise.rare_threshold", 7.0)];

const CLEAN_KEYS: [&str; 3] = ["damage.detect_elements", "clean.destripe", "clean.outliers"];

/// A job's settings, with the sizes, times and headers of its input and masks.
///
/// Paths are no part of it, so a job can be carried on where its folder is mounted elsewhere.
pub struct Identity {
    files: u64,
    changes: Changes,
}

/// Values by dotted key.
type Changes = BTreeMap<String, Value>;

impl Identity {
    pub fn new<'a>(config: &Config, inputs: impl Iterator<Item = &'a Input>) -> Result<Self> {
        let mut files = Xxh3::new();
        for input in inputs {
            files.update(&input.fingerprint()?.to_le_bytes());
        }
        Ok(Self { files: files.digest(), changes: changes(&without_paths(config))? })
    }

    /// A saved model counts by its content.
    pub fn with_model(self, checksum: Option<u128>) -> Self {
        Self { files: self.files ^ checksum.unwrap_or(0) as u64, ..self }
    }

    /// The 32 hexadecimal digits under which the job is stored. The files' hash can be had back
    /// from the two halves. The first half names unfinished files, so it depends on the settings too.
    pub fn name(&self) -> String {
        let settings = xxh3_64(json!(self.changes).to_string().as_bytes());
        format!("{:016x}{settings:016x}", self.files ^ settings)
    }

    /// Whether `name` is that of any job on the same input and masks.
    pub fn shares_files_with(&self, name: &str) -> bool {
        u128::from_str_radix(name, 16).is_ok_and(|it| (it >> 64) as u64 ^ it as u64 == self.files)
    }

    /// Whether a run record is this job's: by its name, or else by the settings that it holds.
    pub fn made(&self, record: &Value) -> Result<bool> {
        let name = record["identity"].as_str().unwrap_or_default();
        if name == self.name() {
            return Ok(true);
        }
        let stored = stored_config(&record["config"]).ok().filter(|_| self.shares_files_with(name));
        let Some(stored) = stored else { return Ok(false) };
        let mut stored = changes(&without_paths(&stored))?;
        if record["revision"].is_null() {
            let is_former = |key: &str, value: &Value| {
                FORMER_DEFAULTS.iter().any(|former| former.0 == key && *value == former.1)
            };
            stored.retain(|key, value| self.changes.contains_key(key) || !is_former(key, value));
        }
        // Up to release 0.2.0, `--clean` set these three keys alone.
        let was_cleaned = CLEAN_KEYS.iter().all(|&key| stored.contains_key(key));
        if was_cleaned && record["config"]["damage"].get("detect_saturation").is_none() {
            stored.insert("damage.detect_saturation".into(), true.into());
        }
        Ok(stored == self.changes)
    }
}

/// What a coordinator, which may not see the files, knows a job by: its paths and settings.
pub fn fingerprint(spec: &JobSpec) -> Result<String> {
    let text = json!([spec.input, spec.output, changes(&spec.config)?]).to_string();
    Ok(format!("{:032x}", xxh3_128(text.as_bytes())))
}

fn without_paths(config: &Config) -> Config {
    let mut config = config.clone();
    config.files_mut().for_each(|file| *file = Location::Local(Default::default()));
    config
}

/// The keys that the job reads and that differ from their defaults.
fn changes(config: &Config) -> Result<Changes> {
    let defaults = leaves(&to_json(&Layers::defaults().config()?)?, &|_| true);
    let mut changes = leaves(&to_json(config)?, &|key| reads(config, key));
    changes.retain(|key, value| defaults.get(key) != Some(value));
    Ok(changes)
}

fn to_json(config: &Config) -> Result<Value> {
    serde_json::to_value(config).map_err(Error::failed)
}

/// The values under those keys and tables that `wanted` lets through.
fn leaves(table: &Value, wanted: &dyn Fn(&str) -> bool) -> Changes {
    let mut found = Changes::new();
    let mut waiting = vec![(String::new(), table)];
    while let Some((prefix, table)) = waiting.pop() {
        for (name, value) in table.as_object().into_iter().flatten() {
            let key = format!("{prefix}{name}");
            match value {
                _ if !wanted(&key) => {}
                Value::Object(_) => waiting.push((key + ".", value)),
                _ => drop(found.insert(key, value.clone())),
            }
        }
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name(assignments: &[&str]) -> String {
        let mut layers = Layers::defaults();
        assignments.iter().for_each(|assignment| layers.assign(assignment).unwrap());
        Identity::new(&layers.config().unwrap(), [].into_iter()).unwrap().name()
    }

    #[test]
    fn the_default_job_hashes_no_key_at_all() {
        assert_eq!(
            name(&[]),
            format!("{:016x}{:016x}", xxh3_64(b"") ^ xxh3_64(b"{}"), xxh3_64(b"{}"))
        );
    }

    #[test]
    fn only_keys_that_the_job_reads_count() {
        let counts = |job: &str, key: &str| name(&[job]) != name(&[job, key]);
        assert!(counts("method=fast", "fast.elements.clusters=3"));
        assert!(counts("method=fast", "seed=1"));
        assert!(!counts("method=fast", "seed=0"));
        assert!(!counts("method=fast", "printed.max_rank=3"));
        assert!(!counts("method=fast", "work.stage_tiles=true"));
        assert!(!counts("method=fast", "detect.threshold=3.0"));
        assert!(counts("damage.detect_elements=true", "detect.threshold=3.0"));
        assert!(counts("method=lrtv", "printed.lrtv.iterations=3"));
        assert!(counts("method=lrtv", "fast.check.pixels=3"));
        assert!(!counts("method=lrtv", "printed.lrs_pnp.admm.iterations=3"));
        assert!(!counts("method=lrtv", "fast.elements.clusters=3"));
    }
}
