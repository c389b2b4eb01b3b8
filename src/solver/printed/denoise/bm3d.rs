//! BM3D (Dabov, Foi, Katkovnik and Egiazarian, 2007), with both its stages.
//!
//! Similar blocks are stacked and shrunk together, under a Haar transform across the stack. The
//! first stage thresholds the blocks' wavelets. The second is a Wiener filter of their cosines,
//! with the first's result as its pilot. As in colour BM3D, one channel groups for all.

use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use super::Denoiser;

/// The first stage keeps coefficients above this many standard deviations.
const HARD_THRESHOLD: f64 = 2.7;
/// The shape of the window that fades each block towards its border.
const KAISER_BETA: f64 = 2.0;
/// Reference blocks along each side of a batch, which bounds memory on a large image.
const BATCH_SIDE: usize = 24;

/// The `[printed.bm3d]` table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Bm3dSettings {
    pub block: i64,
    pub step: usize,
    pub search_radius: i64,
}

/// How a stage forms its groups.
struct Grouping {
    most: i64,
    /// The largest mean square distance to the reference, in variances of the noise.
    within: f64,
}

const THRESHOLDING: Grouping = Grouping { most: 16, within: 5.0 };
const WIENER: Grouping = Grouping { most: 32, within: 0.7 };

impl Denoiser for Bm3dSettings {
    fn denoise(&self, images: &Tensor, strength: f64) -> Tensor {
        if strength == 0.0 {
            return images.shallow_clone();
        }
        let sigma = strength.sqrt();
        let noisy = images / sigma;
        let leader = images.var_dim([1, 2].as_slice(), false, false).argmax(0, false);
        let filter = |transform: Transform| Filter {
            blocks: Blocks::new(self, images, transform),
            leader: leader.int64_value(&[]),
        };
        let threshold = |pilot: &Tensor| pilot.abs().gt(HARD_THRESHOLD).to_kind(Kind::Float);
        let basic = filter(wavelet_transform).run(&noisy, &noisy, &THRESHOLDING, threshold);
        let wiener = |pilot: &Tensor| 1.0 - (pilot.square() + 1.0).reciprocal();
        filter(cosine_transform).run(&noisy, &basic, &WIENER, wiener) * sigma
    }
}

/// Gives the orthonormal matrix for a length, with the mean in its first row.
type Transform = fn(i64, Device) -> Tensor;

/// Every block of an image. A block shrinks to fit an image that is smaller.
struct Blocks<'a> {
    settings: &'a Bm3dSettings,
    image: [i64; 2],
    block: [i64; 2],
    transform: Tensor,
    window: Tensor,
}

impl<'a> Blocks<'a> {
    fn new(settings: &'a Bm3dSettings, images: &Tensor, transform: Transform) -> Self {
        let options = (Kind::Float, images.device());
        let image = [1, 2].map(|axis| images.size()[axis]);
        let block = image.map(|side| side.min(settings.block));
        let [down, across] = block.map(|side| transform(side, images.device()));
        let [tall, wide] =
            block.map(|side| Tensor::kaiser_window_beta(side, false, KAISER_BETA, options));
        Self { settings, image, block, transform: down.kron(&across), window: tall.kron(&wide) }
    }

    fn positions(&self, axis: usize) -> i64 {
        self.image[axis] - self.block[axis] + 1
    }

    /// Indexed `[channel, block, frequency]`.
    fn spectra(&self, images: &Tensor) -> Tensor {
        let blocks = images.unsqueeze(1).im2col(self.block, [1, 1], [0, 0], [1, 1]);
        blocks.transpose(1, 2).matmul(&self.transform.tr())
    }

    /// Adds up `[channel, block, pixel]` under the window.
    fn overlap(&self, blocks: &Tensor) -> Tensor {
        let faded = (blocks * &self.window).transpose(1, 2);
        faded.col2im(self.image, self.block, [1, 1], [0, 0], [1, 1]).squeeze_dim(1)
    }

    /// Along one axis: batches of reference positions, each with the positions that it may match.
    fn batches(&self, axis: usize) -> Vec<[Tensor; 2]> {
        let (last, radius) = (self.positions(axis) - 1, self.settings.search_radius);
        let references: Vec<i64> = (0..last).step_by(self.settings.step).chain([last]).collect();
        let batch = |own: &[i64]| {
            let near = (own[0] - radius).max(0)..=(own[own.len() - 1] + radius).min(last);
            [own, &near.collect::<Vec<_>>()]
                .map(|at| Tensor::from_slice(at).to(self.window.device()))
        };
        references.chunks(BATCH_SIDE).map(batch).collect()
    }
}

/// Collaborative filtering of images whose noise has unit variance.
struct Filter<'a> {
    blocks: Blocks<'a>,
    /// The channel in which blocks are matched.
    leader: i64,
}

