//! What every readable format offers: a description of its cube, and a reader of windows.

use std::fmt;
use std::sync::Arc;

use super::spectral_unit::{SpectralUnit, tidy};
use super::{Block, DataType, Interleave, Result, Shape, Window};

/// Everything about a cube but its samples.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metadata {
    /// The cube's size.
    pub shape: Shape,
    /// The type of its samples.
    pub data_type: DataType,
    /// The order that an ENVI copy of the cube gets.
    pub interleave: Interleave,
    /// The value that the file declares to mean "not measured".
    pub no_data: Option<f64>,
    /// Further ways in which it says so.
    pub validity: Validity,
    /// Band centres as the file gives them, in `wavelength_units`.
    pub wavelengths: Option<Vec<f64>>,
    /// The units of `wavelengths` and `fwhm`, as the file spells them.
    pub wavelength_units: Option<String>,
    /// Each band's full width at half maximum.
    pub fwhm: Option<Vec<f64>>,
    /// ENVI's `bbl`: false for a band that must feed no estimate of another.
    pub good_bands: Option<Vec<bool>>,
    /// A name for each band.
    pub band_names: Option<Vec<String>>,
    /// What else the file says of each band.
    pub band_tags: Vec<BandTag>,
    /// The units of the samples, once scaled.
    pub units: Option<String>,
    /// For each band, what a stored sample is multiplied by. A repair never applies it.
    pub gains: Option<Vec<f64>>,
    /// For each band, what is added after the gain.
    pub offsets: Option<Vec<f64>>,
    /// What a stored sample is divided by to give a reflectance of 0 to 1.
    pub reflectance_scale: Option<f64>,
    /// Where the pixels lie on a map.
    pub grid: Option<MapGrid>,
    /// The file's keys and values as they were typed. Where one says the same as a field above,
    /// an ENVI header repeats its spelling; where they differ, the field wins.
    pub keys: Vec<(String, String)>,
    /// The bytes before the samples of an ENVI file, where HySpex keeps its calibration.
    pub preamble: Vec<u8>,
    /// The arrays that came with the cube, such as locations, angles and times.
    pub tables: Vec<Table>,
    /// What the file holds beyond these fields. It reaches no output, and a warning names it.
    pub unread: Vec<String>,
}

/// Which stored values are measurements, besides that they are not the no-data value.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Validity {
    /// Other values that mean "not measured", such as CF's `missing_value`.
    pub missing_values: Vec<f64>,
    /// For each band, its own no-data value or NaN. It is empty unless the bands differ in that.
    pub by_band: Vec<f64>,
    /// The lowest measurement, as CF's `valid_min` gives it.
    pub least: Option<f64>,
    /// The highest.
    pub most: Option<f64>,
}

/// A named fact about bands, such as their solar irradiance.
#[derive(Clone, Debug, PartialEq)]
pub struct BandTag {
    /// One that lies in a domain of GDAL's is `DOMAIN:name`.
    pub name: String,
    /// For each band. It is empty where a band lacks the tag.
    pub values: Vec<String>,
}

/// A cube that can be read by windows, from several threads at once.
pub trait CubeReader: Send + Sync {
    fn metadata(&self) -> &Metadata;

    /// Reshapes `block` to the window, in the interleave that is cheapest to read, and fills it.
    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()>;

    /// The smallest box that costs no more than its own size to read: a chunk, or a row of a band.
    fn granule(&self) -> Shape;

    fn read(&self, window: &Window) -> Result<Block> {
        let mut block = Block::default();
        self.read_into(window, &mut block)?;
        Ok(block)
    }
}

/// A regular grid of pixels on a map.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct MapGrid {
    /// GDAL's geotransform. The corner of a pixel lies at `t[0] + sample * t[1] + line * t[2]`
    /// east and `t[3] + sample * t[4] + line * t[5]` north.
    pub transform: [f64; 6],
    /// The map's coordinate system.
    pub crs: Crs,
}

/// A coordinate system, in each of the forms that is known. With none, it is unknown.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Crs {
    /// Its code in the EPSG register.
    pub epsg: Option<u32>,
    /// Its well-known text.
    pub wkt: Option<String>,
    /// A GeoTIFF's own description of it, by key.
    pub geo_keys: Vec<(u16, GeoKey)>,
}

/// The value of one GeoTIFF key.
#[derive(Clone, Debug, PartialEq)]
pub enum GeoKey {
    /// A code.
    Code(u16),
    /// One number or several.
    Numbers(Vec<f64>),
    /// A name or a citation.
    Text(String),
}

/// An array beside the cube, such as EMIT's latitudes. It is read only when it is copied.
#[derive(Clone)]
pub struct Table {
    /// Its name in a Zarr output.
    pub name: String,
    /// The names of its axes, of which the cube's own are `band`, `y` and `x`. They are the last so
    /// many of its reader's bands, lines and samples.
    pub dimensions: Vec<String>,
    /// Its values.
    pub reader: Arc<dyn CubeReader>,
}

impl Table {
    /// Those of its axes.
    pub fn lengths(&self) -> Vec<usize> {
        let Shape { lines, samples, bands } = self.reader.metadata().shape;
        [bands, lines, samples][3 - self.dimensions.len()..].into()
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}({})", self.name, self.dimensions.join(", "))
    }
}

impl PartialEq for Table {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && Arc::ptr_eq(&self.reader, &other.reader)
    }
}

impl Metadata {
    /// A cube about which nothing more is known.
    pub fn new(shape: Shape, data_type: DataType) -> Self {
        Self { shape, data_type, ..Self::default() }
    }

    /// For each band, whether it is good. All are, unless the file says otherwise.
    pub fn band_is_good(&self) -> Vec<bool> {
        self.good_bands.clone().unwrap_or_else(|| vec![true; self.shape.bands])
    }

    /// Band centres in nanometres. Without units, values under 100 are taken as micrometres.
    pub fn nanometres(&self) -> Option<Vec<f64>> {
        let wavelengths = self.wavelengths.as_ref()?;
        let unit = SpectralUnit::of(self.wavelength_units.as_deref(), wavelengths)?;
        Some(wavelengths.iter().map(|&centre| unit.nanometres(centre)).collect())
    }

    /// Widths in nanometres, where the centres are known.
    pub(crate) fn widths_in_nanometres(&self) -> Option<Vec<f64>> {
        let unit = SpectralUnit::of(self.wavelength_units.as_deref(), self.wavelengths.as_ref()?)?;
        let bands = self.fwhm.as_ref()?.iter().zip(self.nanometres()?);
        Some(bands.map(|(width, centre)| width * unit.nanometres_at(centre)).collect())
    }

    /// Takes widths that may have other `units` than the centres, which must be set first.
    pub(crate) fn set_widths(&mut self, widths: Option<Vec<f64>>, units: Option<&str>) {
        let converted = || {
            let from = SpectralUnit::named(units?)?;
            let to =
                SpectralUnit::of(self.wavelength_units.as_deref(), self.wavelengths.as_ref()?)?;
            let bands = widths.as_ref().filter(|_| from != to)?.iter().zip(self.nanometres()?);
            let width = |(width, at)| tidy(width * from.nanometres_at(at) / to.nanometres_at(at));
            Some(bands.map(width).collect())
        };
        self.fwhm = converted().or(widths);
    }

    /// Whether the cube lies on a map grid, so that its columns need not be the detector's.
    pub fn is_orthorectified(&self) -> bool {
        self.grid.is_some()
    }
}
