//! A missing pixel as a weighted sum of measured ones, by ordinary kriging.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::solver::scene::grid::{Grid, Offset, square};
use crate::solver::scene::linear::{add_scaled, solve_positive};
use crate::solver::settings::fast::GapSettings;

/// Sources are the nearest few in each of eight directions, so that they surround a wide gap.
const PER_DIRECTION: usize = 3;
const DIRECTIONS: [Offset; 8] =
    [[0, 1], [1, 1], [1, 0], [1, -1], [0, -1], [-1, -1], [-1, 0], [-1, 1]];
pub const SOURCES: usize = PER_DIRECTION * DIRECTIONS.len();
/// Beyond this many pixels, only the direction's own ray is searched.
const SEARCH: i32 = 9;
/// Keeps the ratio of real to expected spread at one where both vanish, as with a single source.
const PRIOR_SPREAD: f32 = 1e-8;

/// The offsets within 22.5 degrees of each direction, nearest first.
static SECTORS: LazyLock<[Vec<Offset>; 8]> = LazyLock::new(|| {
    let mut offsets: Vec<Offset> = square(SEARCH).filter(|&offset| offset != [0, 0]).collect();
    offsets.sort_by_key(|[y, x]| y * y + x * x);
    let eighth = |&[y, x]: &Offset| f64::from(y).atan2(f64::from(x)) / std::f64::consts::FRAC_PI_4;
    let sector = |offset: &Offset| (eighth(offset).round() as i32).rem_euclid(8) as usize;
    std::array::from_fn(|index| offsets.iter().copied().filter(|at| sector(at) == index).collect())
});

/// A squared distance `yy · y² + 2 yx · y x + xx · x²`, as `[yy, yx, xx]`.
pub type Metric = [f32; 3];
const ROUND: Metric = [1.0, 0.0, 1.0];

/// Half the expected squared difference of two pixels, up to a factor.
#[derive(Clone, Copy)]
pub struct Variogram {
    exponent: f32,
    smoothness_squared: f32,
    at_zero: f32,
    nugget: f32,
}

impl Variogram {
    pub fn new(settings: &GapSettings) -> Self {
        let exponent = settings.exponent as f32;
        let smoothness_squared = settings.smoothness.powi(2) as f32;
        let at_zero = smoothness_squared.powf(exponent);
        Self { exponent, smoothness_squared, at_zero, nugget: settings.nugget as f32 }
    }

    /// For two different pixels.
    fn at(&self, [y, x]: Offset, [yy, yx, xx]: Metric) -> f32 {
        let y = y as f32;
        let x = x as f32;
        let squared = yy * y * y + 2.0 * yx * y * x + xx * x * x;
        (squared + self.smoothness_squared).powf(self.exponent) - self.at_zero + self.nugget
    }

    /// The weights of least expected error that sum to one.
    pub fn krige(&self, offsets: &[Offset], metric: Metric, weights: &mut [f32]) {
        let size = offsets.len();
        let mut to_target = [0.0; SOURCES];
        to_target.iter_mut().zip(offsets).for_each(|(to, &at)| *to = self.at(at, metric));
        // Most pairs of sources lie as far apart as another pair, and a power is slow.
        const NEAR: i32 = 8;
        let mut known = [[0.0; 2 * NEAR as usize + 1]; NEAR as usize + 1];
        let mut between = |a: &Offset, b: &Offset| {
            let [y, x] = [a[0] - b[0], a[1] - b[1]].max([b[0] - a[0], b[1] - a[1]]);
            let row = known.get_mut(y as usize);
            let Some(known) = row.and_then(|row| row.get_mut((x + NEAR) as usize)) else {
                return self.at([y, x], metric);
            };
            if *known == 0.0 {
                *known = self.at([y, x], metric);
            }
            *known
        };
        // The covariances of the sources' differences from the target.
        let mut matrix = [0.0; SOURCES * SOURCES];
        for (i, a) in offsets.iter().enumerate() {
            matrix[i * size + i] = f64::from(2.0 * to_target[i]);
            for (j, b) in offsets.iter().enumerate().skip(i + 1) {
                matrix[i * size + j] = f64::from(to_target[i] + to_target[j] - between(a, b));
            }
        }
        let solution = &mut [1.0; SOURCES][..size];
        if !solve_positive(&mut matrix[..size * size], solution) {
            solution.iter_mut().zip(to_target).for_each(|(to, far)| *to = f64::from(far).recip());
        }
        let total: f64 = solution.iter().sum();
        weights
            .iter_mut()
            .zip(solution)
            .for_each(|(weight, part)| *weight = (*part / total) as f32);
    }
}

/// What follows from the sources' arrangement alone.
#[derive(Clone, Copy)]
struct Arrangement {
    weights: [f32; SOURCES],
    /// Weights, never negative, for the sources' spread about the fill.
    attention: [f32; SOURCES],
    /// The variance of the fill's error and that spread, as the variogram expects them.
    error: f32,
    spread: f32,
}

impl Arrangement {
    fn of(offsets: &[Offset], variogram: &Variogram) -> Self {
        let (mut weights, mut attention) = ([0.0; SOURCES], [0.0; SOURCES]);
        variogram.krige(offsets, ROUND, &mut weights);
        attention
            .iter_mut()
            .zip(offsets)
            .for_each(|(to, [y, x])| *to = ((y * y + x * x) as f32).recip());
        let total: f32 = attention.iter().sum();
        attention.iter_mut().for_each(|share| *share /= total);
        let towards = |from: Offset| -> f32 {
            let others = offsets.iter().zip(weights).filter(|(at, _)| **at != from);
            others.map(|(at, w)| w * variogram.at([at[0] - from[0], at[1] - from[1]], ROUND)).sum()
        };
        let each: Vec<f32> = offsets.iter().map(|&offset| towards(offset)).collect();
        let mean = |weights: &[f32]| each.iter().zip(weights).map(|(a, b)| a * b).sum::<f32>();
        let error = 2.0 * towards([0, 0]);
        let spread = 2.0 * mean(&attention);
        let within = mean(&weights);
        Self {
            weights,
            attention,
            error: (error - within).max(0.0),
            spread: (spread - within).max(0.0),
        }
    }
}

