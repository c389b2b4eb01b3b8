//! What a file says about its cube.

use super::{DataType, Interleave, Shape};

/// Everything about a cube but its samples.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metadata {
    pub shape: Shape,
    pub data_type: DataType,
    /// The order that an ENVI copy of the cube gets.
    pub interleave: Interleave,
    pub no_data: Option<f64>,
    /// Band centres as the file gives them, in `wavelength_units`.
    pub wavelengths: Option<Vec<f64>>,
    pub wavelength_units: Option<String>,
    /// ENVI's `bbl`: false for a band that must feed no estimate of another.
    pub good_bands: Option<Vec<bool>>,
}

impl Metadata {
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
        let factor = if wavelengths.iter().all(|&centre| centre < 100.0) { 1000.0 } else { 1.0 };
        Some(wavelengths.iter().map(|centre| centre * factor).collect())
    }
}
