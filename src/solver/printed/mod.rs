//! The paper's methods as printed, and those that it compares with. Each learns from one tile.

mod comparators;
mod interpolate;
mod lrs;
mod network;
mod problem;
mod steps;
mod subspace;
mod task;
#[cfg(test)]
mod tests;
mod tile;
mod uncertainty;

pub use lrs::{Observer, Snapshot};
pub use steps::{Printed, SigmaFactors};
