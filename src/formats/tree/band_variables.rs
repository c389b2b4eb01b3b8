//! Joins variables that are one band each, such as `rhos_443` or GDAL's `Band1`, into a cube.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use serde_json::Value;

use super::{Tree, TreeAttributes, Variable};
use crate::cube::{BandTag, Error, Result};
use crate::formats::array::{Array, StoredArray};
use crate::formats::envi::band_tags;
use crate::formats::store::key_in;

/// The attributes in which a band gives its centre.
const CENTRES: [&str; 5] =
    ["wavelength", "radiation_wavelength", "central_wavelength", "center_wavelength", "wave_nm"];
/// Attributes that become a list for the cube, each with its value for a band that lacks it.
const LISTS: [(&str, Option<f64>); 4] =
    [("scale_factor", Some(1.0)), ("add_offset", Some(0.0)), ("fwhm", None), ("bandwidth", None)];
/// The cube has one of each of these.
const SHARED: [&str; 3] = ["_FillValue", "missing_value", "units"];
/// Numbers in names are wavelengths if all lie here. Otherwise they count the bands.
const NANOMETRES: Range<f64> = 300.0..15_000.0;

/// A cube for each series of images whose names differ only in a number. Where no name has one,
/// the images that state a wavelength are a series.
pub fn joined(tree: &Tree) -> Vec<Variable> {
    let mut series = BTreeMap::<_, Vec<_>>::new();
    for variable in tree.variables.iter().filter(|it| it.dims.len() == 2 && it.array.is_ok()) {
        let name = match (split(variable.name()), centre(variable)) {
            (Some((name, _)), _) => name,
            (None, Some(_)) => String::new(),
            (None, None) => continue,
        };
        let name = if name.is_empty() { "bands".into() } else { name };
        let key = (key_in(variable.group(), &name), &variable.dims, &variable.dimensions);
        series.entry(key).or_default().push(variable);
    }
    let all = series.into_iter().filter(|(_, bands)| bands.len() > 1);
    all.map(|((path, ..), bands)| cube(path, bands)).collect()
}

/// A name without its last number, and that number: `rhos` and 443 for `rhos_443`.
fn split(name: &str) -> Option<(String, f64)> {
    let is_numeral = |letter: char| letter.is_ascii_digit() || letter == '.';
    let last = name.rfind(|letter: char| letter.is_ascii_digit())? + 1;
    let before = name[..last].trim_end_matches(is_numeral);
    let number = name[before.len()..last].trim_start_matches('.').parse().ok()?;
    let after = name[last..].trim_start_matches("nm");
    Some((format!("{}{after}", before.trim_end_matches('_')), number))
}

fn centre(band: &Variable) -> Option<f64> {
    CENTRES.iter().find_map(|name| band.attributes.number(name))
}

fn cube(path: String, mut bands: Vec<&Variable>) -> Variable {
    let number = |band: &Variable| split(band.name()).map(|(_, number)| number);
    let states_centres = bands.iter().all(|band| centre(band).is_some());
    let place = |band: &Variable| if states_centres { centre(band) } else { number(band) };
    bands.sort_by(|a, b| place(a).unwrap_or(0.0).total_cmp(&place(b).unwrap_or(0.0)));
    let first = bands[0];
    let mut attributes = first.attributes.clone();
    let is_shared = |name: &str| {
        bands.iter().all(|it| it.attributes.0.get(name) == first.attributes.0.get(name))
    };
    attributes.0.retain(|name, _| is_shared(name) && !CENTRES.contains(&name.as_str()));
    for (name, usual) in LISTS {
        let list = bands.iter().map(|band| band.attributes.number(name).or(usual));
        let name = if name == "bandwidth" { "fwhm" } else { name };
        attributes.0.extend(list.collect::<Option<Vec<_>>>().map(|all| (name.into(), all.into())));
    }
    let centres: Option<Vec<f64>> = bands.iter().map(|band| place(band)).collect();
    let centres =
        centres.filter(|all| states_centres || all.iter().all(|it| NANOMETRES.contains(it)));
    attributes.0.extend(centres.map(|all| ("wavelength".into(), all.into())));
    attributes.0.insert("band_names".into(), bands.iter().map(|band| band.name()).collect());
    attributes.0.extend(tags(&bands, &attributes));

    let differing = SHARED.into_iter().find(|name| !is_shared(name));
    let axes =
        if first.dimensions.is_empty() { &["y".into(), "x".into()] } else { &first.dimensions[..] };
    Variable {
        path,
        dims: [&[bands.len()], &first.dims[..]].concat(),
        dimensions: [&["band".into()], axes].concat(),
        attributes,
        array: stacked(&bands, differing),
        texts: Vec::new(),
    }
}

/// The attributes that differ between the bands, and that the `cube` does not have yet.
fn tags(bands: &[&Variable], cube: &TreeAttributes) -> Vec<(String, Value)> {
    let mut tags = BTreeMap::new();
    for (index, band) in bands.iter().enumerate() {
        for (name, value) in band.attributes.to_keys() {
            if !cube.0.contains_key(&name) && !CENTRES.contains(&name.as_str()) {
                tags.entry(name).or_insert_with(|| vec![String::new(); bands.len()])[index] = value;
            }
        }
    }
    let tags: Vec<_> = tags.into_iter().map(|(name, values)| BandTag { name, values }).collect();
    band_tags::write(&tags).into_iter().map(|(key, list)| (key, list.into())).collect()
}

fn stacked(bands: &[&Variable], differing: Option<&str>) -> Result<Array> {
    let arrays = bands.iter().map(|band| band.array.clone()).collect::<Result<Vec<_>>>()?;
    let like = arrays[0].clone();
    let has_one_type = arrays.iter().all(|array| array.data_type == like.data_type);
    if let Some(what) = differing.or((!has_one_type).then_some("type")) {
        return Err(Error::refused(format!(
            "its bands, from `{}` on, differ in their {what}; expected one for the whole cube",
            bands[0].path
        )));
    }
    Ok(Array {
        dims: [&[arrays.len()], &like.dims[..]].concat(),
        chunk: [&[1], &like.chunk[..]].concat(),
        data_type: like.data_type,
        source: Arc::new(Stacked(arrays)),
    })
}

struct Stacked(Vec<Array>);

impl StoredArray for Stacked {
    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let bands = &self.0[ranges[0].clone()];
        let planes = out.chunks_mut(out.len() / bands.len());
        bands.iter().zip(planes).try_for_each(|(band, out)| band.source.read(&ranges[1..], out))
    }

    fn decodes_whole_chunks(&self) -> bool {
        self.0.iter().any(|band| band.source.decodes_whole_chunks())
    }
}
