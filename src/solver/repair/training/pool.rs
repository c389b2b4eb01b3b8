//! The examples that one round of training draws its crops from.

use ndarray::Array2;
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use tch::{Device, Tensor};

use super::effort::CROP;
use super::supply::{Draw, ExampleBatch, Examples};
use crate::solver::core::nn::tensors::{from_pixel_rows, stacked, to_tensor};
use crate::solver::scene::grid::Grid;

/// A plot, made ready to train on.
pub struct Example {
    pub grid: Grid,
    /// Indexed `[pixel, channel]`.
    pub images: Array2<f32>,
    /// The pixels that count in the loss.
    pub scored: Vec<bool>,
    /// Whether its crops are transposed. Where it is absent, half of them are.
    pub transposed: Option<bool>,
}

/// Says where in the rows of some examples their crops lie.
pub struct CropPool {
    /// Each with its first row. They keep no images.
    examples: Vec<(usize, Example)>,
    choice: WeightedIndex<usize>,
}

/// A batch of squares, each flipped at random.
pub struct Crops {
    pub images: Tensor,
    /// The pixels that count, numbered through the whole batch.
    pub scored: Tensor,
}

impl From<ExampleBatch> for Crops {
    fn from(ExampleBatch { rows, scored }: ExampleBatch) -> Self {
        Self { images: from_pixel_rows(&rows, &[CROP as i64; 2]), scored }
    }
}

impl CropPool {
    /// `None` if no pixel counts.
    pub fn gather(examples: Vec<Example>) -> Option<Examples<Self>> {
        let counts =
            examples.iter().map(|example| example.scored.iter().filter(|&&scored| scored).count());
        let choice = WeightedIndex::new(counts).ok()?;
        let rows = to_tensor(&stacked(examples.iter().map(|it| &it.images)), Device::Cpu);
        let mut next = 0;
        let placed = |example: Example| {
            next += example.grid.pixels();
            (next - example.grid.pixels(), Example { images: Array2::default((0, 0)), ..example })
        };
        let index = Self { examples: examples.into_iter().map(placed).collect(), choice };
        Some(Examples { rows, index })
    }

    /// An example that is smaller than a crop has its edge repeated, which does not count.
    pub fn crops(&self, count: usize, rng: &mut impl Rng) -> Draw {
        let mut rows = Vec::with_capacity(count * CROP * CROP);
        let mut scored = Vec::new();
        for _ in 0..count {
            let (first, example) = &self.examples[rng.sample(&self.choice)];
            let grid = example.grid;
            let fitting = Grid { lines: CROP.min(grid.lines), samples: CROP.min(grid.samples) };
            let (top, left) = grid.corner_around(rng.random_range(0..grid.pixels()), fitting);
            let flips = rng.random::<[bool; 2]>();
            let transposed = example.transposed.unwrap_or(rng.random());
            for at in 0..CROP * CROP {
                let [y, x] =
                    if transposed { [at % CROP, at / CROP] } else { [at / CROP, at % CROP] };
                let [y, x] = [(y, flips[0]), (x, flips[1])]
                    .map(|(at, flip)| if flip { CROP - 1 - at } else { at });
                let pixel = (top + y.min(fitting.lines - 1)) * grid.samples
                    + left
                    + x.min(fitting.samples - 1);
                if example.scored[pixel] && y < fitting.lines && x < fitting.samples {
                    scored.push(rows.len() as i32);
                }
                rows.push((first + pixel) as i32);
            }
        }
        Draw { rows, scored }
    }
}
