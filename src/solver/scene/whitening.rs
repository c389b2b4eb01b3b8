//! The covariance of the noise, which adjacent bands may share.

use ndarray::linalg::general_mat_mul;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};

use super::linear::{eigen, inverse, quantile};
use crate::cube::Result;

/// The noise is an autoregression of this order along the spectrum.
const ORDER: usize = 3;
/// Times that it is fitted again to what is left once the signal has been taken out.
const ROUNDS: usize = 2;
/// A direction is signal this far above the largest eigenvalue that noise alone gives.
const EDGE_MARGIN: f64 = 1.1;
/// With fewer bands than this, shared noise cannot be told from signal.
const LEAST_BANDS: usize = 20;
/// Noise counts as shared if a quarter of the bands correlate this much with the next.
const LEAST_CORRELATION: f64 = 0.15;
/// Noise is whitened in blocks of so many bands, without the bands whose weights are this faint.
const BLOCK: usize = 48;
const FAINT: f32 = 2e-3;

/// Makes the noise of a spectrum white, with unit variance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Whitening {
    /// Each band's standard deviation of noise.
    pub deviations: Array1<f32>,
    /// Where bands share noise, the inverse root of its correlation and the root itself. Both are
    /// symmetric, so that a whitened band stays at its wavelength.
    pub roots: Option<[Array2<f32>; 2]>,
}

/// The largest eigenvalue that white noise gives: the Marchenko–Pastur edge.
pub fn edge(bands: usize, pixels: usize) -> f64 {
    (1.0 + (bands as f64 / pixels.max(1) as f64).sqrt()).powi(2)
}

impl Whitening {
    pub fn independent(deviations: &Array1<f64>) -> Self {
        Self { deviations: deviations.mapv(|deviation| deviation as f32), roots: None }
    }

    /// From the invertible `covariance` of so many `pixels`. `most` bounds each band's deviation.
    /// None unless adjacent bands share noise.
    pub fn shared(
        covariance: &Array2<f64>,
        pixels: usize,
        most: &Array1<f64>,
    ) -> Result<Option<Self>> {
        let bands = covariance.nrows();
        if bands < LEAST_BANDS || pixels < 4 * bands {
            return Ok(None);
        }
        // Given the bands that are far away, what is left of a few adjacent ones is mostly noise.
        let precision = inverse(covariance) * ((pixels - bands) as f64 / pixels as f64);
        let mut noise = autoregression(bands, |band| {
            let near = band.saturating_sub(ORDER)..bands.min(band + ORDER + 1);
            let known = band + 1 - near.start;
            inverse(&precision.slice(s![near.clone(), near]).to_owned())
                .slice_move(s![..known, ..known])
        });
        for _ in 0..ROUNDS {
            let (powers, vectors) = eigen(&noise.filter.dot(covariance).dot(&noise.filter.t()))?;
            let rank =
                powers.iter().filter(|&&power| power > EDGE_MARGIN * edge(bands, pixels)).count();
            let signal = noise.root.dot(&vectors.slice(s![.., ..rank]));
            let rest = covariance - (&signal * (&powers.slice(s![..rank]) - 1.0)).dot(&signal.t());
            noise = autoregression(bands, |band| {
                let near = band.saturating_sub(ORDER)..band + 1;
                rest.slice(s![near.clone(), near]).to_owned()
            });
        }
        let noise = noise.root.dot(&noise.root.t());
        let deviations = noise.diag().sqrt();
        let correlation = noise / &deviations / deviations.view().insert_axis(Axis(1));
        let mut adjacent: Vec<f64> = (1..bands).map(|at| correlation[[at - 1, at]].abs()).collect();
        if !correlation.iter().all(|it| it.is_finite())
            || quantile(&mut adjacent, 0.75) < LEAST_CORRELATION
        {
            return Ok(None);
        }
        let (powers, vectors) = eigen(&correlation)?;
        let root = |exponent: f64| {
            let scaled = &vectors * &powers.mapv(|power| power.max(1e-4).powf(exponent));
            scaled.dot(&vectors.t()).as_standard_layout().mapv(|weight| weight as f32)
        };
        let deviations =
            deviations.iter().zip(most).map(|(own, most)| own.min(*most) as f32).collect();
        Ok(Some(Self { deviations, roots: Some([root(-0.5), root(0.5)]) }))
    }

    /// Spectra are rows, here and in [`Self::undo`].
    pub fn apply(&self, mut spectra: Array2<f32>) -> Array2<f32> {
        spectra *= &self.deviations.mapv(f32::recip);
        match &self.roots {
            Some([root, _]) => spectra.dot(root),
            None => spectra,
        }
    }

