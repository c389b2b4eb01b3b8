//! A cube together with its quality layers, the arrays beside it and its own mask.

use serde_json::{Value, json};

use crate::cube::{CubeReader, Metadata, Number, Result, Table, with_number};
use crate::formats::{self, Input, Location, OpenOptions};

pub struct Dataset {
    cube: Table,
    layers: Vec<Table>,
    tables: Vec<Table>,
}

impl Dataset {
    pub fn open(location: &Location, options: &OpenOptions) -> Result<Self> {
        let input = formats::open(location, options)?;
        let declared = input.reader.metadata().no_data;
        let mut input = formats::with_one_no_data(input, declared);
        let is_cube = options.variable.as_deref().is_none_or(|name| name == "cube");
        let layers = if is_cube { layers(&input)? } else { Vec::new() };
        let mut tables = input.reader.metadata().tables.clone();
        tables.extend(input.mask.take().map(formats::mask_as_table));
        let cube = table("cube", &["band", "y", "x"], input.reader);
        Ok(Self { cube, layers, tables })
    }

    /// The cube comes first.
    pub fn arrays(&self) -> impl Iterator<Item = &Table> {
        [&self.cube].into_iter().chain(&self.layers).chain(&self.tables)
    }

    pub fn describe(&self) -> Value {
        let cube = self.cube.reader.metadata();
        let arrays = self.arrays().map(|array| describe_array(array, self.layers.contains(array)));
        let grid = (cube.grid.as_ref()).map(
            |grid| json!({"transform": grid.transform, "epsg": grid.crs.epsg, "wkt": grid.crs.wkt}),
        );
        json!({
            "arrays": Vec::from_iter(arrays), "grid": grid,
            "wavelengths": cube.wavelengths, "wavelength_units": cube.wavelength_units,
            "fwhm": cube.fwhm, "good_bands": cube.good_bands, "band_names": cube.band_names,
            "band_tags": formats::band_tag_keys(&cube.band_tags), "unread": cube.unread,
        })
    }
}

fn describe_array(array: &Table, is_layer: bool) -> Value {
    let metadata = array.reader.metadata();
    let granule = array.reader.granule();
    // Those along which it is served, whatever its dimensions are called.
    let axes = match array.dimensions.len() {
        1 if is_layer => &["bands"],
        count => &["bands", "lines", "samples"][3 - count..],
    };
    json!({
        "name": array.name, "dimensions": array.dimensions, "type": metadata.data_type,
        "is_layer": is_layer, "axes": axes,
        "shape": metadata.shape, "granule": granule, "no_data": no_data(metadata),
        "gains": formats::effective_gains(metadata),
        "offsets": metadata.offsets, "units": metadata.units, "keys": metadata.keys,
    })
}

/// As the samples hold it, and as text, since JSON has no NaN or infinity.
fn no_data(metadata: &Metadata) -> Option<String> {
    with_number!(metadata.data_type, T => {
        T::declared(metadata.no_data?).map(|value| value.to_string())
    })
}

fn table(name: &str, dimensions: &[&str], reader: Box<dyn CubeReader>) -> Table {
    let dimensions = dimensions.iter().map(|&name| name.into()).collect();
    Table { name: name.into(), dimensions, reader: reader.into() }
}

/// Those that a repaired cube has, inside its file or beside it.
fn layers(cube: &Input) -> Result<Vec<Table>> {
    let file = &cube.files[0];
    let metadata = cube.reader.metadata();
    let mut found = formats::open_layers(cube)?;
    match found.first() {
        None if metadata.keys.iter().any(|(key, _)| key == "swathmend") => {
            tracing::warn!("{file} was repaired, but comes without quality layers");
        }
        Some(flags) if flags.input.reader.metadata().shape != metadata.shape => {
            tracing::warn!(
                "the quality layers beside {file} are of another shape, and are left out"
            );
            found.clear();
        }
        _ => {}
    }
    Ok(Vec::from_iter(found.into_iter().map(|layer| Table {
        name: layer.name.into(),
        dimensions: layer.dimensions,
        reader: layer.input.reader.into(),
    })))
}
