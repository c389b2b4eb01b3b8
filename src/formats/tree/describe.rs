//! Gathers a variable's metadata from its attributes and its neighbours, by the CF conventions and
//! by the habits of EMIT, AVIRIS-3 and NEON.

use super::{Tree, Variable, neon, place, tables};
use crate::cube::{Metadata, Result};
use crate::formats::array::{Axes, Axis};
use crate::formats::envi::meaning::adopt;

const WAVELENGTHS: [&str; 7] =
    ["wavelength", "wavelengths", "wavlength", "wl", "wvl", "band_centers", "center_wavelength"];

pub fn describe(tree: &Tree, variable: &Variable, axes: &Axes, bare: Metadata) -> Result<Metadata> {
    let (attributes, bands) = (&variable.attributes, bare.shape.bands);
    let mut metadata = Metadata {
        gains: attributes.number("scale_factor").map(|gain| vec![gain; bands]),
        offsets: attributes.number("add_offset").map(|offset| vec![offset; bands]),
        grid: place::grid(tree, variable, axes),
        tables: tables::gather(tree, variable, bare.shape),
        ..plain(variable, bare)
    };
    if let Some(axis) = axes.position(Axis::Band) {
        describe_bands(tree, variable, variable.dimensions.get(axis), &mut metadata);
    }
    neon::describe(tree, variable, &mut metadata);
    // The root of our own output only says who wrote it.
    let root = tree.groups.get("").filter(|_| !tree.is_ours());
    let keys =
        root.into_iter().chain([attributes]).flat_map(|attributes| attributes.to_keys()).collect();
    adopt(metadata, keys)
}

/// Adds what any variable says about its own values. Fill values differ between variables.
pub fn plain(variable: &Variable, bare: Metadata) -> Metadata {
    let attributes = &variable.attributes;
    let declared = [
        "_FillValue",
        "missing_value",
        "Data_Ignore_Value",
        "data_ignore_value",
        "data ignore value",
        "nodata",
    ];
    let mut values = declared.iter().filter_map(|name| attributes.number(name));
    // NaN counts as missing anyway, and xarray adds it as a fill value to any float.
    let no_data = values.clone().find(|value| !value.is_nan()).or(values.next());
    Metadata { no_data, units: units(variable), ..bare }
}

/// The centres of `bands` bands, with their units.
pub fn wavelengths(
    tree: &Tree,
    variable: &Variable,
    bands: usize,
) -> Option<(Vec<f64>, Option<String>)> {
    tree.nearest(variable, &WAVELENGTHS, |list| Some((list.list(bands)?, units(list))))
}

fn describe_bands(
    tree: &Tree,
    variable: &Variable,
    dimension: Option<&String>,
    metadata: &mut Metadata,
) {
    let bands = metadata.shape.bands;
    let attribute = |name| {
        let mut lists = [&variable.attributes]
            .into_iter()
            .chain(tree.groups.get(""))
            .filter_map(|attributes| attributes.numbers(name));
        lists.find(|list| list.len() == bands)
    };
    let list = |names: &[&str]| tree.nearest(variable, names, |list| list.list(bands));
    // A band's own coordinate is a wavelength only if it has units. Otherwise it just counts.
    let coordinate = || {
        let has_length = |units: &String| {
            ["nm", "um", "µm", "nanomet", "micro"]
                .iter()
                .any(|start| units.to_lowercase().starts_with(start))
        };
        tree.nearest(variable, &[dimension?], |list| {
            Some((list.list(bands)?, Some(units(list).filter(has_length)?)))
        })
    };
    let (centres, units) = wavelengths(tree, variable, bands).or_else(coordinate).unzip();
    metadata.wavelengths = centres.or_else(|| attribute("wavelength"));
    metadata.wavelength_units = units.flatten();
    metadata.fwhm = list(&["fwhm"]).or_else(|| attribute("fwhm"));
    metadata.good_bands = list(&["good_wavelengths", "bbl"])
        .map(|marks| marks.iter().map(|&mark| mark > 0.0).collect());
    let fitting = |names: Vec<String>| (names.len() == bands).then_some(names);
    let listed = || {
        tree.nearest(variable, &["mask_bands", "observation_bands", "band_names"], |list| {
            fitting(list.texts.clone())
        })
    };
    metadata.band_names = fitting(variable.attributes.texts("band_names")).or_else(listed);
    if tree.is_ours() && variable.name() == "cube" {
        metadata.gains = metadata.gains.take().or(list(&["data_gain"]));
        metadata.offsets = metadata.offsets.take().or(list(&["data_offset"]));
    }
}

fn units(variable: &Variable) -> Option<String> {
    variable.attributes.text("units").or(variable.attributes.text("Units"))
}
