//! Smile: the bands' centres move across the swath, along a parabola.
//!
//! A small shift adds a multiple of the spectrum's derivative. Where the air has left sharp lines, no
//! ground looks like that, and a matched filter on each column's mean measures it.

use std::ops::Range;

use ndarray::{Array1, Array2, Axis, s};
use serde::{Deserialize, Serialize};

use crate::solver::scene::linear::inverse;

/// The filter is linear only for small shifts, so the means are resampled and measured again.
const ROUNDS: usize = 3;
/// It needs so many bands, and a mean spectrum whose second differences are this share of it.
const LEAST_BANDS: usize = 32;
const LEAST_SHARPNESS: f64 = 0.02;
/// A smile is certain if the parabola is this many times the columns' scatter about it, and the
/// difference between the halves of the track.
const CERTAIN: f64 = 3.0;
/// No spectrometer has more, in bands.
const LARGEST: f64 = 2.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Smile {
    /// The shift in bands, in rising powers of the column's number.
    parabola: [f64; 3],
    /// From the least shift to the largest.
    pub span: f64,
    /// What it changes, as a share of the signal.
    pub error: f64,
    pub is_certain: bool,
}

impl Smile {
    /// From the mean spectra of some `columns` in each half of the track. None if the spectra have no
    /// sharp lines to measure by.
    pub fn measure(
        halves: &[Array2<f64>; 2],
        columns: &[usize],
        precision: &Array2<f64>,
        runs: &[Range<usize>],
    ) -> Option<Self> {
        let means = (&halves[0] + &halves[1]) / 2.0;
        let overall = means.mean_axis(Axis(0))?;
        let length = |values: &Array1<f64>| values.dot(values).sqrt();
        let bends = runs
            .iter()
            .filter(|run| run.len() > 2)
            .map(|run| overall.slice(s![run.clone()]).diff(2, Axis(0)).pow2().sum());
        if overall.len() < LEAST_BANDS
            || bends.sum::<f64>().sqrt() < LEAST_SHARPNESS * length(&overall)
        {
            return None;
        }
        let shifted = |mut spectrum: Array1<f64>, by: f64| {
            let values = spectrum.as_slice_mut().expect("it is in one piece");
            runs.iter().for_each(|run| resample(&mut values[run.clone()], by));
            spectrum
        };
        let slope = (shifted(overall.clone(), 0.01) - shifted(overall.clone(), -0.01)) / 0.02;
        let filter = precision.dot(&slope) / slope.dot(&precision.dot(&slope));

        let width = *columns.last()? as f64;
        let powers = Array2::from_shape_fn((columns.len(), 3), |(at, power)| {
            (columns[at] as f64 / width).powi(power as i32)
        });
        let fit = inverse(&powers.t().dot(&powers)).dot(&powers.t());
        let centred = |values: Array1<f64>| &values - values.sum() / values.len() as f64;
        let mut parabola = Array1::zeros(3);
        let mut left = Array1::zeros(0);
        for _ in 0..ROUNDS {
            let shifts = powers.dot(&parabola);
            let each = means
                .outer_iter()
                .zip(shifts)
                .map(|(mean, shift): (_, f64)| shifted(mean.to_owned(), -shift).dot(&filter));
            left = centred(each.collect());
            parabola += &fit.dot(&left);
        }
        let shifts = powers.dot(&parabola);
        let disagreement = powers.dot(&fit.dot(&centred((&halves[0] - &halves[1]).dot(&filter))));
        let span = shifts.fold(f64::MIN, |most, it| most.max(*it))
            - shifts.fold(f64::MAX, |least, it| least.min(*it));
        (span < LARGEST).then(|| Self {
            parabola: std::array::from_fn(|power| parabola[power] / width.powi(power as i32)),
            span,
            error: shifts.std(0.0) * length(&slope) / length(&overall),
            is_certain: length(&shifts) > CERTAIN * length(&left).max(length(&disagreement)),
        })
    }

    /// The same, where the columns that were measured begin at this one.
    pub fn starting_at(self, first: usize) -> Self {
        let [a, b, c] = self.parabola;
        let first = first as f64;
        Self { parabola: [a - b * first + c * first * first, b - 2.0 * c * first, c], ..self }
    }

    /// How far a column's bands lie beyond the mean centres, in bands.
    pub fn shift(&self, column: usize) -> f64 {
        let [a, b, c] = self.parabola;
        let column = column as f64;
        (a + (b + c * column) * column).clamp(-LARGEST, LARGEST)
    }

    /// Moves a run of one pixel's bands to the mean centres.
    pub fn correct(&self, column: usize, run: &mut [f64]) {
        resample(run, -self.shift(column));
    }
}

/// Replaces each value by that of the natural cubic spline `by` places further on.
fn resample(values: &mut [f64], by: f64) {
    let count = values.len();
    if count < 3 {
        return;
    }
    // The spline's second derivatives over six, by Thomas's algorithm.
    let mut bends = vec![0.0; count];
    let mut factors = vec![0f64; count];
    for at in 1..count - 1 {
        factors[at] = (4.0 - factors[at - 1]).recip();
        bends[at] =
            (values[at - 1] - 2.0 * values[at] + values[at + 1] - bends[at - 1]) * factors[at];
    }
    (1..count - 1).rev().for_each(|at| bends[at] -= factors[at] * bends[at + 1]);
    let knots = values.to_vec();
    for (at, value) in values.iter_mut().enumerate() {
        let place = at as f64 + by;
        let left = (place.max(0.0) as usize).min(count - 2);
        let after = place - left as f64;
        let side =
            |knot: usize, share: f64| share * knots[knot] + (share.powi(3) - share) * bends[knot];
        *value = side(left, 1.0 - after) + side(left + 1, after);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_resampled_wave_is_the_wave_further_on() {
        let mut values = Vec::from_iter((0..40).map(|at| (0.5 * f64::from(at)).sin()));
        resample(&mut values, -0.3);
        for at in 4..36 {
            assert!((values[at as usize] - (0.5 * (f64::from(at) - 0.3)).sin()).abs() < 1e-3);
        }
    }
}
