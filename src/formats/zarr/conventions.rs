//! The arrays of a Zarr output, labelled by the CF conventions.

use serde_json::{Value, json};

use super::grid_mapping::map_coordinates;
use super::node::{Attributes, Node, Version};
use crate::cube::{DataType, Metadata, Shape, Table, Validity};
use crate::formats::BandLayer;
use crate::formats::array::held_no_data;
use crate::formats::envi::meaning::{effective_gains, leftovers};
use crate::formats::names::GRID_MAPPING;
use crate::formats::tree::{self, attribute_name};

/// The cube's chunks are small, so that a patch or a band can be read without much else.
const CUBE_CHUNK_BYTES: usize = 4 << 20;
const CUBE_CHUNK_SAMPLES: usize = 256;
/// The layers' chunks are large, because they are nearly empty and each file has to be synced.
const LAYER_CHUNK_BYTES: usize = 32 << 20;
/// The tables that are coordinates of the cube. PRISMA L1 has a pair for each detector.
const PLACES: [&str; 6] =
    ["lat", "lon", "latitude", "longitude", "latitude_vnir", "longitude_vnir"];

/// Describes the arrays that go with one cube.
pub struct Describer<'a> {
    pub metadata: &'a Metadata,
    pub strip_lines: usize,
    pub version: Version,
    /// Whether the group holds the cube, or only what goes with it.
    pub with_cube: bool,
}

