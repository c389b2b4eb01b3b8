//! Estimates stripes from a sample of the sensor's frames.
//!
//! A stripe shows in the column means of what a pixel's other bands cannot predict. What lies
//! inside the signal's own subspace, such as a whole column's gain, comes from robust differences
//! between similar neighbouring pixels. Nothing is corrected unless both halves of the track agree
//! on it, which leaves a clean scene alone.
//!
//! Arrays of three axes are indexed `[frame, column, band]` here, so that a spectrum is in one
//! piece, and those of two `[column, band]`. Stripes along lines are the same with frames and
//! columns swapped.

mod column_gains;
mod correction;
mod dark_ground;
mod estimates;
mod gather;
mod inspection;
mod joins;
mod lasting_ground;
mod profiles;
mod sample;
mod shifts;
mod slopes;
mod strength;
mod transients;

pub use correction::{FlatField, LineCorrections};
pub use gather::Gatherer;
pub use inspection::{Inspection, SpectralStep};
pub use sample::FrameSample;
