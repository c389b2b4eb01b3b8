//! Noise.

pub mod network;
pub mod rare;
pub mod refine;
