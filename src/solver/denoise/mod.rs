//! Noise.

mod blur;
pub mod deviation;
pub mod network;
mod rare;
pub mod refine;
pub mod restore;
mod weak;
