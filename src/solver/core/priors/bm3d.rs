//! BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007), with both its stages.
//!
//! Similar blocks are stacked and shrunk together, under a Haar transform across the stack. The
//! first stage thresholds the blocks' wavelets. The second is a Wiener filter of their cosines,
//! with the first's result as its pilot. As in colour BM3D, one channel groups for all.
//!
//! Every stack has the greatest height, and its transform ignores the blocks that are too unlike.
//! So no shape depends on the data, and nothing waits for the device.

use tch::kind::FLOAT_CPU;
use tch::{Device, Kind, Tensor};

use super::denoiser::Denoiser;
use crate::solver::core::nn::tensors::{sum_over, upload};
use crate::solver::settings::paper::Bm3dSettings;

/// The first stage keeps coefficients above this many standard deviations.
const HARD_THRESHOLD: f64 = 2.7;
/// The shape of the window that fades each block towards its border.
const KAISER_BETA: f64 = 2.0;
/// Reference blocks along each side of one search, which bounds memory on a large image.
const SEARCH_SIDE: usize = 16;
/// Keeps the division by the noise finite.
const LEAST_STRENGTH: f64 = 1e-12;

pub struct Bm3d {
    image: [i64; 2],
    /// It shrinks to fit an image that is smaller.
    block: [i64; 2],
    window: Tensor,
    searches: Vec<Search>,
    thresholding: Stage,
    wiener: Stage,
}

struct Stage {
    /// From a block's pixels to its frequencies.
    transform: Tensor,
    /// For each number of similar blocks, the Haar transform of the greatest power of two of them,
    /// padded with zeros to the most that a group may have.
    stacking: Tensor,
    /// The largest mean square distance to the reference, in variances of the noise.
    within: f64,
}

/// Some reference blocks, and the blocks that any of them may match.
struct Search {
    references: Tensor,
    candidates: Tensor,
    /// Along the lines and along the samples, `[reference, candidate]`: whether it is out of reach.
    far: [Tensor; 2],
}

impl Denoiser for Bm3d {
    fn denoise(&self, images: &Tensor, strength: &Tensor) -> Tensor {
        let sigma = strength.clamp_min(LEAST_STRENGTH).sqrt();
        let noisy = images / &sigma;
        let leader = images.var_dim([2, 3].as_slice(), false, true).argmax(1, true);
        let threshold = |pilot: Tensor| pilot.abs().gt(HARD_THRESHOLD).to_kind(Kind::Float);
        let basic = self.filter(&self.thresholding, [&noisy, &noisy], &leader, threshold);
        let wiener = |pilot: Tensor| 1.0 - (pilot.square() + 1.0).reciprocal();
        let clean = self.filter(&self.wiener, [&noisy, &basic], &leader, wiener) * sigma;
        clean.where_self(&strength.gt(0), images)
    }
}

impl Bm3d {
    /// For images of the lines and samples of `like`, on its device.
    pub fn new(like: &Tensor, settings: &Bm3dSettings) -> Self {
        let device = like.device();
        let image = [2, 3].map(|axis| like.size()[axis]);
        let block = image.map(|side| side.min(settings.block));
        let [tall, wide] = block.map(|side| {
            // On a GPU it would be compiled at run time, by a library that may be absent.
            Tensor::kaiser_window_beta(side, false, KAISER_BETA, FLOAT_CPU).to(device)
        });
        let positions = [0, 1].map(|axis| image[axis] - block[axis] + 1);
        let [down, across] = positions.map(|count| runs(count, settings, device));
        let pairs = down.iter().flat_map(|down| across.iter().map(move |across| [down, across]));
        let search = |runs: [&[Tensor; 2]; 2]| {
            let [references, candidates] = [0, 1]
                .map(|part| (runs[0][part].unsqueeze(1) * positions[1] + &runs[1][part]).view(-1));
            let far =
                runs.map(|[own, near]| (own.unsqueeze(1) - near).abs().gt(settings.search_radius));
            Search { references, candidates, far }
        };
        let stage = |transform: fn(i64, Device) -> Tensor, most: i64, within: f64| {
            let [down, across] = block.map(|side| transform(side, Device::Cpu));
            Stage {
                transform: down.kron(&across).to(device),
                stacking: stacking(most).to(device),
                within,
            }
        };
        Self {
            image,
            block,
            window: tall.kron(&wide),
            searches: pairs.map(search).collect(),
            thresholding: stage(wavelet_transform, 16, 5.0),
            wiener: stage(cosine_transform, 32, 0.7),
        }
    }

