//! What an EnMAP product's `METADATA.XML` says of its bands.

use std::path::Path;

use serde::Deserialize;

use crate::cube::{DataType, Error, Metadata, Result};
use crate::formats::text::{parse_number, read_text};

/// L2A's background, which its XML gives wrongly or not at all.
const REFLECTANCE_BACKGROUND: f64 = -32768.0;

#[derive(Deserialize)]
pub struct EnmapMetadata {
    #[serde(default)]
    base: Base,
    specific: Specific,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Base {
    level: Option<String>,
    temporal_coverage: Times,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Times {
    start_time: Option<String>,
    stop_time: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Specific {
    background_value: Option<String>,
    band_characterisation: Bands,
}

#[derive(Deserialize)]
struct Bands {
    #[serde(rename = "bandID")]
    all: Vec<Band>,
}

#[derive(Deserialize)]
struct Band {
    #[serde(rename = "@number")]
    number: Option<usize>,
    #[serde(rename = "wavelengthCenterOfBand")]
    centre: String,
    #[serde(rename = "FWHMOfBand")]
    width: String,
    #[serde(rename = "GainOfBand")]
    gain: String,
    #[serde(rename = "OffsetOfBand")]
    offset: String,
}

impl EnmapMetadata {
    pub fn read(path: &Path) -> Result<Self> {
        let mut read: Self = quick_xml::de::from_str(&read_text(path)?).map_err(|cause| {
            Error::refused(format!("it is damaged, or is not EnMAP's metadata: {cause}"))
        })?;
        read.specific.band_characterisation.all.sort_by_key(|band| band.number);
        Ok(read)
    }

    /// The list has the VNIR's bands and then the SWIR's. The cube has those of `detectors`.
    pub fn apply(&self, metadata: &mut Metadata, detectors: &[&str], scene: &str) -> Result<()> {
        let all = &self.specific.band_characterisation.all;
        let count = metadata.shape.bands;
        let bands = match detectors {
            ["_VNIR"] if count < all.len() => &all[..count],
            ["_SWIR"] if count < all.len() => &all[all.len() - count..],
            _ if count == all.len() => all,
            _ => {
                return Err(Error::refused(format!(
                    "it lists {} bands, and the image has {count}",
                    all.len()
                )));
            }
        };
        let list = |name: &str, field: fn(&Band) -> &String| {
            let number = |band| parse_number(field(band)).filter(|number| number.is_finite());
            (bands.iter().map(number).collect::<Option<Vec<_>>>().map(Some))
                .ok_or_else(|| Error::refused(format!("a `{name}` is not a number")))
        };
        metadata.wavelengths = list("wavelengthCenterOfBand", |band| &band.centre)?;
        metadata.fwhm = list("FWHMOfBand", |band| &band.width)?;
        metadata.gains = list("GainOfBand", |band| &band.gain)?;
        metadata.offsets = list("OffsetOfBand", |band| &band.offset)?;
        metadata.wavelength_units = Some("Nanometers".into());
        // An ENVI header beside the image may state the same scale again.
        metadata.reflectance_scale = None;

        let is_reflectance = self.base.level.as_deref().unwrap_or(scene).contains("L2A");
        metadata.units = (!is_reflectance).then(|| "W m-2 sr-1 nm-1".into());
        let background = match metadata.data_type {
            DataType::Int16 if is_reflectance => Some(REFLECTANCE_BACKGROUND),
            _ => self.specific.background_value.as_deref().and_then(parse_number),
        };
        metadata.no_data = metadata.no_data.or(background);
        let Times { start_time, stop_time } = &self.base.temporal_coverage;
        for (key, time) in [("acquisition time", start_time), ("acquisition end", stop_time)] {
            metadata.keys.extend(time.iter().map(|time| (key.into(), time.trim().into())));
        }
        Ok(())
    }
}
