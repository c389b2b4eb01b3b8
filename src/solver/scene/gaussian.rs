//! A Gaussian over spectra, and what it predicts of some bands from the others.

use std::sync::OnceLock;

use ndarray::{Array1, Array2, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use super::damage::{Damage, Pattern};
use super::factors::{FactorConditional, Factors};
use super::linear::{dots, inverse, wide_dot};
use super::regression::second_moments;
use super::spectra::Spectra;
use crate::cube::prefetch;

/// The mean and covariance of some spectra.
pub struct Moments {
    pub count: usize,
    pub mean: Array1<f64>,
    pub covariance: Array2<f64>,
}

impl Moments {
    pub fn of(spectra: &[&[f32]], bands: usize) -> Self {
        let share = 1.0 / spectra.len().max(1) as f64;
        let mut mean = Array1::<f64>::zeros(bands);
        for spectrum in spectra {
            mean.zip_mut_with(&ArrayView1::from(spectrum), |sum, &value| *sum += f64::from(value));
        }
        mean *= share;
        let centred = spectra.iter().map(|&spectrum| (spectrum.into(), mean.view()));
        let covariance = second_moments(centred, bands);
        Self { count: spectra.len(), mean, covariance }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gaussian {
    pub precision: Array2<f64>,
    /// The precision times the mean.
    pub pull: Array1<f64>,
    #[serde(skip)]
    factors: OnceLock<Factors>,
    #[serde(skip)]
    surprise_filter: OnceLock<SurpriseFilter>,
}

/// `matrix · spectrum − offset` says how far each band lies from what the others predict, in the
/// standard deviations of that prediction.
#[derive(Clone, Debug)]
pub struct SurpriseFilter {
    pub matrix: Array2<f32>,
    pub offset: Array1<f32>,
}

impl SurpriseFilter {
    pub fn of_bands(&self, bands: &[usize], spectrum: &[f32], surprises: &mut [f32]) {
        let matrix = self.matrix.as_slice().expect("made in standard layout");
        let length = spectrum.len();
        dots(|place| &matrix[bands[place] * length..][..length], spectrum, surprises);
        surprises.iter_mut().zip(bands).for_each(|(it, &band)| *it -= self.offset[band]);
    }
}

impl Gaussian {
    pub fn new(mean: &Array1<f64>, covariance: &Array2<f64>) -> Self {
        let precision = inverse(covariance);
        let pull = precision.dot(mean);
        Self::from_precision(precision, pull)
    }

    pub fn from_precision(precision: Array2<f64>, pull: Array1<f64>) -> Self {
        Self { precision, pull, factors: OnceLock::new(), surprise_filter: OnceLock::new() }
    }

    /// The predictor of `bands`, prepared for about `uses` pixels.
    pub fn conditional<'a>(&'a self, bands: &'a [usize], uses: usize) -> Conditional<'a> {
        let size = bands.len();
        let block =
            Array2::from_shape_fn((size, size), |(i, j)| self.precision[[bands[i], bands[j]]]);
        let mut conditional =
            Conditional { gaussian: self, bands, covariance: inverse(&block), multiplied: None };
        conditional.multiplied = (uses > 8 + size / 4).then(|| conditional.filter());
        conditional
    }

    /// The root mean square, over the bands, of how far each lies from what the others predict, in
    /// the standard deviations of that prediction.
    pub fn surprise(&self, spectrum: &[f32]) -> f64 {
        let slopes = self.precision.dot(&ArrayView1::from(spectrum).mapv(f64::from)) - &self.pull;
        (slopes.pow2() / self.precision.diag()).mean().unwrap_or(0.0).sqrt()
    }

    /// What gives that distance for each band of a spectrum, with its sign.
    pub fn surprise_filter(&self) -> &SurpriseFilter {
        self.surprise_filter.get_or_init(|| {
            let roots = self.precision.diag().sqrt();
            let matrix = &self.precision / &roots.view().insert_axis(Axis(1));
            SurpriseFilter {
                matrix: matrix.as_standard_layout().mapv(|value| value as f32),
                offset: (&self.pull / &roots).mapv(|value| value as f32),
            }
        })
    }

    /// The predictor of a pattern's bands.
    pub fn predictor<'a>(&'a self, pattern: &'a Pattern) -> Predictor<'a> {
        if !pattern.is_costly {
            return Predictor::Exact(self.conditional(&pattern.bands, pattern.pixels.len()));
        }
        let factors = self.factors.get_or_init(|| Factors::new(&self.precision, &self.pull));
        Predictor::Factored(factors.conditional(&pattern.bands))
    }

    /// Replaces every missing band by its conditional mean. Returns each pattern's variances.
    pub fn impute(&self, damage: &Damage, spectra: &mut Spectra) -> Vec<Vec<f32>> {
        let mut variances = Vec::with_capacity(damage.patterns.len());
        for pattern in &damage.patterns {
            let predictor = self.predictor(pattern);
            for (index, &pixel) in pattern.pixels.iter().enumerate() {
                if let Some(&next) = pattern.pixels.get(index + 1) {
                    prefetch(spectra.get(next));
                }
                predictor.fill(&pattern.bands, spectra.get_mut(pixel));
            }
            variances.push(predictor.variances());
        }
        variances
    }
}

/// Predicts some bands of a spectrum from all its others.
pub struct Conditional<'a> {
    gaussian: &'a Gaussian,
    bands: &'a [usize],
    /// The covariance of the prediction's error.
    covariance: Array2<f64>,
    /// [`Self::filter`], where enough pixels share its cost.
    multiplied: Option<(Array2<f32>, Array1<f32>)>,
}

impl Conditional<'_> {
    /// The residuals as `matrix · spectrum − offset`. Unlike the precision, this matrix is tame
    /// enough for single precision.
    pub fn filter(&self) -> (Array2<f32>, Array1<f32>) {
        let Gaussian { precision, pull, .. } = self.gaussian;
        let matrix = self.covariance.dot(&precision.select(Axis(0), self.bands));
        let offset = self.covariance.dot(&pull.select(Axis(0), self.bands));
        let narrow = |value: f64| value as f32;
        (matrix.as_standard_layout().mapv(narrow), offset.mapv(narrow))
    }

    pub fn variances(&self) -> impl Iterator<Item = f32> {
        self.covariance.diag().into_iter().map(|&variance| variance as f32)
    }

    /// Appends how far each of the bands lies from its prediction.
    pub fn residuals(&self, spectrum: &[f32], residuals: &mut Vec<f32>) {
        let bands = spectrum.len();
        if let Some((matrix, offset)) = &self.multiplied {
            let matrix = matrix.as_slice().expect("made in standard layout");
            let start = residuals.len();
            residuals.resize(start + offset.len(), 0.0);
            let added = &mut residuals[start..];
            dots(|row| &matrix[row * bands..][..bands], spectrum, added);
            added.iter_mut().zip(offset).for_each(|(residual, offset)| *residual -= offset);
            return;
        }
        let Gaussian { precision, pull, .. } = self.gaussian;
        let precision = precision.as_slice().expect("made in standard layout");
        let slope =
            |&band: &usize| wide_dot(&precision[band * bands..][..bands], spectrum) - pull[band];
        let slopes: Array1<f64> = self.bands.iter().map(slope).collect();
        residuals.extend(self.covariance.outer_iter().map(|row| row.dot(&slopes) as f32));
    }
}

/// Predicts the bands that some pixels lack.
pub enum Predictor<'a> {
    Exact(Conditional<'a>),
    Factored(FactorConditional<'a>),
}

impl Predictor<'_> {
    pub fn variances(&self) -> Vec<f32> {
        match self {
            Self::Exact(exact) => exact.variances().collect(),
            Self::Factored(factored) => factored.variances.iter().map(|&it| it as f32).collect(),
        }
    }

    /// Appends how far each of the bands lies from its prediction.
    pub fn residuals(&self, spectrum: &[f32], residuals: &mut Vec<f32>) {
        match self {
            Self::Exact(exact) => exact.residuals(spectrum, residuals),
            Self::Factored(factored) => factored.residuals(spectrum, residuals),
        }
    }

    /// Replaces its `bands` by their predictions.
    pub fn fill(&self, bands: &[usize], spectrum: &mut [f32]) {
        let mut residuals = Vec::with_capacity(bands.len());
        self.residuals(spectrum, &mut residuals);
        bands.iter().zip(residuals).for_each(|(&band, residual)| spectrum[band] -= residual);
    }

    /// Adds `count` times the covariance of its errors to that of all bands. The factors give only
    /// its diagonal, which errs towards more noise.
    pub fn add_errors(&self, bands: &[usize], count: f64, covariance: &mut Array2<f64>) {
        let mut add =
            |(i, j): (usize, usize), value: f64| covariance[[bands[i], bands[j]]] += value * count;
        match self {
            Self::Exact(exact) => {
                exact.covariance.indexed_iter().for_each(|(at, &value)| add(at, value))
            }
            Self::Factored(factored) => {
                factored.variances.iter().enumerate().for_each(|(at, &value)| add((at, at), value))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{array, s};

    use super::*;

    #[test]
    fn the_factors_predict_as_the_full_covariance_does_where_it_has_few() {
        let loadings =
            crate::solver::scene::linear::cosines(150).slice(s![..6, ..]).to_owned() * 20.0;
        let covariance = loadings.t().dot(&loadings) + Array2::<f64>::eye(150) * 0.01;
        let gaussian = Gaussian::new(&Array1::from_elem(150, 2.0), &covariance);
        let (bands, factors) = (
            Vec::from_iter((0..150).filter(|band| band % 10 < 6)),
            Factors::new(&gaussian.precision, &gaussian.pull),
        );
        let [exact, factored] = [
            Predictor::Exact(gaussian.conditional(&bands, 1)),
            Predictor::Factored(factors.conditional(&bands)),
        ]
        .map(|predictor| {
            let mut spectrum =
                (&loadings.row(1) - &loadings.row(4) + 2.0).mapv(|value| value as f32).to_vec();
            bands.iter().for_each(|&band| spectrum[band] = 50.0);
            predictor.fill(&bands, &mut spectrum);
            (Array1::from(spectrum), Array1::from(predictor.variances()))
        });
        assert!((exact.0 - factored.0).iter().all(|apart| apart.abs() < 0.01));
        assert!((exact.1 / factored.1).iter().all(|ratio| (0.85..1.15).contains(ratio)));
    }

    #[test]
    fn both_ways_to_condition_give_the_textbook_mean_and_variance() {
        let covariance = array![[4.0, 2.0, 1.0], [2.0, 3.0, 0.5], [1.0, 0.5, 2.0]];
        let gaussian = Gaussian::new(&array![1.0, 2.0, 3.0], &covariance);
        for uses in [1, 1000] {
            let conditional = Predictor::Exact(gaussian.conditional(&[1, 2], uses));
            let mut spectrum = [5.0, -7.0, 9.0];
            conditional.fill(&[1, 2], &mut spectrum);
            let found = spectrum.into_iter().chain(conditional.variances());
            let expected = [5.0, 2.0 + 2.0, 3.0 + 1.0, 3.0 - 1.0, 2.0 - 0.25];
            assert!(found.zip(expected).all(|(found, expected)| (found - expected).abs() < 1e-5));
        }
    }
}
