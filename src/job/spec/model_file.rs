//! The file of `learn` and `--model`. It holds numbers only, and nothing that is run.
//!
//! ```text
//! swathmend-model 1      the format's version, on a line of its own
//! {…}                    one line of JSON: a Description
//! …                      the parts, one after another, in the schema of `solver/model/saved.rs`
//! …                      the XXH3-128 of all before it, least significant byte first
//! ```

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::config::Config;
use crate::cube::{Error, Metadata, Result};
use crate::formats::{Location, Store};
use crate::solver::{Method, Part, SavedPart};

const MAGIC: &str = "swathmend-model ";
const VERSION: &str = "1";
/// Band centres may differ by this share of the usual step between bands, as calibrations do.
const SHIFT: f64 = 0.25;

/// What a model is, and what it was learned from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ModelDescription {
    pub program_version: String,
    /// That of the algorithms that learned it. It serves under any later one.
    pub revision: u32,
    /// That of the call that learned it, by which the same call knows its own work.
    pub identity: String,
    pub learned_from: Vec<String>,
    pub method: Method,
    pub denoise: bool,
    pub bands: usize,
    /// Band centres in nanometres, where the lines give them.
    pub wavelengths: Option<Vec<f64>>,
    /// The whole configuration, as plain JSON.
    pub config: serde_json::Value,
    /// Each one's name, and its length in bytes.
    pub parts: Vec<(String, usize)>,
}

pub struct ModelFile {
    pub description: ModelDescription,
    pub parts: Vec<SavedPart>,
    pub checksum: u128,
}

impl ModelFile {
    pub fn write(
        location: &Location,
        description: &ModelDescription,
        parts: &[(Part, Vec<u8>)],
    ) -> Result<()> {
        let parts = SavedPart::all(parts)?;
        let parts_and_lengths = parts.iter().map(|it| (it.name.clone(), it.bytes.len())).collect();
        let description = ModelDescription { parts: parts_and_lengths, ..description.clone() };
        let json = serde_json::to_string(&description).map_err(Error::failed)?;
        let mut bytes = format!("{MAGIC}{VERSION}\n{json}\n").into_bytes();
        parts.iter().for_each(|part| bytes.extend(&part.bytes));
        bytes.extend(xxh3_128(&bytes).to_le_bytes());
        let store = Store::open(&location.parent())?;
        let key = location.name();
        store.put_synced(&key, &bytes)
    }

    pub fn read(location: &Location) -> Result<Self> {
        let store = Store::open(&location.parent())?;
        let key = location.name();
        let bytes = store
            .get(&key)?
            .ok_or_else(|| Error::refused(format!("the model {location} does not exist")))?;
        Self::parse(&bytes).map_err(|cause| Error::refused(format!("the model {location} {cause}")))
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        let mut lines = bytes.splitn(3, |&byte| byte == b'\n');
        let version = lines.next().and_then(|line| line.strip_prefix(MAGIC.as_bytes()));
        let version = version.ok_or("is no model; `swathmend learn` makes one")?.trim_ascii_end();
        if version != VERSION.as_bytes() {
            let version = String::from_utf8_lossy(&version[..version.len().min(16)]);
            return Err(format!("has the format {version}, where this program reads {VERSION}"));
        }
        let damaged = || {
            "is damaged or cut short: its checksum does not match; copy or learn it again"
                .to_owned()
        };
        let (content, checksum) = bytes.split_last_chunk().ok_or_else(damaged)?;
        let checksum = Some(xxh3_128(content))
            .filter(|found| found.to_le_bytes() == *checksum)
            .ok_or_else(damaged)?;
        let description: ModelDescription =
            serde_json::from_slice(lines.next().unwrap_or_default())
                .map_err(|cause| format!("has a description that cannot be read: {cause}"))?;
        let mut rest = lines.next().unwrap_or_default();
        let take = |(name, length): &(String, usize)| {
            Some(SavedPart { name: name.clone(), bytes: rest.split_off(..*length)?.to_vec() })
        };
        let parts =
            description.parts.iter().map(take).collect::<Option<_>>().ok_or_else(damaged)?;
        Ok(Self { description, parts, checksum })
    }

    /// Refuses a model that cannot serve the job, and warns of any bands that it leaves out.
    /// `band_is_good` is the line's.
    pub fn check(
        &self,
        config: &Config,
        line: &Metadata,
        band_is_good: &[bool],
    ) -> Result<Option<String>> {
        let refuse =
            |cause: String| Err(Error::refused(format!("--model cannot serve this job: {cause}")));
        let own = &self.description;
        if let Some(difference) = band_difference((own.bands, own.wavelengths.as_deref()), line) {
            return refuse(format!("the line and the model have {difference}"));
        }
        if config.method == Method::Deep && own.method != Method::Deep {
            return refuse("it has no large networks; learn it with --method deep".into());
        }
        if config.denoise && !own.denoise {
            return refuse("it knows nothing of the noise; learn it with --denoise".into());
        }
        let modelled = SavedPart::bands(&self.parts)?;
        if let Some(band) = modelled.iter().find(|&&band| band_is_good.get(band) != Some(&true)) {
            return refuse(format!(
                "it predicts other bands from band {band} (counted from 0), which in this line is marked bad, \
                 constant or a copy of another"
            ));
        }
        let left_out = band_is_good.iter().filter(|&&good| good).count() - modelled.len();
        Ok((left_out > 0).then(|| {
            format!("the model lacks {left_out} of this line's good bands; each is filled from itself alone, and not denoised")
}))
    }
}

/// How a line's bands differ from a number of bands with these centres, if they do.
pub fn band_difference(
    (bands, wavelengths): (usize, Option<&[f64]>),
    line: &Metadata,
) -> Option<String> {
    if line.shape.bands != bands {
        return Some(format!("different bands: {} against {bands}", line.shape.bands));
    }
    let theirs = wavelengths?;
    let own = line.nanometres()?;
    let mut steps: Vec<f64> = theirs.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    steps.sort_by(f64::total_cmp);
    let most = SHIFT * steps.get(steps.len() / 2).unwrap_or(&1.0);
    let (band, (own, theirs)) =
        own.iter().zip(theirs).enumerate().find(|(_, (a, b))| (*a - *b).abs() > most)?;
    Some(format!(
        "different bands: band {band} (counted from 0) lies at {own} nm against {theirs} nm"
    ))
}
