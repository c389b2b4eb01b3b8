//! What makes two calls the same job.

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::config::Config;
use crate::cube::{Error, Result};
use crate::formats::{Input, Location};

/// A hash of the configuration, and of the sizes, times and headers of the input and its masks.
///
/// Paths are no part of it, so a job can be carried on where its folder is mounted elsewhere.
/// The files' hash can be had back from the two halves, for a version with more keys to compare.
pub fn identity<'a>(config: &Config, inputs: impl Iterator<Item = &'a Input>) -> Result<String> {
    let mut config = Config { work: Default::default(), ..config.clone() };
    config.damage.files_mut().for_each(|file| *file = Location::Local(Default::default()));
    let settings = xxh3_64(&serde_json::to_vec(&config).map_err(Error::failed)?);
    let mut files = Xxh3::new();
    for input in inputs {
        files.update(&input.fingerprint()?.to_le_bytes());
    }
    Ok(format!("{:016x}{settings:016x}", files.digest() ^ settings))
}
