//! The elements' corrections while they are estimated.

use ndarray::Array2;

/// An element's gain is corrected by at most this factor either way.
pub const MOST_GAIN: f64 = 2.0;

/// A sample is corrected to `gain × measured + offset`. Both are indexed `[column, band]`.
pub struct ElementCorrections {
    pub gains: Array2<f64>,
    pub offsets: Array2<f64>,
}
