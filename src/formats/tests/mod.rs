//! Tests of whole files, each of which the test makes.

mod crashes;
mod delivery;
mod envi;
pub mod exchange;
mod hdf5;
mod layers;
pub mod matlab;
pub mod products;
mod round_trip;
pub mod tiff;
mod zarr;

use std::fs;
use std::path::PathBuf;

use ndarray::Array3;

use super::{Conversion, Encoding, Input, Location, OpenOptions, open, save};
use crate::cube::{
    Block, Crs, DataType, ErrorKind, Interleave, MapGrid, Metadata, Number, Result, Shape,
};

/// No two axes are equally long, so that a mix-up shows.
pub const SHAPE: Shape = Shape { lines: 7, samples: 5, bands: 3 };

/// A scratch folder.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn at(&self, name: &str) -> Location {
        Location::Local(self.path(name))
    }

    pub fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_slice(&self.bytes(name)).unwrap()
    }

    fn names(&self) -> Vec<String> {
        let entries = self.0.path().read_dir().unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    pub fn open(&self, name: &str) -> Result<Input> {
        open(&self.at(name), &OpenOptions::default())
    }

    fn open_with(&self, name: &str, variable: &str, axes: &str) -> Result<Input> {
        let given = |text: &str| (!text.is_empty()).then(|| text.into());
        open(&self.at(name), &OpenOptions { variable: given(variable), axes: given(axes) })
    }

    fn metadata(&self, name: &str) -> Metadata {
        self.open(name).unwrap().reader.metadata().clone()
    }

    /// Saves [`cube`] with this metadata.
    pub fn save(&self, name: &str, metadata: &Metadata) {
        save(&self.at(name), metadata, &Block::from_array(cube().view(), Interleave::Bil)).unwrap();
    }

    fn convert(&self, from: &str, to: &str) -> Vec<String> {
        self.convert_to(from, to, 3).unwrap()
    }

    fn convert_to(&self, from: &str, to: &str, zarr_format: u8) -> Result<Vec<String>> {
        let encoding = Encoding { zarr_format, ..Encoding::default() };
        let how = Conversion { encoding, overwrite: true, ..Conversion::default() };
        Ok(super::convert(&self.at(from), &self.at(to), &how)?.warnings)
    }
}

/// Indexed `[line, band, sample]`. A value's digits tell its place.
pub fn cube() -> Array3<i16> {
    Array3::from_shape_fn(SHAPE.dim(), |(line, band, sample)| {
        (1000 * line + 100 * band + sample) as i16
    })
}

/// The values of [`cube`], with its axes stored in this order.
pub fn stored(axes: [usize; 3]) -> Vec<i16> {
    cube().permuted_axes(axes).iter().copied().collect()
}

pub fn little_endian(values: &[i16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

/// Metadata of [`cube`] with something in every field that all formats but NPY can hold.
pub fn described() -> Metadata {
    Metadata {
        no_data: Some(-9999.0),
        // Two detectors overlap.
        wavelengths: Some(vec![0.99, 1.01, 0.97]),
        wavelength_units: Some("Micrometers".into()),
        fwhm: Some(vec![0.005, 0.006, 0.01]),
        good_bands: Some(vec![true, false, true]),
        band_names: Some(["<a>", "b & \"c\"", "канал"].map(String::from).into()),
        units: Some("µW/cm²/nm/sr".into()),
        gains: Some(vec![0.5, 0.25, 2.0]),
        offsets: Some(vec![1.0, 0.0, -1.0]),
        grid: Some(MapGrid {
            transform: [5e5, 2.0, 0.0, 4e6, 0.0, -3.0],
            crs: Crs { epsg: Some(32611), ..Crs::default() },
        }),
        keys: vec![
            ("Operator Note".into(), "<script>$x &amp; 'y'".into()),
            ("coordinates".into(), "{1, 2}".into()),
        ],
        ..Metadata::new(SHAPE, DataType::Int16)
    }
}

#[track_caller]
fn values<T: Number>(input: Result<Input>) -> Array3<T> {
    let reader = input.unwrap().reader;
    reader.read(&reader.metadata().shape.whole()).unwrap().view::<T>().to_owned()
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T>, words: &[&str]) {
    let error = outcome.err().expect("it is refused");
    assert_eq!(error.kind(), ErrorKind::Refused, "{error}");
    words
        .iter()
        .for_each(|word| assert!(error.to_string().contains(word), "{word:?} is not in: {error}"));
}
