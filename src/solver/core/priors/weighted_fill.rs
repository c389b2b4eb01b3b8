//! Replaces chosen pixels by weighted sums of others, with the same weights in every channel.

use tch::{Kind, Tensor};

use crate::solver::core::admm::LowRankStep;
use crate::solver::core::nn::tensors::{from_pixel_rows, pixel_rows, upload};

/// One tile's sums, with its pixels numbered within its image.
#[derive(Default)]
pub struct FillSums {
    pub pixels: Vec<i32>,
    /// As many for each pixel as for any other, in the whole batch.
    pub sources: Vec<i32>,
    pub weights: Vec<f32>,
    /// Added to each sum, a value for each channel. It may be empty, in the whole batch.
    pub shifts: Vec<f32>,
}

/// Sums that are taken one after the other, so that the second may use what the first has filled.
pub struct WeightedFill(Vec<Stage>);

struct Stage {
    pixels: Tensor,
    sources: Tensor,
    /// Indexed `[pixel, 1, source]`.
    weights: Tensor,
    shifts: Option<Tensor>,
}

impl WeightedFill {
    /// For images of the shape of `like`.
    pub fn new<'a>(tiles: impl Iterator<Item = &'a [FillSums; 2]> + Clone, like: &Tensor) -> Self {
        let is_used = |&stage: &usize| tiles.clone().any(|sums| !sums[stage].pixels.is_empty());
        Self(
            (0..2)
                .filter(is_used)
                .map(|stage| Stage::new(tiles.clone().map(|sums| &sums[stage]), like))
                .collect(),
        )
    }

    pub fn fill(&self, images: &Tensor) -> Tensor {
        self.0.iter().fold(images.shallow_clone(), |images, stage| stage.fill(&images))
    }
}

impl Stage {
    fn new<'a>(tiles: impl Iterator<Item = &'a FillSums>, like: &Tensor) -> Self {
        let area = (like.size()[2] * like.size()[3]) as i32;
        let device = like.device();
        let mut all = FillSums::default();
        for (own, tile) in tiles.zip(0..) {
            all.pixels.extend(own.pixels.iter().map(|pixel| tile * area + pixel));
            all.sources.extend(own.sources.iter().map(|pixel| tile * area + pixel));
            all.weights.extend(&own.weights);
            all.shifts.extend(&own.shifts);
        }
        let shape = [all.pixels.len(), 1, all.sources.len() / all.pixels.len()];
        Self {
            pixels: upload(&all.pixels, device).to_kind(Kind::Int64),
            sources: upload(&all.sources, device),
            weights: upload(&all.weights, device).view(shape.map(|length| length as i64)),
            shifts: (!all.shifts.is_empty())
                .then(|| upload(&all.shifts, device).view([shape[0] as i64, -1])),
        }
    }

    fn fill(&self, images: &Tensor) -> Tensor {
        let rows = pixel_rows(images).contiguous();
        let size = self.weights.size();
        let sources = rows.index_select(0, &self.sources).view([size[0], size[2], rows.size()[1]]);
        let sums = self.weights.bmm(&sources).squeeze_dim(1);
        let shifted = self.shifts.iter().fold(sums, |sums, shifts| sums + shifts);
        let filled = rows.index_copy(0, &self.pixels, &shifted);
        from_pixel_rows(&filled, &images.size()[2..])
    }
}

impl LowRankStep for &WeightedFill {
    /// Half way to the sums, so that the sparse step keeps a say at the fixed point.
    fn project(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        (target + self.fill(target)) / 2.0
    }
}
