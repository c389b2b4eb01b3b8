//! The default method: one model of the scene, learned from a sample, and a quick pass over tiles.

pub mod estimates;
pub mod refine;
pub mod repair;
#[cfg(test)]
mod tests;

/// The pitch and overlap of its tiles.
pub const TILE_SIZE: (usize, usize) = (128, 8);
