//! Names the samples of a line that the bands next to them predict badly.

use multiversion::multiversion;
use ndarray::s;

use super::model::{Nearby, Screen, TAPS};
use crate::cube::Tile;

impl Screen {
    /// The pixels of a line that lack every band, as a row of a mask.
    pub(super) fn empty_pixels(&self, tile: &Tile, line: usize) -> Vec<u64> {
        let mut empty = tile.missing.row(line, self.bands[0]).to_vec();
        for &band in &self.bands {
            if empty.iter().all(|&word| word == 0) {
                break;
            }
            empty.iter_mut().zip(tile.missing.row(line, band)).for_each(|(all, word)| *all &= word);
        }
        empty
    }

    /// The band and sample of what is missing in its other pixels.
    pub(super) fn partly_missing(&self, tile: &Tile, line: usize) -> Vec<(usize, usize)> {
        let empty = self.empty_pixels(tile, line);
        let mut found = Vec::new();
        for (band, &number) in self.bands.iter().enumerate() {
            for (index, (word, empty)) in
                tile.missing.row(line, number).iter().zip(&empty).enumerate()
            {
                let mut rest = word & !empty;
                while rest != 0 {
                    found.push((band, 64 * index + rest.trailing_zeros() as usize));
                    rest &= rest - 1;
                }
            }
        }
        found
    }

    /// Gives those samples values between their pixel's nearest measured bands.
    pub(super) fn interpolate(&self, tile: &mut Tile, line: usize) {
        for (first, sample) in self.partly_missing(tile, line) {
            let is_missing = |band: usize| tile.missing.contains(line, self.bands[band], sample);
            if first > 0 && is_missing(first - 1) {
                continue;
            }
            let end = (first..self.bands.len()).find(|&band| !is_missing(band));
            let standard = |band: usize| {
                (tile.values[[line, self.bands[band], sample]] - self.centres[band])
                    / self.scales[band]
            };
            let before = first.checked_sub(1).map(standard);
            let after = end.map(standard);
            let (before, after) =
                (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
            let run = first..end.unwrap_or(self.bands.len());
            for band in run.clone() {
                let share = (band + 1 - first) as f32 / (run.len() + 1) as f32;
                tile.values[[line, self.bands[band], sample]] =
                    self.restored(band, before + (after - before) * share);
            }
        }
    }

    /// The sample and band of each suspect in an interpolated line, in that order.
    pub(super) fn suspects(&self, tile: &Tile, line: usize, limit: f32) -> Vec<(usize, usize)> {
        let empty = self.empty_pixels(tile, line);
        let limit_of =
            |at: usize| if empty[at / 64] >> (at % 64) & 1 == 1 { f32::INFINITY } else { limit };
        let limits: Vec<f32> = (0..tile.shape().samples).map(limit_of).collect();
        let frame = tile.values.slice(s![line, .., ..]).to_slice().expect("in standard layout");
        let row = |band: usize| &frame[self.bands[band] * limits.len()..][..limits.len()];
        let mut suspects = Vec::new();
        for (band, nearby) in self.nearby.iter().enumerate() {
            let rows = std::array::from_fn(|tap| row(nearby.first + tap));
            for_each_beyond(rows, nearby, &limits, |at| {
                if !tile.missing.contains(line, self.bands[band], at) {
                    suspects.push((at, band));
                }
            });
        }
        suspects.sort_unstable();
        suspects
    }
}

/// Visits each place whose residual passes its limit.
#[multiversion(targets("x86_64+avx2"))]
fn for_each_beyond<F: FnMut(usize)>(
    rows: [&[f32]; TAPS],
    nearby: &Nearby,
    limits: &[f32],
    visit: F,
) {
    let Nearby { weights, offset, .. } = *nearby;
    let count = limits.len();
    // Spelled out, with no loop over the taps and no early exit, this becomes vector instructions.
    let [a, b, c, d, e] = rows;
    let a = &a[..count];
    let b = &b[..count];
    let c = &c[..count];
    let d = &d[..count];
    let e = &e[..count];
    let mut any = 0u32;
    for at in 0..count {
        any |= u32::from(
            residual(offset, weights, [a[at], b[at], c[at], d[at], e[at]]).abs() > limits[at],
        );
    }
    if any != 0 {
        let is_beyond = |&at: &usize| {
            residual(offset, weights, [a[at], b[at], c[at], d[at], e[at]]).abs() > limits[at]
        };
        (0..count).filter(is_beyond).for_each(visit);
    }
}

#[inline(always)]
fn residual(offset: f32, weights: [f32; TAPS], [a, b, c, d, e]: [f32; TAPS]) -> f32 {
    offset + weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d + weights[4] * e
}
