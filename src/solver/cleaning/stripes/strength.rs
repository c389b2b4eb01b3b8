//! How strong each band's stripes are, and which single elements stand far out of them.

use ndarray::{Array1, Array2, Axis};

use super::profiles::{Profiles, detail, shared_variance};
use crate::solver::scene::regression::Regression;
use crate::solver::scene::robust::{median, running_median, spread, spreads};
use crate::threads;

/// Stripes change the regression that finds them, so it is fitted this many times.
const ROUNDS: usize = 4;
/// Steps that share the residuals' stripes out among the bands that cause them.
const SHARING_STEPS: usize = 5;
/// The share of the stripes' variance that the regression is told to expect.
const EXPECTED_SHARE: f64 = 0.3;
/// A detector is striped throughout if its median band's stripes have this share of the noise's
/// variance. Otherwise a band needs the second share, or halves that plainly agree.
const THROUGHOUT: f64 = 0.03;
const ALONE: f64 = 0.3;
/// Columns or bands on each side in a running median.
const REACH: usize = 4;
/// A lone element stands this many deviations from its neighbours, and a column has at most so many.
const LONE_DISTANCE: f64 = 6.0;
const MOST_LONE: usize = 4;

/// The variance of each band's stripes, which is zero where the track's halves do not agree on
/// any. `within` is the covariance of pixels about their column's mean.
pub fn variances(profiles: &Profiles, within: &Array2<f64>, noise: &Array1<f64>) -> Array1<f64> {
    let mut variances = Array1::zeros(noise.len());
    let mut residuals = [Array2::zeros((0, 0)), Array2::zeros((0, 0))];
    for round in 0..ROUNDS {
        let filter = expecting(within, &(&variances * EXPECTED_SHARE)).filter;
        residuals = profiles.halves.each_ref().map(|half| detail(&half.dot(&filter)));
        let seen = shared_variance(&residuals, 1.0);
        let leaks = filter.pow2();
        if round == 0 {
            variances = &seen / leaks.sum_axis(Axis(0));
        }
        for _ in 0..SHARING_STEPS {
            let explained = variances.dot(&leaks).mapv(|sum: f64| sum.max(f64::MIN_POSITIVE));
            variances *= &(&seen / explained).mapv(|gain| gain.min(f64::MAX));
        }
    }
    let ratios = &variances / noise;
    if median(ratios.iter().copied()) >= THROUGHOUT {
        let near = running_median(variances.view().insert_axis(Axis(1)), REACH);
        return variances.iter().zip(near).map(|(own, near)| own.max(near / 2.0)).collect();
    }
    let [a, b] = &residuals;
    let alike = spreads((a + b).view());
    let unlike = spreads((a - b).view());
    Array1::from_shape_fn(noise.len(), |band| {
        let is_plain = ratios[band] > ALONE || alike[band] > 2.0 * unlike[band];
        if is_plain { variances[band] } else { 0.0 }
    })
}

/// The regression for pixels that also hold stripes of these variances.
pub fn expecting(within: &Array2<f64>, variances: &Array1<f64>) -> Regression {
    Regression::new(within + &Array2::from_diag(variances))
}

/// The shifts of elements that lie far outside their band's stripes in both halves of the track,
/// and zero elsewhere.
pub fn lone_shifts(
    profiles: &Profiles,
    Regression { precision, filter }: &Regression,
    noise: &Array1<f64>,
) -> Array2<f64> {
    let halves = threads::map(&profiles.halves, |half| {
        let residuals = half.dot(filter);
        &residuals - running_median(residuals.view(), REACH)
    });
    let [mut early, mut late] = halves.try_into().expect("there are two halves");
    let mut usual = spreads((&early + &late).view()) / 2.0;
    usual.zip_mut_with(noise, |usual, noise| {
        *usual = usual.max((noise / profiles.frames as f64).sqrt())
    });
    let mut shifts = Array2::zeros(early.dim());
    for (column, (mut early, mut late)) in
        early.rows_mut().into_iter().zip(late.rows_mut()).enumerate()
    {
        for _ in 0..MOST_LONE {
            let mean = (&early + &late) / 2.0;
            let distances = (&mean / &usual).abs();
            // One element leaks into the residuals of other bands. It is the likeliest cause.
            let evidence = |band: &usize| mean[*band].abs() * precision[[*band, *band]].sqrt();
            let suspects = (0..mean.len()).filter(|&band| distances[band] > LONE_DISTANCE - 1.0);
            let Some(band) = suspects.max_by(|a, b| evidence(a).total_cmp(&evidence(b))) else {
                break;
            };
            let shift = mean[band];
            let rarity = spread(distances.iter().copied()).max(1.0);
            let in_both = (early[band] / shift).min(late[band] / shift) > 0.5;
            if distances[band] <= LONE_DISTANCE * rarity || !in_both {
                break;
            }
            shifts[[column, band]] += shift;
            early.scaled_add(-shift, &filter.row(band));
            late.scaled_add(-shift, &filter.row(band));
        }
    }
    shifts
}
