//! The method and its constants.

pub mod fast;

use serde::{Deserialize, Serialize};

use self::fast::FastSettings;
use crate::solver::printed::PrintedSettings;

/// Everything that decides a solver's result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub method: Method,
    pub denoise: bool,
    pub seed: u64,
    pub fast: FastSettings,
    pub printed: PrintedSettings,
}

/// A way to repair a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Fast,
    LrsPnp,
    LrsPnpDip,
    #[serde(rename = "lrs-pnp-dip-1lip")]
    #[value(name = "lrs-pnp-dip-1lip")]
    LrsPnpDip1Lip,
    DeepDecoder,
    Dip,
    DeepRed,
    PnpDip,
    Lrtv,
    Fasthyin,
}
