//! A tile in the form that every method here works on, and the way back to the cube's units.

use ndarray::{Array3, ArrayView3, Axis, s};
use tch::{Device, Tensor};

use super::subspace::TileSubspace;
use crate::cube::Tile;
use crate::solver::core::nn::tensors::{to_tensor, upload};
use crate::solver::scene::{self, grid::Grid};
use crate::solver::settings::paper::PaperSettings;

/// All that these methods know of the rest of the line.
pub struct BandScaling {
    /// The good bands, ascending. The other fields have a value for each.
    pub bands: Vec<usize>,
    pub mean: Vec<f32>,
    /// The standard deviation of the noise, above zero.
    pub noise: Vec<f32>,
}

/// The good bands as a batch of one on the host, less the scene's mean and in standard deviations
/// of the noise. So one set of constants serves any range of data.
///
/// A tile that is smaller than its batch is padded with its mirror image, which looks like ground
/// to the priors and counts in no loss or residual.
pub struct PreparedTile {
    pub index: u64,
    /// Its own lines and samples.
    pub size: [i64; 2],
    /// Zero where missing.
    pub y: Tensor,
    /// One where measured, zero where missing.
    pub mask: Tensor,
    /// One at the pixels that are to be repaired.
    pub repaired: Tensor,
    /// One at its own pixels, and zero in the padding.
    pub inside: Tensor,
    pub subspace: TileSubspace,
    pub has_damage: bool,
}

impl PreparedTile {
    /// `None` if nothing in a good band was measured.
    pub fn new(
        tile: &Tile,
        index: u64,
        padded: Grid,
        scene: &BandScaling,
        settings: &PaperSettings,
    ) -> Option<Self> {
        let known =
            tile.missing.to_array().select(Axis(1), &scene.bands).mapv(|gone| f32::from(!gone));
        if known.iter().all(|&known| known == 0.0) {
            return None;
        }
        let image =
            |cube: Array3<f32>| to_tensor(&cube.permuted_axes([1, 0, 2]), Device::Cpu).unsqueeze(0);
        let [mean, noise] =
            [&scene.mean, &scene.noise].map(|it| upload(it, Device::Cpu).view([-1, 1, 1]));
        let mask = image(known);
        let y = ((image(tile.values.select(Axis(1), &scene.bands)) - mean) / noise)
            .masked_fill(&mask.eq(0), 0.0);
        let repaired =
            image(tile.pixels.mapv(|kind| f32::from(kind.is_repaired())).insert_axis(Axis(1)));
        let size = [y.size()[2], y.size()[3]];
        let padding = [0, padded.samples as i64 - size[1], 0, padded.lines as i64 - size[0]];
        Some(Self {
            index,
            size,
            subspace: TileSubspace::of(&y, &mask, settings),
            has_damage: mask.lt_tensor(&repaired).any().int64_value(&[]) == 1,
            inside: repaired.ones_like().constant_pad_nd(padding),
            y: mirrored(y, padded),
            mask: mirrored(mask, padded),
            repaired: mirrored(repaired, padded),
        })
    }
}

fn mirrored(images: Tensor, padded: Grid) -> Tensor {
    let pad = |images: Tensor, (axis, wanted): (usize, usize)| {
        let own = images.size()[axis];
        let folded =
            (0..wanted as i64).map(|at| (at % (2 * own)).min(2 * own - 1 - at % (2 * own)));
        match own == wanted as i64 {
            true => images,
            false => {
                images.index_select(axis as i64, &upload(&folded.collect::<Vec<_>>(), Device::Cpu))
            }
        }
    };
    [(2, padded.lines), (3, padded.samples)].into_iter().fold(images, pad)
}

impl From<&scene::subspace::Subspace> for BandScaling {
    fn from(model: &scene::subspace::Subspace) -> Self {
        Self {
            bands: model.bands.index.clone(),
            mean: model.mean_in_units(),
            noise: model.noise_in_units(),
        }
    }
}

impl BandScaling {
    /// An estimate `[band, line, sample]` in the cube's units, cut to the tile's own `size` and
    /// indexed `[line, band, sample]`.
    pub fn values(&self, x: ArrayView3<f32>, size: [i64; 2]) -> Array3<f32> {
        self.differences(x, size) + ndarray::aview1(&self.mean).insert_axis(Axis(1))
    }

    /// The same for a difference of estimates.
    pub fn differences(&self, difference: ArrayView3<f32>, size: [i64; 2]) -> Array3<f32> {
        let own = difference
            .slice(s![.., ..size[0] as usize, ..size[1] as usize])
            .permuted_axes([1, 0, 2]);
        own.as_standard_layout().into_owned() * ndarray::aview1(&self.noise).insert_axis(Axis(1))
    }
}
