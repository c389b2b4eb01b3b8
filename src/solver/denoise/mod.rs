//! Noise.

pub mod network;
pub mod rare;
