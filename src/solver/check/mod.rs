//! The self-check: known samples are hidden under copies of the real damage, and repaired.
//!
//! That tells the user what error to expect, scales the standard deviations and sets the loop,
//! all without any ground truth.

mod elements;
mod gaps;
mod noise;
mod printed;
mod tally;

pub use elements::ElementCheck;
pub use gaps::GapCheck;
pub use noise::NoiseCheck;
pub use printed::PrintedCheck;
