//! What makes two calls the same job.
//!
//! Only the keys that a job reads, and that differ from their defaults, count. So a new key changes
//! no identity until it is set. Release 0.1.0 hashed its whole configuration instead, and its
//! hashes are rebuilt here so that what it stored is still recognised.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use xxhash_rust::xxh3::{Xxh3, xxh3_64, xxh3_128};

use super::config::Config;
use super::job_spec::JobSpec;
use super::merge::{Layers, stored_config};
use super::relevance::reads;
use crate::cube::{Error, Result};
use crate::formats::{Input, Location};

/// The default configuration of release 0.1.0, as it serialised it. It must never change.
const FIRST_DEFAULTS: &str = include_str!("first_defaults.json");

/// A job's settings, with the sizes, times and headers of its input and masks.
///
/// Paths are no part of it, so a job can be carried on where its folder is mounted elsewhere.
pub struct Identity {
    files: u64,
    config: Config,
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
        let config = without_paths(config);
        Ok(Self { files: files.digest(), changes: changes(&config)?, config })
    }

    /// A saved model counts by its content.
    pub fn with_model(self, checksum: Option<u128>) -> Self {
        Self { files: self.files ^ checksum.unwrap_or(0) as u64, ..self }
    }

    /// The 32 hexadecimal digits under which this release stores the job.
    pub fn name(&self) -> String {
        self.name_with(&json!(self.changes))
    }

    /// [`Self::name`], then any that release 0.1.0 gave the job.
    pub fn names(&self) -> Result<Vec<String>> {
        let earlier = as_first_released(&self.config)?;
        Ok([self.name()].into_iter().chain(earlier.iter().map(|all| self.name_with(all))).collect())
    }

    /// Whether a run record is this job's. Its stored configuration lets an earlier release's
    /// output count even where keys differ that the job does not read.
    pub fn made(&self, record: &Value) -> Result<bool> {
        let name = record["identity"].as_str().unwrap_or_default();
        if self.names()?.iter().any(|own| own == name) {
            return Ok(true);
        }
        let files = u128::from_str_radix(name, 16).map(|both| (both >> 64) as u64 ^ both as u64);
        match stored_config(&record["config"]) {
            Ok(config) if files == Ok(self.files) => {
                let mut stored = changes(&without_paths(&config))?;
                let has_same_values = stored == self.changes;
                // The same command gave release 0.1.0 its own defaults, some of which have changed.
                if record["revision"].is_null() {
                    let first: Value =
                        serde_json::from_str(FIRST_DEFAULTS).map_err(Error::failed)?;
                    let first = leaves(&first, &|_| true);
                    stored.retain(|key, value| first.get(key) != Some(value));
                }
                Ok(has_same_values || stored == self.changes)
            }
            _ => Ok(false),
        }
    }

    /// The files' hash can be had back from the two halves. The first half names unfinished
    /// files, so it depends on the settings too.
    fn name_with(&self, settings: &Value) -> String {
        let settings = xxh3_64(settings.to_string().as_bytes());
        format!("{:016x}{settings:016x}", self.files ^ settings)
    }
}

/// What a coordinator, which may not see the files, knows a job by: its paths and settings.
/// The first is this release's, and any others are those of release 0.1.0.
pub fn fingerprints(spec: &JobSpec) -> Result<Vec<String>> {
    let JobSpec { input, output, config, .. } = spec;
    let mut texts = vec![json!([input, output, changes(config)?]).to_string()];
    for mut config in as_first_released(config)? {
        remove_nulls(&mut config);
        let spec =
            json!({ "input": input, "output": output, "config": config, "overwrite": false });
        texts.push(toml::to_string(&spec).map_err(Error::refused)?);
    }
    Ok(texts.iter().map(|text| format!("{:032x}", xxh3_128(text.as_bytes()))).collect())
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

/// The whole configuration as release 0.1.0 had it for the same command, and for the same values,
/// which differ where a default has changed since. None, if the job needs a later key.
fn as_first_released(config: &Config) -> Result<Vec<Value>> {
    let first: Value = serde_json::from_str(FIRST_DEFAULTS).map_err(Error::failed)?;
    let known = leaves(&first, &|_| true);
    if changes(config)?.keys().any(|key| !known.contains_key(key)) {
        return Ok(Vec::new());
    }
    let defaults = leaves(&to_json(&Layers::defaults().config()?)?, &|_| true);
    let (mut same_command, mut same_values) = (first.clone(), first);
    for (key, value) in leaves(&to_json(config)?, &|key| key != "work") {
        let pointer = format!("/{}", key.replace('.', "/"));
        let is_set = defaults.get(&key) != Some(&value);
        for whole in [&mut same_values].into_iter().chain(is_set.then_some(&mut same_command)) {
            whole.pointer_mut(&pointer).into_iter().for_each(|slot| *slot = value.clone());
        }
    }
    Ok(vec![same_command, same_values])
}

fn to_json(config: &Config) -> Result<Value> {
    serde_json::to_value(config).map_err(Error::failed)
}

/// The values under those keys and tables that `wanted` lets through.
fn leaves(table: &Value, wanted: &dyn Fn(&str) -> bool) -> Changes {
    let (mut found, mut waiting) = (Changes::new(), vec![(String::new(), table)]);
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

/// TOML leaves out what is unset.
fn remove_nulls(value: &mut Value) {
    if let Value::Object(table) = value {
        table.retain(|_, value| !value.is_null());
        table.values_mut().for_each(remove_nulls);
    }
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