impl Describer<'_> {
    pub fn cube(&self, with_quality: bool) -> Node {
        let metadata = self.metadata;
        let mut node =
            self.image("cube", metadata.data_type, CUBE_CHUNK_SAMPLES, Some(CUBE_CHUNK_BYTES));
        let (gain, offset) = uniform_scaling(metadata).unwrap_or_default();
        node.no_data = held_no_data(metadata);
        node.attributes.extend(
            leftovers(metadata).into_iter().map(|(key, value)| (attribute_name(key), value.into())),
        );
        node.label(json!({
            "units": metadata.units, "band_names": metadata.band_names,
            "scale_factor": gain, "add_offset": offset,
            "ancillary_variables": with_quality.then_some("flags uncertainty"),
        }));
        node.label(validity(metadata));
        node
    }

    /// `flags`, `uncertainty` and `filled`.
    pub fn layers(&self, denoised: bool) -> [Node; 3] {
        let samples = self.metadata.shape.samples;
        let mut flags = self.image("flags", DataType::Uint8, samples, Some(LAYER_CHUNK_BYTES));
        flags.label(json!({
                "long_name": "origin of each sample", "flag_values": [0, 1, 2, 3, 4],
                "flag_meanings": "measured filled_from_bands filled_from_neighbours damaged_and_left outside_swath",
                "denoised": denoised.then_some(true),
            }),
        );
        let mut uncertainty =
            self.image("uncertainty", DataType::Float32, samples, Some(LAYER_CHUNK_BYTES));
        uncertainty.label(self.deviation("standard deviation of each fill"));
        let mut filled = self.image("filled", DataType::Uint16, samples, None);
        filled.label(json!({"long_name": "number of filled bands", "units": "1"}));
        [flags, uncertainty, filled]
    }

    pub fn denoised_sigma(&self) -> Node {
        let samples = self.metadata.shape.samples;
        let mut node =
            self.image("denoised_sigma", DataType::Float32, samples, Some(2 * CUBE_CHUNK_BYTES));
        node.label(self.deviation("standard deviation of each denoised or filled sample"));
        node
    }

    pub fn denoised_uncertainty(&self, figures: &[f32]) -> (Node, Vec<u8>) {
        let labels = self.deviation("standard deviation of a typical denoised measured sample");
        Node::list(
            "denoised_uncertainty",
            "band",
            DataType::Float32,
            bytemuck::cast_slice(figures),
            labels,
        )
    }

    /// The lists along one axis, and the grid mapping, each with its values.
    pub fn coordinates(&self) -> Vec<(Node, Vec<u8>)> {
        let metadata = self.metadata;
        let units = &metadata.wavelength_units;
        let uneven = self.with_cube && uniform_scaling(metadata).is_none();
        let along_bands = [
            (
                "wavelength",
                metadata.wavelengths.as_ref(),
                json!({"standard_name": "radiation_wavelength", "units": units}),
            ),
            (
                "fwhm",
                metadata.fwhm.as_ref(),
                json!({"long_name": "full width at half maximum", "units": units}),
            ),
            (
                "data_gain",
                metadata.gains.as_ref().filter(|_| uneven),
                json!({"long_name": "factor on the stored samples"}),
            ),
            (
                "data_offset",
                metadata.offsets.as_ref().filter(|_| uneven),
                json!({"long_name": "term added after the gain"}),
            ),
        ];
        let mut lists: Vec<_> = along_bands
            .into_iter()
            .filter_map(|(name, values, labels)| Some(Node::floats(name, "band", values?, labels)))
            .collect();
        if let Some(good) = &metadata.good_bands {
            let marks: Vec<_> = good.iter().map(|&good| u8::from(good)).collect();
            let labels = json!({"flag_values": [0, 1], "flag_meanings": "bad_band good_band"});
            lists.push(Node::list("good_wavelengths", "band", DataType::Uint8, &marks, labels));
        }
        lists.extend(metadata.grid.iter().flat_map(|grid| map_coordinates(grid, metadata.shape)));
        lists
    }

    pub fn table(&self, table: &Table) -> Node {
        let metadata = table.reader.metadata();
        let Shape { lines, samples, .. } = metadata.shape;
        let skipped = 3 - table.dimensions.len();
        let mut node = Node {
            name: table.name.clone(),
            data_type: metadata.data_type,
            dimensions: table.dimensions.clone(),
            dims: table.lengths(),
            chunk: [
                1,
                even_part(lines, CUBE_CHUNK_BYTES / (samples * metadata.data_type.size())),
                samples,
            ][skipped..]
                .into(),
            no_data: held_no_data(metadata),
            attributes: metadata
                .keys
                .iter()
                .map(|(key, value)| (table_attribute(key), restored(value)))
                .collect(),
        };
        let (gain, offset) = uniform_scaling(metadata).unwrap_or_default();
        node.label(json!({"units": metadata.units, "scale_factor": gain, "add_offset": offset}));
        node.label(validity(metadata));
        node
    }

    /// An array on the cube's pixels. With a size for its chunks it has bands too.
    fn image(
        &self,
        name: &str,
        data_type: DataType,
        chunk_samples: usize,
        chunk_bytes: Option<usize>,
    ) -> Node {
        let metadata = self.metadata;
        let Shape { lines, samples, bands } = metadata.shape;
        let chunk_lines = self.strip_lines.min(lines);
        let chunk_samples = even_part(samples, chunk_samples);
        let chunk_bands = chunk_bytes.map(|bytes| {
            even_part(bands, bytes / (chunk_lines * chunk_samples * data_type.size()))
        });
        let skipped = usize::from(chunk_bands.is_none());
        let mut node = Node {
            name: name.into(),
            data_type,
            dimensions: ["band", "y", "x"].map(String::from)[skipped..].into(),
            dims: [bands, lines, samples][skipped..].into(),
            chunk: [chunk_bands.unwrap_or(1), chunk_lines, chunk_samples][skipped..].into(),
            no_data: None,
            attributes: Attributes::new(),
        };
        let is_on_pixels = |table: &&Table| table.dimensions == ["y", "x"];
        let tables = metadata.tables.iter().filter(is_on_pixels).map(|table| table.name.as_str());
        let coordinates = [
            ("wavelength", skipped == 0 && metadata.wavelengths.is_some()),
            ("fwhm", skipped == 0 && metadata.fwhm.is_some()),
            (GRID_MAPPING, metadata.grid.is_some()),
        ];
        let coordinates = coordinates.iter().filter(|(_, present)| *present).map(|(name, _)| *name);
        let places = tables.filter(|name| PLACES.contains(&name.to_lowercase().as_str()));
        let coordinates: Vec<_> = coordinates.chain(places).collect();
        // GDAL, for which version 2 is written, looks for the system in an attribute of its own.
        let gdal_crs =
            metadata.grid.as_ref().filter(|_| self.version == Version::V2).and_then(|grid| {
                let url = grid.crs.epsg.map(
                    |code| json!({"url": format!("http://www.opengis.net/def/crs/EPSG/0/{code}")}),
                );
                url.or_else(|| Some(json!({"wkt": grid.crs.wkt.as_ref()?})))
            });
        node.label(json!({
            "coordinates": (!coordinates.is_empty()).then(|| coordinates.join(" ")),
            "grid_mapping": metadata.grid.as_ref().map(|_| GRID_MAPPING), "_CRS": gdal_crs,
        }));
        node
    }

    /// A standard deviation is stored in the cube's units, so it takes the cube's gain.
    fn deviation(&self, long_name: &str) -> Value {
        let gain = uniform_scaling(self.metadata).and_then(|(gain, _)| gain).map(f64::abs);
        json!({"long_name": long_name, "units": self.metadata.units, "scale_factor": gain})
    }
}

