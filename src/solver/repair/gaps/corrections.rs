//! What the large network changes in gap pixels, once the stencils have filled them.

use ndarray::{Array1, Array2};

/// How far a correction looks, and how many pixels that is.
pub const CORRECTION_REACH: i32 = 3;
pub const CORRECTED: usize = (2 * CORRECTION_REACH as usize + 1).pow(2);

/// Each array has a row for each stencil.
#[derive(Clone)]
pub struct GapCorrections {
    /// On the pixel's differences from those around it, in every band.
    pub weights: Array2<f32>,
    /// Added to its guide components. Absent where the loop runs on other images.
    pub shifts: Option<Array2<f32>>,
    /// The expected length of its error over all bands, in the guide's units.
    pub errors: Array1<f32>,
    /// How much of the three is used.
    pub share: f32,
}
