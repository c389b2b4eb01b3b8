//! What a method asks of a GPU.

use super::settings::printed::{DenoiserKind, TrainingSettings};
use super::settings::{Method, Settings};
use crate::cube::Shape;

/// Copies of a tile's cube in the problem, the loop, its temporaries and the uncertainty.
const CUBES: usize = 32;
/// Copies of the coefficient images in the patch coder: a few tensors of 25 values to a pixel.
const CODED: usize = 160;
/// Tensors that a network keeps of each of its channels for the backward pass.
const ACTIVATIONS: usize = 24;
/// Values in BM3D's stacks for each channel, which one search bounds, and in its distances.
const STACKED: usize = 6 * 256 * 32 * 16;
const DISTANCES: usize = 4 << 20;

impl Settings {
    /// Whether a GPU solves its tiles sooner than the cores that feed it would alone.
    pub fn gains_from_gpu(&self) -> bool {
        self.denoise || self.method != Method::Fast
    }

    /// About how much device memory a tile adds to a batch, from a count of its tensors. A batch that
    /// proves too large is halved.
    pub fn device_bytes(&self, tile: Shape) -> u64 {
        let (pixels, printed) = (tile.lines * tile.samples, &self.printed);
        let values = if self.method.is_printed() {
            let rank = (printed.max_rank as usize).min(tile.bands);
            let window = self.training().map_or(0, |training| training.window);
            let network =
                self.training().map_or(0, |_| ACTIVATIONS * printed.unet.channels as usize);
            let channels = printed.dictionary.atoms.map_or(rank, |atoms| atoms as usize);
            let bm3d = if self.denoiser() == Some(DenoiserKind::Bm3d) {
                STACKED * channels + DISTANCES
            } else {
                0
            };
            pixels * (tile.bands * (CUBES + window) + network) + bm3d
        } else {
            pixels
                * (CODED * self.fast.denoise.rank.min(tile.bands) + 8 * self.fast.denoise.channels)
        };
        (values * size_of::<f32>()) as u64
    }

    fn training(&self) -> Option<TrainingSettings> {
        let printed = &self.printed;
        Some(match self.method {
            Method::LrsPnpDip => printed.lrs_pnp_dip.training,
            Method::LrsPnpDip1Lip => printed.lrs_pnp_dip_1lip.training,
            Method::DeepDecoder => printed.deep_decoder.training,
            Method::Dip => printed.dip.training,
            Method::DeepRed => printed.deep_red.training,
            Method::PnpDip => printed.pnp_dip.training,
            _ => return None,
        })
    }

    fn denoiser(&self) -> Option<DenoiserKind> {
        let printed = &self.printed;
        Some(match self.method {
            Method::LrsPnp => printed.lrs_pnp.admm.denoiser,
            Method::LrsPnpDip => printed.lrs_pnp_dip.admm.denoiser,
            Method::LrsPnpDip1Lip => printed.lrs_pnp_dip_1lip.admm.denoiser,
            Method::DeepRed => printed.deep_red.admm.denoiser,
            Method::PnpDip => printed.pnp_dip.admm.denoiser,
            Method::Fasthyin => printed.fasthyin.denoiser,
            _ => return None,
        })
    }
}