/// The layer as one chunk, with its values.
pub fn band_layer(layer: &BandLayer) -> (Node, Vec<u8>) {
    let values = layer.values.as_slice().expect("a layer is in standard layout");
    let labels = json!({"long_name": layer.long_name});
    let bytes = bytemuck::cast_slice(values);
    let (node, bytes) = Node::list(layer.name, "band", DataType::Float32, bytes, labels);
    let dimensions = vec!["band".into(), layer.axis.into()];
    let dims = layer.values.shape().to_vec();
    (Node { dimensions, chunk: dims.clone(), dims, ..node }, bytes)
}

/// The numbers of an attribute that was kept as text, if they spell that text again.
fn restored(text: &str) -> Value {
    let is_list = text.starts_with('{');
    let json = text.replace('{', "[").replace('}', "]");
    let is_number = |item: &Value| item.is_number();
    match serde_json::from_str::<Value>(&json) {
        Ok(Value::Array(items)) if is_list && items.iter().all(is_number) => items.into(),
        Ok(Value::Number(number)) if number.to_string() == text => number.into(),
        _ => text.into(),
    }
}

/// CF's attributes for the values that are no measurements, besides the no-data value.
fn validity(metadata: &Metadata) -> Value {
    let Validity { missing_values, least, most, .. } = &metadata.validity;
    let typed =
        |values: &[f64]| match tree::TreeAttributes::typed_value(values.into(), metadata.data_type)
        {
            Value::Array(mut values) if values.len() < 2 => values.pop().unwrap_or_default(),
            list => list,
        };
    let mut labels = match (*least, *most) {
        (Some(least), Some(most)) => json!({"valid_range": typed(&[least, most])}),
        _ => json!({"valid_min": typed(least.as_slice()), "valid_max": typed(most.as_slice())}),
    };
    labels["missing_value"] = typed(missing_values);
    labels
}

/// A lookup table's own grid keeps the names that EMIT gives it.
fn table_attribute(key: &str) -> String {
    if ["geotransform", "spatial_ref"].contains(&key) {
        key.into()
    } else {
        attribute_name(key.into())
    }
}

/// The gain and the offset, if all bands share them, as CF requires.
pub fn uniform_scaling(metadata: &Metadata) -> Option<(Option<f64>, Option<f64>)> {
    let shared = |values: Option<&Vec<f64>>, neutral: f64| match values.map(Vec::as_slice) {
        Some([first, rest @ ..]) => {
            rest.iter().all(|value| value == first).then_some((*first != neutral).then_some(*first))
        }
        _ => Some(None),
    };
    shared(effective_gains(metadata).as_ref(), 1.0).zip(shared(metadata.offsets.as_ref(), 0.0))
}

/// The size of the fewest equal parts, of at most `most`, that cover `length`.
fn even_part(length: usize, most: usize) -> usize {
    length.div_ceil(length.div_ceil(most.max(1)))
}