    /// Collaborative filtering of images whose noise has unit variance. `gain` turns the pilot's
    /// coefficients into factors for the noisy ones.
    fn filter(
        &self,
        stage: &Stage,
        images: [&Tensor; 2],
        leader: &Tensor,
        gain: impl Fn(Tensor) -> Tensor,
    ) -> Tensor {
        let [noisy, pilot] = images.map(|images| self.blocks(images).matmul(&stage.transform.tr()));
        let (tiles, blocks, channels, area) = noisy.size4().expect("blocks have four axes");
        let matched = pilot.take_along_dim(leader, 2).squeeze_dim(2).to_kind(Kind::Double);
        let first_blocks =
            Tensor::arange(tiles, (Kind::Int64, noisy.device())).view([-1, 1, 1]) * blocks;
        let [noisy, pilot] = [noisy, pilot].map(|spectra| spectra.view([tiles * blocks, -1]));
        let mut sums = noisy.zeros_like();
        let mut weights = noisy.narrow(1, 0, channels).zeros_like();
        for search in &self.searches {
            let (members, haar) = search.groups(&matched, stage);
            let members = (members + &first_blocks).view(-1);
            let height = haar.size()[1];
            let stacked = |spectra: &Tensor| {
                let stacks = spectra.index_select(0, &members).view([-1, height, channels * area]);
                haar.bmm(&stacks).view([-1, height, channels, area])
            };
            let mut gains = gain(stacked(&pilot));
            // Keeping a group's mean makes the result independent of the image's offset.
            _ = gains.select(3, 0).select(1, 0).fill_(1.0);
            let trust = sum_over(&sum_over(&gains.square(), &[1]), &[3]).reciprocal();
            gains *= &trust;
            gains *= stacked(&noisy);
            let estimates = haar.transpose(1, 2).bmm(&gains.flatten(2, 3));
            let is_member = haar.select(1, 0).sign().unsqueeze(2);
            _ = sums.index_add_(0, &members, &estimates.flatten(0, 1));
            _ = weights.index_add_(0, &members, &(is_member * trust.squeeze_dim(3)).flatten(0, 1));
        }
        let sums = sums.view([tiles, blocks, channels, area]).matmul(&stage.transform);
        self.overlap(&sums) / self.overlap(&weights.view([tiles, blocks, channels, 1]))
    }

    /// Every block, indexed `[tile, block, channel, pixel]`.
    fn blocks(&self, images: &Tensor) -> Tensor {
        let windows = images.unfold(2, self.block[0], 1).unfold(3, self.block[1], 1);
        windows.permute([0, 2, 3, 1, 4, 5]).flatten(4, 5).flatten(1, 2).contiguous()
    }

    /// Adds up blocks under the window.
    fn overlap(&self, blocks: &Tensor) -> Tensor {
        let faded = (blocks * &self.window).flatten(2, 3).transpose(1, 2);
        faded.col2im(self.image, self.block, [1, 1], [0, 0], [1, 1])
    }
}

impl Search {
    /// The blocks nearest to each reference, `[tile, reference, member]`, and each group's transform.
    /// `spectra` are in double precision, since distances are small differences of large products.
    fn groups(&self, spectra: &Tensor, stage: &Stage) -> (Tensor, Tensor) {
        let [own, near] =
            [&self.references, &self.candidates].map(|at| spectra.index_select(1, at));
        let length = |blocks: &Tensor| sum_over(&blocks.square(), &[2]);
        let mut distances = (&own * -2.0).bmm(&near.transpose(1, 2));
        distances += length(&near).transpose(1, 2);
        let far = self.far[0].unsqueeze(1).unsqueeze(3).logical_or(&self.far[1].unsqueeze(1));
        _ = distances.masked_fill_(&far.view(&distances.size()[1..]), f64::INFINITY);
        let itself = self.references.unsqueeze(1).eq_tensor(&self.candidates);
        _ = distances.masked_fill_(&itself, f64::NEG_INFINITY);

        let height = 1 << stage.stacking.size()[1].min(self.candidates.size()[0]).ilog2();
        let (distances, nearest) = distances.topk(height, 2, false, true);
        let similar = (distances + length(&own)).le(stage.within * spectra.size()[2] as f64);
        let stacking = stage.stacking.narrow(1, 0, height).narrow(2, 0, height);
        let members = self.candidates.index_select(0, &nearest.view(-1)).view_as(&nearest);
        (members, stacking.index_select(0, &sum_over(&similar, &[2]).view(-1)))
    }
}

/// Along one axis: runs of reference positions, each with the positions that it may match.
fn runs(positions: i64, settings: &Bm3dSettings, device: Device) -> Vec<[Tensor; 2]> {
    let last = positions - 1;
    let radius = settings.search_radius;
    let references: Vec<i64> = (0..last).step_by(settings.step).chain([last]).collect();
    let run = |own: &[i64]| {
        let near = (own[0] - radius).max(0)..=(own[own.len() - 1] + radius).min(last);
        [own, &near.collect::<Vec<_>>()].map(|at| upload(at, device))
    };
    references.chunks(SEARCH_SIDE).map(run).collect()
}

