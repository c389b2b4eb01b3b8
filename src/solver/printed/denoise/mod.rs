//! The plug-in denoisers. Each takes a stack of images, `[channel, line, sample]`.

mod bm3d;
mod non_local_means;

use serde::{Deserialize, Serialize};
use tch::Tensor;

pub use bm3d::Bm3dSettings;
pub use non_local_means::NonLocalMeansSettings;

use super::PrintedSettings;

/// Stands in for the proximal step of a prior.
pub trait Denoiser {
    /// `strength` is the prior's weight times the step size, which a Gaussian denoiser takes for
    /// the variance of the noise. At zero the images stay as they are.
    fn denoise(&self, images: &Tensor, strength: f64) -> Tensor;
}

/// Which denoiser a method plugs in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DenoiserKind {
    Bm3d,
    NonLocalMeans,
    SoftThreshold,
}

impl DenoiserKind {
    /// Non-local means takes its weights from `guide`, once.
    pub(super) fn build(self, settings: &PrintedSettings, guide: &Tensor) -> Box<dyn Denoiser> {
        match self {
            Self::Bm3d => Box::new(settings.bm3d),
            Self::NonLocalMeans => {
                Box::new(non_local_means::NonLocalMeans::new(guide, &settings.non_local_means))
            }
            Self::SoftThreshold => Box::new(SoftThreshold),
        }
    }
}

/// The proximal step of the 1-norm, which makes PnP-ISTA plain ISTA.
pub struct SoftThreshold;

impl Denoiser for SoftThreshold {
    fn denoise(&self, images: &Tensor, strength: f64) -> Tensor {
        images - images.clamp(-strength, strength)
    }
}
