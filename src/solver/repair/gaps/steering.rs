//! The first fill of pixels with no band left: kriging, steered along the image's edges.

use ndarray::Array2;

use super::corrections::GapCorrections;
use super::stencil::{Metric, SOURCES, Stencil, Variogram};
use crate::solver::core::priors::weighted_fill::FillSums;
use crate::solver::scene::grid::{Grid, Offset, square};
use crate::solver::scene::point::{Point, difference, inner, points};
use crate::solver::settings::fast::GapSettings;

/// Gradients are averaged in a Gaussian window of this radius and standard deviation.
const WINDOW: i32 = 4;
const WINDOW_DEVIATION: f32 = 2.3;
/// How far from a gap the guide image is read, by steering or by the dictionary's patches.
const SURROUNDINGS: i32 = WINDOW + 1;
/// Added to the structure tensor's share in each direction, which limits how far it stretches.
const ISOTROPY: f32 = 0.03;

/// The gaps of a tile.
#[derive(Clone)]
pub struct Gaps {
    pub grid: Grid,
    pub stencils: Vec<Stencil>,
    /// For each pixel, whether it is measured.
    pub known: Vec<bool>,
    /// For each pixel, whether it is measured or has a stencil.
    pub present: Vec<bool>,
    pub corrections: Option<GapCorrections>,
}

impl Gaps {
    pub fn new(
        targets: impl Iterator<Item = usize>,
        grid: Grid,
        known: Vec<bool>,
        settings: &GapSettings,
    ) -> Self {
        let stencils = Stencil::all(targets, grid, &known, &Variogram::new(settings));
        let mut present = known.clone();
        stencils.iter().for_each(|stencil| present[stencil.pixel] = true);
        Self { grid, stencils, known, present, corrections: None }
    }

    /// For each pixel, whether it is measured and the fills need it.
    pub fn surroundings(&self) -> Vec<bool> {
        let mut needed = vec![false; self.grid.pixels()];
        for stencil in &self.stencils {
            let around = square(SURROUNDINGS).filter_map(self.grid.steps_from(stencil.pixel));
            around.for_each(|pixel| needed[pixel] |= self.known[pixel]);
            stencil.sources().iter().for_each(|&source| needed[source] = true);
        }
        needed
    }

    /// Finds the pixels at offsets from `pixel`, or `pixel` itself where there is none.
    pub fn steps_from(&self, pixel: usize) -> impl Fn(Offset) -> usize + Copy {
        let step = self.grid.steps_from(pixel);
        move |offset| step(offset).filter(|&at| self.present[at]).unwrap_or(pixel)
    }

    /// Turns each stencil along the edges of `guide`, and fills the gaps of `guide` with them.
    pub fn steer(&mut self, guide: &mut Array2<f32>, settings: &GapSettings) {
        let variogram = Variogram::new(settings);
        let bell =
            |[y, x]: Offset| (-0.5 * (y * y + x * x) as f32 / WINDOW_DEVIATION.powi(2)).exp();
        let window: Vec<(Offset, f32)> = square(WINDOW).map(|at| (at, bell(at))).collect();
        self.fill(guide);
        for _ in 0..settings.steering_passes {
            let points = points(guide.view());
            let mut products: Vec<Option<Metric>> = vec![None; points.len()];
            for index in 0..self.stencils.len() {
                let step = self.grid.steps_from(self.stencils[index].pixel);
                let mut tensor = [0.0; 3];
                for &(offset, weight) in &window {
                    let Some(at) = step(offset).filter(|&at| self.present[at]) else { continue };
                    let own =
                        products[at].get_or_insert_with(|| self.gradient_products(points, at));
                    tensor = std::array::from_fn(|part| tensor[part] + weight * own[part]);
                }
                self.stencils[index].steer(&variogram, metric(tensor));
            }
            self.fill(guide);
        }
    }

    /// Fills the gaps of an image that is indexed `[pixel, channel]`.
    pub fn fill(&self, image: &mut Array2<f32>) {
        let channels = image.ncols();
        let values = image.as_slice_mut().expect("images are in standard layout");
        let mut fill = vec![0.0; channels];
        for stencil in &self.stencils {
            let sources = stencil.sources().iter().map(|at| &values[at * channels..][..channels]);
            stencil.mix(sources, &mut fill);
            values[stencil.pixel * channels..][..channels].copy_from_slice(&fill);
        }
    }

    /// The stencils and the corrections as the loop takes them, with each pixel at its `place`.
    pub fn sums(&self, place: impl Fn(usize) -> i32) -> [FillSums; 2] {
        let mut first = FillSums::default();
        for stencil in &self.stencils {
            first.pixels.push(place(stencil.pixel));
            first
                .sources
                .extend(stencil.sources().iter().cycle().take(SOURCES).map(|&at| place(at)));
            first.weights.extend(stencil.weights);
        }
        [first, self.correcting_sums(place)]
    }

    fn gradient_products(&self, points: &[Point], pixel: usize) -> Metric {
        let step = self.steps_from(pixel);
        let down = difference(&points[step([1, 0])], &points[step([-1, 0])]);
        let across = difference(&points[step([0, 1])], &points[step([0, -1])]);
        [inner(&down, &down), inner(&down, &across), inner(&across, &across)]
    }
}

/// Distances that are long across an edge and short along it, with areas kept.
fn metric([yy, yx, xx]: Metric) -> Metric {
    let total = (yy + xx).max(f32::MIN_POSITIVE);
    let [yy, yx, xx] = [yy / total + ISOTROPY, yx / total, xx / total + ISOTROPY];
    let area = (yy * xx - yx * yx).sqrt();
    [yy / area, yx / area, xx / area]
}