fn stacking(most: i64) -> Tensor {
    let padded = |similar: i64| {
        let height = 1 << similar.max(1).ilog2();
        haar_transform(height, Device::Cpu).constant_pad_nd([0, most - height, 0, most - height])
    };
    Tensor::stack(&(0..=most).map(padded).collect::<Vec<_>>(), 0)
}

/// The DCT-II.
fn cosine_transform(size: i64, device: Device) -> Tensor {
    let index = Tensor::arange(size, (Kind::Float, device));
    let waves = (index.outer(&(&index + 0.5)) * (std::f64::consts::PI / size as f64)).cos();
    &waves / waves.norm_scalaropt_dim(2, 1, true)
}

/// Haar's where the length allows it.
fn wavelet_transform(size: i64, device: Device) -> Tensor {
    let transform = if size.count_ones() == 1 { haar_transform } else { cosine_transform };
    transform(size, device)
}

/// The Haar transform of a power of two.
fn haar_transform(size: i64, device: Device) -> Tensor {
    let identity = Tensor::eye((size / 2).max(1), (Kind::Float, device));
    if size == 1 {
        return identity;
    }
    let pair = |second: f32| Tensor::from_slice(&[1.0, second]).view([1, 2]).to(device);
    let sums = haar_transform(size / 2, device).kron(&pair(1.0));
    Tensor::cat(&[sums, identity.kron(&pair(-1.0))], 0) / std::f64::consts::SQRT_2
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::cube::stream;
    use crate::solver::core::nn::tensors::{by_tile, normal, to_tensor};

    const CLASSIC: Bm3dSettings = Bm3dSettings { block: 8, step: 3, search_radius: 19 };

    /// A disc, a patch of stripes and a chequerboard on a smooth ground, in [0, 1].
    fn picture() -> Tensor {
        let picture = Array3::from_shape_fn((1, 96, 96), |(_, line, sample)| {
            let (y, x) = (line as f32, sample as f32);
            match (line, sample) {
                _ if (y - 28.0).hypot(x - 30.0) < 18.0 => 0.85,
                (56..90, 8..50) => 0.5 + 0.25 * (0.9 * x + 0.01 * y * y).sin(),
                (10..70, 60..90) => 0.2 + 0.5 * ((line / 7 + sample / 5) % 2) as f32,
                _ => 0.35 + 0.15 * (x / 17.0).sin() * (y / 11.0).cos(),
            }
        });
        to_tensor(&picture, Device::Cpu).unsqueeze(0)
    }

    fn denoise(images: &Tensor, strengths: &[f64]) -> Tensor {
        Bm3d::new(images, &CLASSIC).denoise(images, &by_tile(strengths.to_vec(), Device::Cpu))
    }

    #[test]
    fn it_comes_within_half_a_decibel_of_the_bm3d_package() {
        // What `bm3d.bm3d(noisy, sigma)` of the Python package bm3d 4.0.3 reaches on these images.
        for (sigma, package) in [(0.05, 36.56), (0.1, 31.19)] {
            let noise = normal(&mut stream(0, "bm3d", 0), &[1, 96, 96], Device::Cpu);
            let noisy = picture() + noise * sigma;
            let error = denoise(&noisy, &[sigma * sigma]) - picture();
            let psnr = -10.0 * error.square().mean(None).double_value(&[]).log10();
            assert!(psnr > package - 0.5, "{psnr:.2} dB against {package}");
        }
    }

    #[test]
    fn a_tile_of_a_batch_comes_out_as_it_would_alone_and_no_strength_changes_nothing() {
        let noise = normal(&mut stream(0, "bm3d", 0), &[3, 2, 30, 40], Device::Cpu);
        let noisy = picture().narrow(2, 40, 30).narrow(3, 30, 40) + noise * 0.1;
        let (together, second) = (denoise(&noisy, &[0.04, 0.01, 0.0]), noisy.narrow(0, 1, 1));
        assert!(together.narrow(0, 1, 1).allclose(&denoise(&second, &[0.01]), 0.0, 1e-4, false));
        assert_eq!(together.get(2), noisy.get(2));
    }

    #[test]
    fn flat_images_of_any_size_stay_as_they_are() {
        for size in [[1, 1, 1], [2, 1, 40], [3, 9, 2], [1, 12, 90]] {
            let flat = Tensor::full(size, 0.3, tch::kind::FLOAT_CPU).unsqueeze(0);
            assert!(denoise(&flat, &[4.0]).allclose(&flat, 0.0, 1e-5, false), "{size:?}");
        }
    }
}
