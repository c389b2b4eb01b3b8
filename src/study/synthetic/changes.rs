//! Seeded faults of the optics and of failing elements: smile, shared gains, failures and impulses.

use ndarray::{Array1, Array2, s};
use rand::Rng;
use rand_distr::StandardNormal;

use super::amounts::DamageAmounts;
use crate::cube::{Shape, stream};

/// The gain of an element that jumps.
const JUMP: f64 = 1.2;
/// Runs of dead columns in a band that has any, and their greatest width.
const DEAD_RUNS: usize = 3;

pub struct ChangingFaults {
    damage: DamageAmounts,
    seed: u64,
    slit: Array1<f64>,
    /// Each with its band and column, and the line at which it fails.
    failures: Vec<([usize; 2], usize)>,
    dead: Vec<[usize; 2]>,
}

impl ChangingFaults {
    /// None if the damage holds no such fault.
    pub fn new(
        damage: DamageAmounts,
        Shape { lines, samples, bands }: Shape,
        seed: u64,
    ) -> Option<Self> {
        let DamageAmounts {
            impulses, dead_lines, failures, slit_gains, frame_gains, smile, ..
        } = damage;
        if impulses + dead_lines + failures + slit_gains + frame_gains + smile == 0.0 {
            return None;
        }
        let rng = &mut stream(seed, "changing faults", 0);
        let slit = Array1::from_shape_simple_fn(samples, || {
            slit_gains * rng.sample::<f64, _>(StandardNormal)
        });
        let mut some = |count: usize, share: f64| {
            rand::seq::index::sample(
                rng,
                count,
                ((share * count as f64).ceil() as usize).min(count),
            )
        };
        let failing = some(bands * samples, failures);
        let lined = some(bands, dead_lines);
        let failure =
            |at: usize| ([at / samples, at % samples], rng.random_range(lines / 4..=3 * lines / 4));
        let failures = failing.into_iter().map(failure).collect();
        let mut dead = Vec::new();
        for band in lined.into_iter().flat_map(|band| [band; DEAD_RUNS]) {
            let first = rng.random_range(0..samples);
            let end = samples.min(first + rng.random_range(1..=DEAD_RUNS));
            dead.extend((first..end).map(|column| [band, column]));
        }
        Some(Self { damage, seed, slit: &slit - slit.sum() / samples as f64 + 1.0, failures, dead })
    }

    /// What the optics do to one frame, indexed `[band, sample]`, before any noise.
    pub fn distort(&self, line: usize, frame: &mut Array2<f64>) {
        let (bands, samples) = frame.dim();
        if self.damage.smile > 0.0 && bands > 1 {
            for (sample, mut spectrum) in frame.columns_mut().into_iter().enumerate() {
                let across = (2 * sample + 1) as f64 / samples as f64 - 1.0;
                let shift = self.damage.smile * (across * across - 1.0 / 3.0);
                let truth = spectrum.to_vec();
                for (band, value) in spectrum.indexed_iter_mut() {
                    let slope =
                        (truth[(band + 1).min(bands - 1)] - truth[band.saturating_sub(1)]) / 2.0;
                    *value += if slope.is_nan() { 0.0 } else { shift * slope };
                }
            }
        }
        let mut second = frame.slice_mut(s![bands / 3.., ..]);
        second *= &self.slit;
        let flicker: f64 = stream(self.seed, "frame gains", line as u64).sample(StandardNormal);
        *frame *= 1.0 + self.damage.frame_gains * flicker;
    }

    /// What the detector then makes of it.
    pub fn break_elements(&self, line: usize, frame: &mut Array2<f64>) {
        for (index, &(element, _)) in
            self.failures.iter().enumerate().filter(|(_, it)| it.1 <= line)
        {
            frame[element] = [0.0, JUMP * frame[element], 1.0][index % 3];
        }
        if self.damage.impulses > 0.0 {
            let mut rng = stream(self.seed, "impulses", line as u64);
            for value in frame.iter_mut() {
                if rng.random_bool(self.damage.impulses) {
                    *value = if rng.random() { self.damage.impulse_level } else { 0.0 };
                }
            }
        }
        self.dead.iter().for_each(|&element| frame[element] = 0.0);
    }
}
