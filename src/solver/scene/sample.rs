//! The part of a line that is learned from.

use ndarray::Array2;

use crate::cube::{PixelMap, Tile};

/// What the survey found.
pub struct Sample {
    /// The tiles of the sampled regions.
    pub patches: Vec<Tile>,
    /// For each patch, the pixels that copy another, which stay out of learning and the self-check.
    pub duplicates: Option<Vec<Array2<bool>>>,
    /// The whole line's pixels.
    pub pixels: PixelMap,
    pub band_is_good: Vec<bool>,
}
