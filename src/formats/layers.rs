//! Opens the quality layers of one of our outputs, inside it or beside it.

use super::envi::header::canonical;
use super::geo::map_info;
use super::names::{LAYERS, LAYERS_SUFFIX, OURS};
use super::redescribed::redescribed;
use super::tree::{Chosen, Tree};
use super::{Input, Location, OpenOptions, hdf5, zarr};
use crate::cube::{Error, Result};

/// The one layer that is a list, with a figure for each band.
pub const BY_BAND: &str = "denoised_uncertainty";

pub struct Layer {
    pub name: &'static str,
    /// The names of its axes. One on the bands and another axis has a line for each band.
    pub dimensions: Vec<String>,
    pub input: Input,
}

impl Layer {
    pub fn is_on_pixels(&self) -> bool {
        self.dimensions.ends_with(&["y".into(), "x".into()])
    }
}

/// Opens the layer that `--variable` names, beside an output that holds one array.
pub fn open_beside(cube: &Input, options: &OpenOptions) -> Result<Input> {
    let layers = cube.files[0].suffixed(LAYERS_SUFFIX);
    if !exists(&layers) {
        let name = options.variable.as_deref().unwrap_or_default();
        return Err(Error::refused(format!(
            "--variable is `{name}`, but it holds one array, and has no quality layers in {layers}"
        )));
    }
    let opened =
        zarr::read_tree(&layers).and_then(|mut tree| open(&mut tree, &layers, cube, options));
    opened.map_err(|error| error.context(&layers))
}

/// An output that holds one array, with the tables that lie among its layers.
pub fn with_tables_beside(cube: Input) -> Result<Input> {
    let place = cube.files[0].suffixed(LAYERS_SUFFIX);
    // The cube is whole without them, and a call that needs the layers reports their faults.
    let Some(Ok(mut tree)) = exists(&place).then(|| zarr::read_tree(&place)) else {
        return Ok(cube);
    };
    tree.name = place.to_string();
    let mut metadata = cube.reader.metadata().clone();
    tree.add_tables_of_absent_cube(&mut metadata);
    let stored_mask = tree.own_mask(metadata.shape)?;
    let has_mask = stored_mask.is_some();
    let mask = cube.mask.or(stored_mask);
    let mut files = cube.files;
    files.extend((!metadata.tables.is_empty() || has_mask).then_some(place));
    Ok(Input { reader: redescribed(cube.reader, metadata), format: cube.format, files, mask })
}

/// None, unless `cube` is one of our outputs.
pub fn open_all(cube: &Input) -> Result<Vec<Layer>> {
    let own = &cube.files[0];
    let beside = cube.files[0].suffixed(LAYERS_SUFFIX);
    let (place, tree) = match (cube.format, own) {
        ("Zarr", _) => (own, zarr::read_tree(own)),
        ("NetCDF-4", Location::Local(path)) => (own, hdf5::read_tree(path)),
        _ if exists(&beside) => (&beside, zarr::read_tree(&beside)),
        _ => return Ok(Vec::new()),
    };
    let mut tree = tree.map_err(|error| error.context(place))?;
    let mut layers = Vec::new();
    for name in LAYERS.into_iter().chain([BY_BAND]) {
        let found = tree.variables.iter().find(|variable| variable.path == name);
        let Some(dimensions) = found.filter(|_| tree.is_ours()).map(|it| it.dimensions.clone())
        else {
            continue;
        };
        let axes = ["band", "y,x", "band,y,x"].get(dimensions.len().wrapping_sub(1));
        let options =
            OpenOptions { variable: Some(name.into()), axes: axes.map(|it| it.to_string()) };
        let input = open(&mut tree, place, cube, &options).map_err(|error| error.context(place))?;
        layers.push(Layer { name, dimensions, input });
    }
    Ok(layers)
}

/// Puts the layer where the `cube` lies, and says who made it.
fn open(tree: &mut Tree, place: &Location, cube: &Input, options: &OpenOptions) -> Result<Input> {
    let Chosen { array, axes, mut metadata, .. } = tree.choose(options, None)?;
    let of_cube = cube.reader.metadata();
    let is_on_pixels = metadata.shape.region() == of_cube.shape.region();
    let is_passed_on = |(key, _): &&(String, String)| {
        key.starts_with(OURS) || is_on_pixels && map_info::KEYS.contains(&canonical(key).as_str())
    };
    metadata.keys.extend(of_cube.keys.iter().filter(is_passed_on).cloned());
    metadata.tables.clear();
    metadata.grid = of_cube.grid.clone().filter(|_| is_on_pixels);
    let reader = array.into_reader(axes, metadata, place.to_string());
    let others = cube.files.iter().filter(|file| *file != place);
    let files = [place].into_iter().chain(others).cloned().collect();
    Ok(Input { reader, format: "Zarr", files, mask: None })
}

fn exists(layers: &Location) -> bool {
    matches!(layers, Location::Local(path) if path.exists())
}
