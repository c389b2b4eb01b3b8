//! The directions of the spectrum that stand out of the noise.

use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};
use serde::{Deserialize, Serialize};

use super::bands::Bands;
use super::gaussian::Moments;
use super::linear::{cosines, eigen};
use super::patch::{Patch, usable_spectra};
use super::projection::Projection;
use super::smooth_directions::SmoothDirections;
use super::whitening::{Whitening, edge};
use super::{covariance, photon};
use crate::cube::{Curve, Result};

/// A direction counts as signal this far above the largest eigenvalue that noise alone gives.
const EDGE_MARGIN: f64 = 1.02;
/// How hard the basis vectors are smoothed, in multiples of their own sampling variance.
const BASIS_SHRINKAGE: f64 = 1.5;
/// The standard deviation, in frequencies, over which a vector's power spectrum is averaged.
const POWER_WINDOW: f64 = 3.0;
/// Stripes, and noise that the model misses, pass for signal too. So most of the residual always goes.
const MOST_RESIDUAL: f32 = 0.2;

/// In standard units, after the projection's curves have evened out the noise.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signal {
    /// Its coefficients have unit noise.
    pub projection: Projection,
    pub mean: Array1<f32>,
    pub whitening: Whitening,
    /// The inverse of the covariance of whitened spectra.
    pub precision: Array2<f32>,
    /// The standard deviation of each coefficient, noise included.
    pub deviation: Vec<f32>,
    /// Each band's variance that is neither noise nor within the subspace.
    pub lost: Vec<f32>,
}

impl Signal {
    /// With at most `most` directions. `moments` are those of the usable pixels of `patches`, and
    /// `whole` are the same patches with all their pixels usable and filled.
    pub fn learn(
        moments: &Moments,
        patches: &[Patch],
        whole: &[Patch],
        bands: &Bands,
        most: usize,
    ) -> Result<Self> {
        let spectra = usable_spectra(patches);
        let curves = photon::curves(&spectra, moments, &covariance::invertible(moments));
        let evened = curves.as_ref().map(|curves| evened(moments, &spectra, curves));
        let moments = evened.as_ref().unwrap_or(moments);
        let roughness =
            covariance::roughness(patches, bands.count()).mapv(|it| it.max(1e-9).sqrt());
        let whitening =
            Whitening::shared(&covariance::invertible(moments), moments.count, &roughness)?
                .unwrap_or_else(|| {
                    Whitening::independent(&covariance::noise(moments, patches, bands))
                });

        let [whiten, undo] = whitening.matrices();
        let whitened = whiten.t().dot(&moments.covariance).dot(&whiten);
        let (powers, all) = eigen(&whitened)?;
        let limit = EDGE_MARGIN * edge(bands.count(), moments.count);
        let above = powers.iter().filter(|&&power| power > limit).count();
        let rank = above.max(2).min(most).min(bands.count());
        let leading = all.slice(s![.., ..rank]);
        let faint = SmoothDirections::find(whole, curves.as_deref(), &whiten, leading)?;
        let more = faint.powers.len().min(most.min(bands.count()) - rank);
        let found = concatenate![Axis(1), leading, faint.vectors.slice(s![.., ..more])];
        let errors = (powers
            .iter()
            .take(rank)
            .map(|&power| sampling_error(power, moments.count as f64)))
        .chain(faint.powers[..more].iter().map(|&power| sampling_error(power, faint.count)));
        let vectors = smoothed(found.view(), errors);
        let variances = (whitened.dot(&found) * &found).sum_axis(Axis(0));
        let beyond = rank..above.max(rank);
        let lost = undo
            .t()
            .dot(&all.slice(s![.., beyond.clone()]))
            .pow2()
            .dot(&(&powers.slice(s![beyond]) - 1.0));
        let narrow = |value: f64| value as f32;
        let precision = (&all / &powers.mapv(|power| power.max(1.0))).dot(&all.t());
        Ok(Self {
            projection: Projection::new(
                whiten.dot(&vectors),
                undo.t().dot(&vectors),
                &moments.mean,
                curves,
            ),
            mean: moments.mean.mapv(narrow),
            whitening,
            precision: precision.as_standard_layout().mapv(narrow),
            deviation: variances.iter().map(|power| narrow(power.max(1.0).sqrt())).collect(),
            lost: lost.mapv(narrow).to_vec(),
        })
    }

    /// The share of what the subspace leaves out that every sample keeps, and at `least` this much.
    /// Where the ground has more directions than are kept, it is Wiener's gain for the others.
    pub fn residual_share(&self, least: f64) -> f32 {
        let noise = self.whitening.deviations.pow2();
        let lost = (ndarray::aview1(&self.lost).to_owned() / noise).sum();
        let left_out = (self.lost.len() - self.deviation.len()) as f32;
        (lost / (lost + left_out.max(1.0))).min(MOST_RESIDUAL).max(least as f32)
    }
}

/// The moments of the spectra once transformed. What `moments` hold beyond the spectra's own,
/// which is the uncertainty of their filled bands, is carried over.
fn evened(moments: &Moments, spectra: &[&[f32]], curves: &[Curve]) -> Moments {
    let values: Vec<f32> = (spectra.iter())
        .flat_map(|spectrum| {
            spectrum.iter().zip(curves).map(|(&value, curve)| curve.forward(value))
        })
        .collect();
    let mut evened = Moments::of(&Vec::from_iter(values.chunks_exact(curves.len())), curves.len());
    evened.covariance += &(&moments.covariance - Moments::of(spectra, curves.len()).covariance);
    evened
}

/// The variance of each entry of an eigenvector that has this `power` among so many spectra.
fn sampling_error(power: f64, count: f64) -> f64 {
    power / (power - 1.0).max(1e-3).powi(2) / count.max(1.0)
}

/// Eigenvectors of few noisy pixels are noisy themselves. Real spectra are smooth, so this
/// shrinks each vector's cosine transform, and then makes the vectors orthonormal again.
fn smoothed(vectors: ArrayView2<f64>, errors: impl Iterator<Item = f64>) -> Array2<f64> {
    let size = vectors.nrows();
    let transform = cosines(size);
    let mut window = Array2::from_shape_fn((size, size), |(i, j)| {
        (-0.5 * (i.abs_diff(j) as f64 / POWER_WINDOW).powi(2).min(100.0)).exp()
    });
    window /= &window.sum_axis(Axis(1)).insert_axis(Axis(1));
    let mut smooth = Array2::<f64>::zeros(vectors.dim());
    for (index, error) in errors.enumerate() {
        let variance = BASIS_SHRINKAGE * error;
        let spectrum = transform.dot(&vectors.column(index));
        let kept = window.dot(&spectrum.pow2()).mapv(|power| (1.0 - variance / power).max(1e-3));
        let mut vector = (spectrum * kept).dot(&transform);
        vector -= &smooth.dot(&vector.dot(&smooth));
        let length = vector.dot(&vector).sqrt().max(f64::MIN_POSITIVE);
        smooth.column_mut(index).assign(&(vector / length));
    }
    smooth
}
