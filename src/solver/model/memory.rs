//! What a method asks of a GPU, and of the host to train.

use crate::cube::Shape;
use crate::solver::repair::training::effort::{CROP, Size, sample_pixels};
use crate::solver::repair::training::sample::PROBES;
use crate::solver::scene::point::GUIDE;
use crate::solver::settings::paper::{DenoiserKind, TrainingSettings};
use crate::solver::settings::{Method, Settings};

/// Copies of a tile's cube in the problem, the loop, its temporaries and the uncertainty.
const CUBES: usize = 32;
/// Copies of the coefficient images in the priors: a few tensors of 25 values to a pixel.
const CODED: usize = 160;
/// Tensors that a network keeps of each of its channels for the backward pass.
const ACTIVATIONS: usize = 24;
/// Values in BM3D's stacks for each channel, which one search bounds, and in its distances.
const STACKED: usize = 6 * 256 * 32 * 16;
const DISTANCES: usize = 4 << 20;
/// A round of training: its pixels at most, how often it holds each of a small line's, and their
/// values with the copies that are made on the way to the device.
const EXAMPLE_PIXELS: usize = 800_000;
const REUSED: usize = 8;
const EXAMPLE_VALUES: usize = 80;

impl Settings {
    /// Whether a GPU solves its tiles sooner than the cores that feed it would alone.
    pub fn gains_from_gpu(&self) -> bool {
        self.denoise || self.method != Method::Fast
    }

    /// About how much device memory a tile adds to a batch, from a count of its tensors. A batch that
    /// proves too large is halved.
    pub fn device_bytes(&self, tile: Shape) -> u64 {
        let pixels = tile.lines * tile.samples;
        let printed = &self.printed;
        let values = if self.method.is_paper() {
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
            let large = if self.method == Method::Deep {
                Size::of(self.deep.effort).channels as usize
            } else {
                0
            };
            pixels * (CODED * self.fast.denoise.rank.min(tile.bands) + 8 * large)
        };
        (values * size_of::<f32>()) as u64
    }

    /// About how much the large networks' training adds on a line of so many `pixels`: memory where
    /// it runs on the host, and space in the work store.
    pub fn training_bytes(&self, pixels: usize) -> [u64; 2] {
        if self.method != Method::Deep || self.saved_model {
            return [0; 2];
        }
        let size = Size::of(self.deep.effort);
        let pixels = pixels.min(sample_pixels(self.deep.effort));
        let activations =
            size.batch * CROP * CROP * size.channels as usize * ACTIVATIONS * size.blocks;
        let examples = (REUSED * pixels).min(EXAMPLE_PIXELS) * EXAMPLE_VALUES;
        let stored =
            pixels * (GUIDE + PROBES + 1 + usize::from(self.denoise) * self.fast.denoise.rank);
        [activations + examples, stored].map(|values| (values * size_of::<f32>()) as u64)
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
