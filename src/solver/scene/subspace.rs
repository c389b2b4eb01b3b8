//! The first part of the scene model, on which all the others build.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};

use super::bands::Bands;
use super::covariance;
use super::gaussian::{Gaussian, Moments};
use super::grid::Grid;
use super::linear::{cosines, eigen, leading_eigen, mix_rows};
use super::patch::Patch;
use super::point::{GUIDE, Point, points};
use super::sample::Sample;
use super::spectra::Spectra;
use crate::cube::{Result, Tile};
use crate::solver::settings::Settings;

/// A direction counts as signal this far above the largest eigenvalue that noise alone gives.
const EDGE_MARGIN: f64 = 1.02;
/// How hard the basis vectors are smoothed, in multiples of their own sampling variance.
const BASIS_SHRINKAGE: f64 = 1.5;
/// The standard deviation, in frequencies, over which a vector's power spectrum is averaged.
const POWER_WINDOW: f64 = 3.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subspace {
    pub bands: Bands,
    /// In standard units, as is all that follows.
    pub mean: Array1<f32>,
    pub noise: Array1<f32>,
    pub gaussian: Gaussian,
    /// [`GUIDE`] principal components of the cube as it is, with a total variance of one.
    pub guide: Projection,
    /// With `--denoise`, the directions that stand out of the noise, each with unit noise.
    pub signal: Option<Signal>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Signal {
    pub projection: Projection,
    /// The standard deviation of each coefficient, noise included.
    pub deviation: Vec<f32>,
    /// Each band's variance that is neither noise nor within the subspace.
    pub lost: Vec<f32>,
}

/// Between spectra and their coefficients. Both matrices are indexed `[band, vector]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Projection {
    analysis: Array2<f32>,
    /// The coefficients that the analysis gives the mean spectrum.
    offset: Array1<f32>,
    /// Gives a spectrum's difference from the mean.
    pub synthesis: Array2<f32>,
}

impl Subspace {
    pub fn learn(sample: &Sample, settings: &Settings) -> Result<Self> {
        let bands = Bands::of(sample)?;
        let mut patches = Patch::all(sample, &bands, None);
        let moments = covariance::moments(&mut patches, bands.count());
        let noise = covariance::noise(&moments, &patches, &bands);
        let signal = (settings.denoise && !settings.method.is_printed())
            .then(|| signal(&moments, &noise, settings.fast.denoise.rank));
        Ok(Self {
            mean: moments.mean.mapv(|value| value as f32),
            noise: noise.mapv(|value| value as f32),
            gaussian: Gaussian::new(&moments.mean, &covariance::regularised(&moments)),
            guide: guide(&moments, &bands)?,
            signal: signal.transpose()?,
            bands,
        })
    }

    pub fn mean_in_units(&self) -> Vec<f32> {
        self.mean.indexed_iter().map(|(band, &mean)| self.bands.restore(band, mean)).collect()
    }

    pub fn noise_in_units(&self) -> Vec<f32> {
        self.noise
            .indexed_iter()
            .map(|(band, &it)| self.bands.restore_deviation(band, it))
            .collect()
    }

    pub fn patch(&self, tile: &Tile, duplicates: Option<&Array2<bool>>) -> Patch {
        Patch::new(tile, duplicates, &self.bands, Some(&self.gaussian))
    }

    pub fn patches(&self, sample: &Sample) -> Vec<Patch> {
        Patch::all(sample, &self.bands, Some(&self.gaussian))
    }
}

impl Projection {
    /// From `vectors` that are orthonormal once each band is multiplied by its weight.
    fn new(vectors: &Array2<f64>, weights: &Array1<f64>, mean: &Array1<f64>) -> Self {
        let weights = weights.view().insert_axis(Axis(1));
        let analysis = vectors * &weights;
        let narrow = |value: f64| value as f32;
        Self {
            offset: mean.dot(&analysis).mapv(narrow),
            analysis: analysis.as_standard_layout().mapv(narrow),
            synthesis: (vectors / &weights).as_standard_layout().mapv(narrow),
        }
    }

    /// Indexed `[row, vector]`.
    pub fn coefficients(&self, spectra: ArrayView2<f32>) -> Array2<f32> {
        if self.offset.len() != GUIDE {
            return spectra.dot(&self.analysis) - &self.offset;
        }
        let point = |spectrum: ArrayView1<f32>| {
            self.point(spectrum.as_slice().expect("a spectrum is in one piece"))
        };
        spectra.outer_iter().map(point).collect::<Vec<_>>().into()
    }

