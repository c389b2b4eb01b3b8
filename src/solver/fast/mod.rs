//! The default method: one model of the scene, learned from a sample, and a quick pass over tiles.

mod denoised;
mod estimates;
mod prepared;
mod steps;
#[cfg(test)]
mod tests;

pub use steps::{Filling, NoiseRemoval};
