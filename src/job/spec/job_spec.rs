//! A job as it is handed to a runner or a coordinator.

use serde::{Deserialize, Serialize};

use super::config::Config;
use super::merge::stored_config;
use crate::cube::Result;
use crate::formats::{Files, Location, Output};

/// One line to repair. Making one touches no file, so it can name paths that only workers see.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct JobSpec {
    pub input: Location,
    pub output: Location,
    #[serde(deserialize_with = "stored_config")]
    pub config: Config,
    /// Whether another job's output or work store may be replaced.
    #[serde(default)]
    pub overwrite: bool,
    /// The checksum that `--model` had when the line was queued.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub model_checksum: Option<String>,
}

impl JobSpec {
    /// Makes every path absolute, and puts the input's stem for `{stem}` in the masks' paths.
    pub fn new(
        input: &Location,
        output: &Location,
        config: &Config,
        overwrite: bool,
    ) -> Result<Self> {
        let mut config = config.clone();
        let stem = stem(input);
        for mask in config.files_mut() {
            *mask = mask.to_string().replace("{stem}", &stem).parse::<Location>()?.absolute()?;
        }
        config.work.store = config.work.store.map(|store| store.absolute()).transpose()?;
        Ok(Self {
            input: input.absolute()?,
            output: output.absolute()?,
            config,
            overwrite,
            model_checksum: None,
        })
    }

    /// Its output, in the encoding that it asks for.
    pub(crate) fn open_output(&self) -> Result<Output> {
        Output::encoded(&self.output, self.config.encoding())
    }

    /// The job's own work store. Under `--work` it is a folder inside, so that lines can share
    /// the place and nothing else there is ever removed.
    pub fn work_store(&self) -> Location {
        work_store_of(&self.output, self.config.work.store.as_ref())
    }

    /// What the job reads and writes, given the files of its input and masks.
    pub fn files(&self, mut reads: Vec<Location>) -> Files {
        reads.extend(self.config.model.clone());
        let mut writes = Output::files_of(&self.output);
        writes.extend([self.work_store(), self.output.suffixed(".lock")]);
        Files { reads, writes }
    }

    /// Every place that the job names.
    pub fn locations(&self) -> Vec<Location> {
        let named = [self.input.clone(), self.output.clone(), self.work_store()];
        named.into_iter().chain(self.config.files().cloned()).collect()
    }
}

/// Where the work store of an output lies, with `--work` at `place`. Both are absolute.
pub fn work_store_of(output: &Location, place: Option<&Location>) -> Location {
    let Some(place) = place else { return output.suffixed(".work") };
    let path = xxhash_rust::xxh3::xxh3_64(output.to_string().as_bytes());
    place.join(&format!("{}-{path:016x}.work", output.name()))
}

/// A line's name without its folder and the suffixes of its format: `a` for `a.img.hdr`.
pub fn stem(input: &Location) -> String {
    const SUFFIXES: [&str; 20] = [
        "hdr", "gz", "img", "dat", "raw", "bin", "bil", "bsq", "bip", "hyspex", "tif", "tiff",
        "zarr", "npy", "h5", "hdf5", "nc", "mat", "xml", "txt",
    ];
    let name = input.name();
    let mut stem = name.as_str();
    while let Some((rest, suffix)) = stem.rsplit_once('.')
        && !rest.is_empty()
        && SUFFIXES.contains(&suffix.to_lowercase().as_str())
    {
        stem = rest;
    }
    stem.into()
}