    /// One spectrum's coefficients, where there are [`GUIDE`] vectors.
    pub fn point(&self, spectrum: &[f32]) -> Point {
        let sums = mix_rows(spectrum, points(self.analysis.view()));
        std::array::from_fn(|vector| sums[vector] - self.offset[vector])
    }

    pub fn images(&self, patches: &[Patch]) -> Vec<Array2<f32>> {
        patches.iter().map(|patch| self.image(&patch.spectra, patch.damage.grid)).collect()
    }

    /// Indexed `[pixel, vector]`, and zero at pixels that `spectra` lacks.
    pub fn image(&self, spectra: &Spectra, grid: Grid) -> Array2<f32> {
        let mut image = Array2::zeros((grid.pixels(), self.offset.len()));
        for (&pixel, row) in spectra.pixels.iter().zip(self.coefficients(spectra.matrix()).rows()) {
            image.row_mut(pixel).assign(&row);
        }
        image
    }
}

fn weighted(covariance: &Array2<f64>, weights: &Array1<f64>) -> Array2<f64> {
    covariance * weights * weights.view().insert_axis(Axis(1))
}

fn guide(moments: &Moments, bands: &Bands) -> Result<Projection> {
    let scales: Array1<f64> = bands.scale.iter().map(|&scale| f64::from(scale)).collect();
    let variances = moments.covariance.diag().mapv(|variance| variance.max(1e-12));
    // Bands in wildly different units would leave the synthesis outside single precision.
    let weights = (&scales / (variances * &scales * &scales).sum().sqrt()).mapv(|w| w.max(1e-9));
    let (_, all) = leading_eigen(&weighted(&moments.covariance, &weights), GUIDE)?;
    let mut vectors = Array2::zeros((bands.count(), GUIDE));
    let leading = s![.., ..GUIDE.min(bands.count())];
    vectors.slice_mut(leading).assign(&all.slice(leading));
    Ok(Projection::new(&vectors, &weights, &moments.mean))
}

fn signal(moments: &Moments, noise: &Array1<f64>, most: usize) -> Result<Signal> {
    let (count, weights) = (moments.count.max(1) as f64, noise.mapv(f64::recip));
    let whitened = weighted(&moments.covariance, &weights);
    let (powers, all) = eigen(&whitened)?;
    let marchenko_pastur = (1.0 + (noise.len() as f64 / count).sqrt()).powi(2);
    let above = powers.iter().filter(|&&power| power > EDGE_MARGIN * marchenko_pastur).count();
    let rank = above.max(2).min(most).min(noise.len());
    let vectors = smoothed(all.slice(s![.., ..rank]), powers.slice(s![..rank]).to_vec(), count);
    let beyond = (rank..above).fold(Array1::<f64>::zeros(noise.len()), |sum, vector| {
        sum + all.column(vector).pow2() * (powers[vector] - 1.0)
    });
    Ok(Signal {
        projection: Projection::new(&vectors, &weights, &moments.mean),
        deviation: powers.iter().take(rank).map(|power| power.max(1.0).sqrt() as f32).collect(),
        lost: (beyond * noise.pow2()).iter().map(|&variance| variance as f32).collect(),
    })
}

/// Eigenvectors of few noisy pixels are noisy themselves. Real spectra are smooth, so this
/// shrinks each vector's cosine transform, and then makes the vectors orthonormal again.
fn smoothed(vectors: ArrayView2<f64>, powers: Vec<f64>, count: f64) -> Array2<f64> {
    let size = vectors.nrows();
    let transform = cosines(size);
    let mut window = Array2::from_shape_fn((size, size), |(i, j)| {
        (-0.5 * (i.abs_diff(j) as f64 / POWER_WINDOW).powi(2).min(100.0)).exp()
    });
    window /= &window.sum_axis(Axis(1)).insert_axis(Axis(1));
    let mut smooth = Array2::<f64>::zeros(vectors.dim());
    for (index, power) in powers.into_iter().enumerate() {
        let variance = BASIS_SHRINKAGE * power / (power - 1.0).max(1e-3).powi(2) / count;
        let spectrum = transform.dot(&vectors.column(index));
        let kept = window.dot(&spectrum.pow2()).mapv(|power| (1.0 - variance / power).max(1e-3));
        let mut vector = (spectrum * kept).dot(&transform);
        vector -= &smooth.dot(&vector.dot(&smooth));
        let length = vector.dot(&vector).sqrt().max(f64::MIN_POSITIVE);
        smooth.column_mut(index).assign(&(vector / length));
    }
    smooth
}
