//! The library's public surface. It is small because it has to be kept.

mod array;
mod file;
mod options;

pub use array::{Repaired, repair};
pub use file::{Cube, Outcome, run};
pub use options::Options;

/// Turns the axes `[line, sample, band]` into `[line, band, sample]`, and back.
const SWAP: [usize; 3] = [0, 2, 1];
