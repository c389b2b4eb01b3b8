//! Hyperion's bands. Its files hold no wavelengths, and its MTL file only the scales.

use std::ops::RangeInclusive;

use crate::cube::{Error, Metadata, Result};
use crate::formats::text::{assignments, excerpt, parse_number};

struct Detector {
    bands: RangeInclusive<f64>,
    calibrated: RangeInclusive<f64>,
    /// The nominal centres of its first and last band. Those between are evenly spaced.
    nanometres: [f64; 2],
    scale_key: &'static str,
    usual_scale: f64,
}

const DETECTORS: [Detector; 2] = [
    Detector {
        bands: 1.0..=70.0,
        calibrated: 8.0..=57.0,
        nanometres: [355.59, 1057.68],
        scale_key: "SCALING_FACTOR_VNIR",
        usual_scale: 40.0,
    },
    Detector {
        bands: 71.0..=242.0,
        calibrated: 77.0..=224.0,
        nanometres: [851.92, 2577.08],
        scale_key: "SCALING_FACTOR_SWIR",
        usual_scale: 80.0,
    },
];

/// Describes the bands with these `numbers`, if the `prefix` of their files is Hyperion's.
pub fn describe(prefix: &str, numbers: &[f64], mtl: &str, metadata: &mut Metadata) -> Result<bool> {
    if !(prefix.starts_with("EO1H") && prefix.ends_with("_B")) {
        return Ok(false);
    }
    let mut centres = Vec::new();
    let mut gains = Vec::new();
    let mut good = Vec::new();
    for band in numbers {
        let detector = (DETECTORS.iter().find(|detector| detector.bands.contains(band)))
            .ok_or_else(|| Error::refused(format!("it has a band {band}; expected 1 to 242")))?;
        let [low, high] = detector.nanometres;
        let (first, last) = detector.bands.clone().into_inner();
        centres
            .push((100.0 * (low + (high - low) * (band - first) / (last - first))).round() / 100.0);
        good.push(detector.calibrated.contains(band));
        let scale = match assignments(mtl).find(|(key, _)| *key == detector.scale_key) {
            None => detector.usual_scale,
            Some((key, text)) => {
                parse_number(text).filter(|it| it.is_normal()).ok_or_else(|| {
                    Error::refused(format!("`{key}` is {}; expected a number", excerpt(text)))
                })?
            }
        };
        gains.push(scale.recip());
    }
    (metadata.wavelengths, metadata.wavelength_units) = (Some(centres), Some("Nanometers".into()));
    (metadata.gains, metadata.good_bands) = (Some(gains), Some(good));
    metadata.units = Some("W m-2 sr-1 um-1".into());
    metadata.no_data.get_or_insert(0.0);
    let is_fact = |key: &str| !key.ends_with("GROUP") && !key.ends_with("_FILE_NAME");
    let facts = assignments(mtl).filter(|(key, _)| is_fact(key));
    metadata.keys.extend(facts.map(|(key, value)| (format!("MTL_{key}"), value.into())));
    Ok(true)
}