/// One missing pixel and the measured pixels that fill it.
#[derive(Clone)]
pub struct Stencil {
    pub pixel: usize,
    count: usize,
    sources: [usize; SOURCES],
    offsets: [Offset; SOURCES],
    /// They sum to one, and are zero past the last source. They start as [`Self::round_weights`].
    pub weights: [f32; SOURCES],
    arrangement: Arrangement,
}

impl Stencil {
    /// A stencil for each of `targets` that has a `known` pixel in some direction.
    pub fn all(
        targets: impl Iterator<Item = usize>,
        grid: Grid,
        known: &[bool],
        variogram: &Variogram,
    ) -> Vec<Self> {
        let mut arrangements = HashMap::new();
        let stencil = |pixel: usize| {
            let step = grid.steps_from(pixel);
            let source =
                |offset: Offset| step(offset).filter(|&at| known[at]).map(|at| (at, offset));
            let mut count = 0;
            let mut sources = [pixel; SOURCES];
            let mut offsets = [[0, 0]; SOURCES];
            for (sector, [y, x]) in SECTORS.iter().zip(DIRECTIONS) {
                let ray = (SEARCH + 1..).map(|far| [y * far, x * far]);
                let mut far = ray.take_while(|&offset| step(offset).is_some()).filter_map(source);
                let mut near = sector.iter().copied().filter_map(source);
                let first = near.next().or_else(|| far.next());
                for found in first.into_iter().chain(near).take(PER_DIRECTION) {
                    (sources[count], offsets[count]) = found;
                    count += 1;
                }
            }
            (count > 0).then(|| {
                let arrangement = *(arrangements.entry(offsets))
                    .or_insert_with(|| Arrangement::of(&offsets[..count], variogram));
                Self { pixel, count, sources, offsets, weights: arrangement.weights, arrangement }
            })
        };
        targets.filter_map(stencil).collect()
    }

    pub fn sources(&self) -> &[usize] {
        &self.sources[..self.count]
    }

    pub fn offsets(&self) -> &[Offset] {
        &self.offsets[..self.count]
    }

    /// The weights that know nothing of the image's edges.
    pub fn round_weights(&self) -> &[f32] {
        &self.arrangement.weights
    }

    /// Moves the weights this `share` of the way back to the round ones.
    pub fn unsteer(&mut self, share: f32) {
        let pairs = self.weights.iter_mut().zip(self.arrangement.weights);
        pairs.for_each(|(weight, round)| *weight = (1.0 - share) * *weight + share * round);
    }

    pub fn steer(&mut self, variogram: &Variogram, metric: Metric) {
        variogram.krige(&self.offsets[..self.count], metric, &mut self.weights);
    }

    /// Mixes the sources' `values` into `fill`. As differences from the first, so that equal
    /// values give exactly that value.
    pub fn mix<'a>(&self, mut values: impl Iterator<Item = &'a [f32]>, fill: &mut [f32]) {
        let first = values.next().expect("a stencil has a source");
        fill.fill(0.0);
        for (values, weight) in values.zip(&self.weights[1..]) {
            let differences = values.iter().zip(first).map(|(value, first)| value - first);
            fill.iter_mut().zip(differences).for_each(|(fill, change)| *fill += weight * change);
        }
        add_scaled(fill, 1.0, first);
    }

    /// The standard deviations of `fill`, before calibration, for `values` of about unit size:
    /// the variogram's, scaled by how far the sources really lie from the fill.
    pub fn sigmas<'a>(
        &self,
        values: impl Iterator<Item = &'a [f32]>,
        fill: &[f32],
        sigmas: &mut [f32],
    ) {
        let Arrangement { attention, error, spread, .. } = self.arrangement;
        sigmas.fill(0.0);
        for (values, share) in values.zip(attention) {
            let differences = values.iter().zip(fill).map(|(value, fill)| value - fill);
            sigmas.iter_mut().zip(differences).for_each(|(sum, by)| *sum += share * by * by);
        }
        let finish = |sum: f32| (error * (sum + PRIOR_SPREAD) / (spread + PRIOR_SPREAD)).sqrt();
        sigmas.iter_mut().for_each(|sigma| *sigma = finish(*sigma));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ramp_is_carried_across_a_gap_wider_than_the_search() {
        let grid = Grid { lines: 41, samples: 101 };
        let known: Vec<bool> =
            (0..grid.pixels()).map(|at| !(5..36).contains(&(at / 101))).collect();
        let ramp: Vec<[f32; 1]> = (0..grid.pixels()).map(|at| [(at / 101) as f32]).collect();
        let variogram =
            Variogram { exponent: 0.5, smoothness_squared: 0., at_zero: 0., nugget: 0.01 };
        let stencils = Stencil::all((5..36).map(|line| line * 101 + 50), grid, &known, &variogram);
        assert_eq!(stencils.len(), 31);
        for stencil in stencils {
            let mut fill = [0.0];
            stencil.mix(stencil.sources().iter().map(|&at| &ramp[at][..]), &mut fill);
            assert!(
                (fill[0] - ramp[stencil.pixel][0]).abs() < 1.5,
                "{fill:?} at {}",
                stencil.pixel
            );
        }
    }
}
