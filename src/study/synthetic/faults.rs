//! Seeded faults that change samples without losing them: noise, stripes, spikes and blinks.

use std::ops::Range;

use ndarray::{Array2, Axis};
use rand::Rng;
use rand_distr::{Poisson, StandardNormal};

use super::amounts::DamageAmounts;
use crate::cube::{Shape, stream};

/// How far a spike or a blink is off, as a share of its band's level.
const JUMPS: Range<f64> = 0.2..0.6;
/// The share of the lines on which a blinking element is off.
const BLINKING: f64 = 0.3;

/// Arrays are indexed `[band, sample]`. Offsets and jumps are shares of a band's level, which is
/// its mean size in the frame, so that any strip can be spoiled by itself.
pub struct SensorFaults {
    damage: DamageAmounts,
    seed: u64,
    gains: Array2<f64>,
    offsets: Array2<f64>,
    /// Zero for an element that does not blink.
    blinks: Array2<f64>,
}

impl SensorFaults {
    /// None if the damage holds no such fault.
    pub fn new(damage: DamageAmounts, shape: Shape, seed: u64) -> Option<Self> {
        let DamageAmounts { noise, photon_noise, stripes, line_stripes, spikes, blinks, .. } =
            damage;
        if noise + photon_noise + stripes + line_stripes + spikes + blinks == 0.0 {
            return None;
        }
        let dim = (shape.bands, shape.samples);
        // Each band's average to zero, since no scene could reveal their mean.
        let pattern = |name, deviation: f64| {
            let mut random = stream(seed, name, 0);
            let draws = Array2::from_shape_simple_fn(dim, || deviation * normal(&mut random));
            &draws - draws.sum_axis(Axis(1)).insert_axis(Axis(1)) / shape.samples as f64
        };
        let mut random = stream(seed, "blinking elements", 0);
        let mut jumps = Array2::zeros(dim);
        let count = ((blinks * jumps.len() as f64).ceil() as usize).min(jumps.len());
        for element in rand::seq::index::sample(&mut random, jumps.len(), count) {
            jumps[[element / shape.samples, element % shape.samples]] = jump(&mut random);
        }
        let gains = pattern("gains", stripes) + 1.0;
        let offsets = pattern("offsets", stripes / 2.0);
        Some(Self { damage, seed, gains, offsets, blinks: jumps })
    }

    /// Changes one frame, in which NaN stands for no data.
    pub fn spoil(&self, line: usize, frame: &mut Array2<f64>) {
        let DamageAmounts { noise, photon_noise, line_stripes, spikes, .. } = self.damage;
        let [mut added, mut photons, mut shifts, mut jumps] =
            ["added noise", "photons", "line stripes", "spikes"]
                .map(|name| stream(self.seed, name, line as u64));
        for (band, mut row) in frame.outer_iter_mut().enumerate() {
            let sizes = row.iter().filter(|value| !value.is_nan()).map(|value| value.abs());
            let level = sizes.clone().sum::<f64>() / sizes.count().max(1) as f64;
            let shift = line_stripes * normal(&mut shifts);
            for (sample, value) in row.indexed_iter_mut().filter(|(_, value)| !value.is_nan()) {
                if let Some(counts) =
                    (photon_noise > 0.0).then(|| Poisson::new(*value / photon_noise).ok()).flatten()
                {
                    *value = photon_noise * photons.sample(counts);
                }
                let element = [band, sample];
                let mut apart = self.offsets[element] + shift;
                if self.blinks[element] != 0.0 && jumps.random_bool(BLINKING) {
                    apart += self.blinks[element];
                } else if spikes > 0.0 && jumps.random_bool(spikes) {
                    apart += jump(&mut jumps);
                }
                *value = *value * self.gains[element] + apart * level;
                if noise > 0.0 {
                    *value += noise * normal(&mut added);
                }
            }
        }
    }
}

fn normal(random: &mut impl Rng) -> f64 {
    random.sample(StandardNormal)
}

fn jump(random: &mut impl Rng) -> f64 {
    random.random_range(JUMPS) * if random.random() { 1.0 } else { -1.0 }
}