impl Filter<'_> {
    /// One stage. `gain` turns the pilot's coefficients into factors for the noisy ones.
    fn run(
        &self,
        noisy: &Tensor,
        pilot: &Tensor,
        grouping: &Grouping,
        gain: impl Fn(&Tensor) -> Tensor,
    ) -> Tensor {
        let (noisy, pilot) = (&self.blocks.spectra(noisy), &self.blocks.spectra(pilot));
        let (mut sums, mut weights) = (noisy.zeros_like(), noisy.narrow(2, 0, 1).zeros_like());
        let (down, across) = (self.blocks.batches(0), self.blocks.batches(1));
        for batch in down.iter().flat_map(|down| across.iter().map(move |across| [down, across])) {
            for members in self.groups(&pilot.get(self.leader), batch, grouping) {
                let haar = haar_transform(members.size()[1], noisy.device());
                let flat = members.reshape(-1);
                let stacked = |spectra: &Tensor| {
                    haar.matmul(&spectra.index_select(1, &flat).unflatten(1, members.size()))
                };
                let gains = gain(&stacked(pilot));
                // Keeping a group's mean makes the result independent of the image's offset.
                let _ = gains.select(3, 0).select(2, 0).fill_(1.0);
                let trust = gains.square().sum_dim_intlist([2, 3].as_slice(), true, None);
                let trust = trust.reciprocal().expand([-1, -1, members.size()[1], 1], false);
                let estimates = haar.tr().matmul(&(stacked(noisy) * gains)) * &trust;
                let _ = sums.index_add_(1, &flat, &estimates.flatten(1, 2));
                let _ = weights.index_add_(1, &flat, &trust.flatten(1, 2));
            }
        }
        self.blocks.overlap(&sums.matmul(&self.blocks.transform)) / self.blocks.overlap(&weights)
    }

    /// The blocks of each group, nearest first: one `[group, member]` for each power of two.
    fn groups(&self, spectra: &Tensor, batch: [&[Tensor; 2]; 2], rule: &Grouping) -> Vec<Tensor> {
        let [references, candidates] = [0, 1].map(|part| {
            (batch[0][part].unsqueeze(1) * self.blocks.positions(1) + &batch[1][part]).view(-1)
        });
        let [far_down, far_across] = batch.map(|[own, near]| {
            (own.unsqueeze(1) - near).abs().gt(self.blocks.settings.search_radius)
        });
        let far = far_down.unsqueeze(1).unsqueeze(3).logical_or(&far_across.unsqueeze(1));
        // In double precision, since the distances are small differences of large products.
        let [own, near] = [&references, &candidates]
            .map(|blocks| spectra.index_select(0, blocks).to_kind(Kind::Double));
        let length = |blocks: &Tensor| blocks.square().sum_dim_intlist(1, true, None);
        let mut distances = (length(&own) + length(&near).tr()) - (own * 2.0).mm(&near.tr());
        let _ = distances.masked_fill_(&far.view_as(&distances), f64::INFINITY);
        let _ = distances.masked_fill_(&references.unsqueeze(1).eq_tensor(&candidates), -1.0);

        let most = rule.most.min(candidates.size()[0]);
        let (distances, nearest) = distances.topk(most, 1, false, true);
        let members = candidates.take(&nearest);
        let similar = distances.le(rule.within * spectra.size()[1] as f64);
        let count = similar.sum_dim_intlist(1, false, None);
        let sizes = (0..=most.ilog2()).map(|power| 1 << power);
        let of_size = |size: i64| {
            let chosen = count.ge(size).logical_and(&count.lt(2 * size));
            members.narrow(1, 0, size).index(&[Some(chosen)])
        };
        sizes.map(of_size).filter(|groups| groups.numel() > 0).collect()
    }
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
    use crate::solver::nn::tensors::{normal, to_tensor};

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
        to_tensor(&picture, Device::Cpu)
    }

    #[test]
    fn it_comes_within_half_a_decibel_of_the_bm3d_package() {
        // What `bm3d.bm3d(noisy, sigma)` of the Python package bm3d 4.0.3 reaches on these images.
        for (sigma, package) in [(0.05, 36.56), (0.1, 31.19)] {
            let noise = normal(&mut stream(0, "bm3d", 0), &[1, 96, 96], Device::Cpu);
            let noisy = picture() + noise * sigma;
            let error = CLASSIC.denoise(&noisy, sigma * sigma) - picture();
            let psnr = -10.0 * error.square().mean(None).double_value(&[]).log10();
            assert!(psnr > package - 0.5, "{psnr:.2} dB against {package}");
        }
    }

    #[test]
    fn flat_images_of_any_size_stay_as_they_are() {
        for size in [[1, 1, 1], [2, 1, 40], [3, 9, 2], [1, 12, 90]] {
            let flat = Tensor::full(size, 0.3, tch::kind::FLOAT_CPU);
            assert!(CLASSIC.denoise(&flat, 4.0).allclose(&flat, 0.0, 1e-5, false), "{size:?}");
        }
    }
}