    /// Like [`Self::apply`], for spectra that hold little but noise. Far bands then add nothing
    /// that matters, and most of the product is spared.
    pub fn of_noise(&self) -> impl Fn(Array2<f32>) -> Array2<f32> {
        let mut blocks = Vec::new();
        if let Some([root, _]) = &self.roots {
            for weights in root.axis_chunks_iter(Axis(1), BLOCK) {
                let matters = |band: &usize| weights.row(*band).iter().any(|it| it.abs() > FAINT);
                let mut near = (0..root.nrows()).filter(matters);
                let first = near.next().unwrap_or(0);
                let near = first..near.next_back().unwrap_or(first) + 1;
                blocks.push((weights.slice_move(s![near.clone(), ..]), near));
            }
        }
        move |mut spectra| {
            spectra *= &self.deviations.mapv(f32::recip);
            if blocks.is_empty() {
                return spectra;
            }
            let mut white = Array2::zeros(spectra.dim());
            for ((weights, near), mut part) in
                blocks.iter().zip(white.axis_chunks_iter_mut(Axis(1), BLOCK))
            {
                general_mat_mul(1.0, &spectra.slice(s![.., near.clone()]), weights, 0.0, &mut part);
            }
            white
        }
    }

    pub fn undo(&self, white: ArrayView2<f32>) -> Array2<f32> {
        self.roots.as_ref().map_or_else(|| white.to_owned(), |[_, root]| white.dot(root))
            * &self.deviations
    }

    /// One `band` of [`Self::undo`], for a spectrum that is zero but for `white` from band `first` on.
    pub fn undo_at(&self, band: usize, first: usize, white: ArrayView1<f32>) -> f32 {
        let mixed = match &self.roots {
            Some([_, root]) => root.slice(s![band, first..first + white.len()]).dot(&white),
            None => white[band - first],
        };
        mixed * self.deviations[band]
    }

    /// What a row is multiplied by to whiten it, and to undo that.
    pub fn matrices(&self) -> [Array2<f64>; 2] {
        let identity = Array2::eye(self.deviations.len());
        [self.apply(identity.clone()), self.undo(identity.view())]
            .map(|matrix| matrix.mapv(f64::from))
    }
}

/// Noise of unit variance is `filter` times a spectrum of noise, and `root` undoes that.
struct Autoregression {
    filter: Array2<f64>,
    root: Array2<f64>,
}

/// `block` gives the noise's covariance of a band, last, and of those just before it.
fn autoregression(bands: usize, block: impl Fn(usize) -> Array2<f64>) -> Autoregression {
    let mut filter = Array2::zeros((bands, bands));
    let mut root = Array2::<f64>::zeros((bands, bands));
    for band in 0..bands {
        let precision = inverse(&block(band));
        let last = precision.nrows() - 1;
        let first = band + 1 - precision.nrows();
        let weights = &precision.row(last) / precision[[last, last]].abs().sqrt();
        filter.slice_mut(s![band, first..=band]).assign(&weights);
        let mut row = -weights.slice(s![..last]).dot(&root.slice(s![first..band, ..]));
        row[band] += 1.0;
        root.row_mut(band).assign(&(row / weights[last]));
    }
    Autoregression { filter, root }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shared_noise_is_found_under_a_strong_signal_and_white_noise_is_not() {
        let covariance = |link: f64| {
            Array2::from_shape_fn((60, 60), |(a, b)| {
                let signal = |band: usize| [1.0, (band as f64 / 9.0).sin()];
                let shared: f64 = signal(a).iter().zip(signal(b)).map(|(a, b)| a * b).sum();
                100.0 * shared + 4.0 * link.powi(a.abs_diff(b) as i32)
            })
        };
        let fit = |link| {
            Whitening::shared(&covariance(link), 1 << 20, &Array1::from_elem(60, 9.0)).unwrap()
        };
        assert!(fit(0.0).is_none());
        let [_, root] = fit(0.6).unwrap().matrices();
        let noise = root.t().dot(&root);
        assert!(
            (noise[[30, 30]] - 4.0).abs() < 0.4 && (noise[[30, 31]] - 2.4).abs() < 0.4,
            "{noise}"
        );

        let whitening = fit(0.6).unwrap();
        let spectra =
            Array2::from_shape_fn((5, 60), |(row, band)| ((row * 60 + band) as f32).powi(2).sin());
        let error = whitening.of_noise()(spectra.clone()) - whitening.apply(spectra);
        assert!(error.iter().all(|error| error.abs() < 0.005), "{error}");
    }
}
