//! The `.aux.xml` in which GDAL keeps what it was told about a file that it could not change.

use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::items::{self, ALPHA, Item};
use crate::cube::{Crs, Error, Metadata, Result};
use crate::formats::envi::header::{canonical, value};
use crate::formats::envi::meaning;
use crate::formats::geo::{self, system};
use crate::formats::text::{excerpt, parse_number, read_text};

#[derive(Default, Deserialize)]
#[serde(default)]
struct Dataset {
    #[serde(rename = "SRS")]
    system: String,
    #[serde(rename = "GeoTransform")]
    transform: String,
    #[serde(rename = "GCPList")]
    control_points: Option<serde::de::IgnoredAny>,
    #[serde(rename = "Metadata")]
    domains: Vec<Domain>,
    #[serde(rename = "PAMRasterBand")]
    bands: Vec<Band>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Band {
    /// Counted from 1.
    #[serde(rename = "@band")]
    number: usize,
    description: String,
    no_data_value: NoData,
    scale: String,
    offset: String,
    unit_type: String,
    color_interp: String,
    metadata: Vec<Domain>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct NoData {
    /// The bytes of a float64. The text has too few digits for one, and overflows for the lowest.
    #[serde(rename = "@le_hex_equiv")]
    exact: String,
    #[serde(rename = "$text")]
    text: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Domain {
    #[serde(rename = "@domain")]
    name: String,
    #[serde(rename = "MDI")]
    entries: Vec<Entry>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Entry {
    #[serde(rename = "@key")]
    key: String,
    #[serde(rename = "$text")]
    value: String,
}

/// As in GDAL, it overrules the image's own tags.
pub struct Sidecar {
    pub path: PathBuf,
    pub items: Vec<Item>,
    /// Each with its band.
    no_data: Vec<(usize, f64)>,
    transform: Option<[f64; 6]>,
    system: String,
    has_control_points: bool,
}

impl Sidecar {
    /// Like [`Self::read`], with a warning in place of an error.
    pub fn beside(image: &Path, bands: usize) -> Option<Self> {
        Self::read(image, bands).unwrap_or_else(|error| {
            let lost = "any no-data value, scale, wavelengths or georeferencing in it are missing";
            tracing::warn!("{}.aux.xml is ignored, so {lost}: {error}", image.display());
            None
        })
    }

    /// None where it holds only statistics, which a viewer adds by itself at any time.
    pub fn read(image: &Path, bands: usize) -> Result<Option<Self>> {
        let path = image.with_added_extension("aux.xml");
        if !path.is_file() {
            return Ok(None);
        }
        let dataset: Dataset =
            quick_xml::de::from_str(&read_text(&path)?).map_err(Error::refused)?;
        let number = |name: &str, text: &str| {
            parse_number(text).ok_or_else(|| {
                Error::refused(format!("its {name} is {}; expected a number", excerpt(text)))
            })
        };
        let mut items = items_of(dataset.domains, None);
        let mut no_data = Vec::new();
        for band in dataset.bands {
            let Some(index) = band.number.checked_sub(1).filter(|&index| index < bands) else {
                return Err(Error::refused(format!("it describes a band {}", band.number)));
            };
            // GDAL takes the two as a pair, and leaves out a scale of 1 and an offset of 0.
            let is_scaled = !band.scale.trim().is_empty() || !band.offset.trim().is_empty();
            let or_usual = |text: String, usual: &str| {
                if is_scaled && text.trim().is_empty() { usual.to_owned() } else { text }
            };
            let roles = [
                ("description", band.description),
                ("scale", or_usual(band.scale, "1")),
                ("offset", or_usual(band.offset, "0")),
                ("unittype", band.unit_type),
                (
                    ALPHA.name,
                    if band.color_interp == ALPHA.value {
                        band.color_interp
                    } else {
                        String::new()
                    },
                ),
            ];
            for (name, value) in roles.into_iter().filter(|(_, value)| !value.trim().is_empty()) {
                if matches!(name, "scale" | "offset") {
                    number(name, &value)?;
                }
                let name = name.into();
                let band = Some(index);
                items.push(Item { name, value, band, domain: None, has_role: true });
            }
            items.extend(items_of(band.metadata, Some(index)));
            let NoData { exact, text } = band.no_data_value;
            match u64::from_str_radix(&exact, 16) {
                Ok(bits) if exact.len() == 16 => {
                    no_data.push((index, f64::from_bits(bits.swap_bytes())))
                }
                _ if text.is_empty() => {}
                _ => no_data.push((index, number("no-data value", &text)?)),
            }
        }
        let terms = dataset.transform.split_terminator(',').map(|term| number("transform", term));
        let transform = terms.collect::<Result<Vec<_>>>()?.try_into().ok();
        let system = dataset.system;
        let has_control_points = dataset.control_points.is_some();
        let is_idle = items.is_empty()
            && no_data.is_empty()
            && transform.is_none()
            && system.is_empty()
            && !has_control_points;
        Ok((!is_idle).then_some(Self {
            path,
            items,
            no_data,
            transform,
            system,
            has_control_points,
        }))
    }

    /// Adds what an ENVI header lacks. GDAL copies a header here and never updates the copy, so the
    /// header wins, except that either's no-data value marks samples.
    fn complete(&self, header: &Metadata) -> Result<Metadata> {
        let mut told = Metadata::new(header.shape, header.data_type);
        told.reflectance_scale = header.reflectance_scale;
        self.apply(header.grid.clone().unwrap_or_default().crs, &mut told);
        let is_own = |item: &&Item| item.domain.as_deref() != Some("ENVI");
        let keys = items::read(self.items.iter().filter(is_own).cloned().collect(), &mut told);
        let told = meaning::adopt(told, keys)?;
        let mut metadata = header.clone();
        let is_new = |(key, _): &&(String, String)| {
            let name = canonical(key);
            value(&header.keys, &name).is_none() && name != "wavelength units"
        };
        metadata.keys.extend(told.keys.iter().filter(is_new).cloned());
        let differs =
            |&value: &f64| value.is_finite() && header.no_data.is_some_and(|it| it != value);
        metadata.validity.missing_values.extend(told.no_data.filter(differs));
        metadata.validity.by_band = told.validity.by_band.clone();
        Ok(meaning::completed(metadata, told))
    }

    /// Applies all but the items. `own` is the system of the image's tags.
    pub fn apply(&self, own: Crs, metadata: &mut Metadata) {
        metadata.no_data = self.no_data.first().map(|&(_, value)| value).or(metadata.no_data);
        if self.no_data.windows(2).any(|pair| pair[0].1.to_bits() != pair[1].1.to_bits()) {
            let by_band = &mut metadata.validity.by_band;
            by_band.resize(metadata.shape.bands, f64::NAN);
            self.no_data.iter().for_each(|&(band, value)| by_band[band] = value);
        }
        let crs = Some(system::parse(&self.system)).filter(|crs| *crs != Crs::default());
        let transform = self.transform.or(metadata.grid.as_ref().map(|grid| grid.transform));
        let grid = transform.and_then(|terms| geo::grid(terms, crs.unwrap_or(own)));
        metadata.grid = grid.or(metadata.grid.take());
        let points = "the control points of its .aux.xml";
        metadata.unread.extend(self.has_control_points.then(|| points.into()));
    }
}

fn items_of(domains: Vec<Domain>, band: Option<usize>) -> Vec<Item> {
    let mut items = Vec::new();
    for Domain { name: domain, entries } in domains {
        let is_viewers = ["IMAGE_STRUCTURE", "ESRI"].contains(&domain.to_uppercase().as_str());
        for Entry { key: name, value } in entries.into_iter().filter(|_| !is_viewers) {
            let is_idle = ["AREA_OR_POINT", "DataType", "RepresentationType"].contains(&&*name);
            if !is_idle && !name.starts_with("STATISTICS_") {
                let domain = Some(domain.clone()).filter(|domain| !domain.is_empty());
                items.push(Item { name, value, band, domain, has_role: false });
            }
        }
    }
    items
}

/// Completes the metadata of an ENVI file, and names the sidecar if it added anything.
pub fn complete_envi(data: &Path, metadata: &mut Metadata) -> Result<Option<PathBuf>> {
    let Some(sidecar) = Sidecar::beside(data, metadata.shape.bands) else { return Ok(None) };
    let completed = sidecar.complete(metadata).map_err(|it| it.context(sidecar.path.display()))?;
    // A no-data value of NaN is unequal to itself.
    let has_added = format!("{completed:?}") != format!("{metadata:?}");
    *metadata = completed;
    Ok(has_added.then_some(sidecar.path))
}
