//! A Gaussian as a few factors and independent noise, for pixels that each lack many bands of their
//! own, as under heavy saturation. The full covariance would cost each the cube of that number.

use ndarray::{Array1, Array2, ArrayView1, Axis};

use super::linear::{inverse, leading_eigen};

const FACTORS: usize = 20;

#[derive(Clone, Debug)]
pub struct Factors {
    mean: Array1<f64>,
    /// Each band's standard deviation beside the factors.
    noise: Array1<f64>,
    /// Indexed `[band, factor]`, in units of that noise.
    loadings: Array2<f64>,
}

/// Predicts some bands of a spectrum from the factors that its others show.
pub struct FactorConditional<'a> {
    factors: &'a Factors,
    bands: &'a [usize],
    /// From the others' evidence on each factor to these bands.
    gains: Array2<f64>,
    pub variances: Vec<f64>,
}

impl Factors {
    /// From a Gaussian's precision, and its product with the mean.
    pub fn new(precision: &Array2<f64>, pull: &Array1<f64>) -> Self {
        let covariance = inverse(precision);
        let unexplained = precision.diag().mapv(|precision| precision.sqrt().recip());
        let whitened = &covariance / &unexplained / unexplained.view().insert_axis(Axis(1));
        let none = (Array1::zeros(0), Array2::zeros((pull.len(), 0)));
        let (powers, vectors) = leading_eigen(&whitened, FACTORS).unwrap_or(none);
        let loadings = vectors * powers.mapv(|power| (power - 1.0).max(0.0).sqrt());
        let rest = (&whitened.diag() - loadings.pow2().sum_axis(Axis(1)))
            .mapv(|rest| rest.max(1.0).sqrt());
        Self {
            mean: covariance.dot(pull),
            loadings: (loadings / rest.view().insert_axis(Axis(1)))
                .as_standard_layout()
                .into_owned(),
            noise: unexplained * rest,
        }
    }

    pub fn conditional<'a>(&'a self, bands: &'a [usize]) -> FactorConditional<'a> {
        let others: Vec<usize> =
            (0..self.mean.len()).filter(|band| bands.binary_search(band).is_err()).collect();
        let seen = self.rows(&others);
        let unseen = self.rows(bands);
        let gains = unseen.dot(&inverse(&(seen.t().dot(&seen) + Array2::<f64>::eye(seen.ncols()))));
        let variance = |(row, &band): (usize, &usize)| {
            self.noise[band].powi(2) * (1.0 + gains.row(row).dot(&unseen.row(row)).max(0.0))
        };
        let variances = bands.iter().enumerate().map(variance).collect();
        FactorConditional { factors: self, bands, gains, variances }
    }

    fn rows(&self, bands: &[usize]) -> Array2<f64> {
        let all = self.loadings.as_slice().expect("made in standard layout");
        let count = self.loadings.ncols();
        let mut rows = Vec::with_capacity(bands.len() * count);
        bands.iter().for_each(|band| rows.extend_from_slice(&all[band * count..][..count]));
        Array2::from_shape_vec((bands.len(), count), rows).expect("the rows are whole")
    }
}

impl FactorConditional<'_> {
    /// Appends how far each of the bands lies from its prediction.
    pub fn residuals(&self, spectrum: &[f32], residuals: &mut Vec<f32>) {
        let Factors { mean, noise, loadings } = self.factors;
        let mut whitened = (ArrayView1::from(spectrum).mapv(f64::from) - mean) / noise;
        let own: Vec<f64> =
            self.bands.iter().map(|&band| std::mem::take(&mut whitened[band])).collect();
        let predicted = self.gains.dot(&loadings.t().dot(&whitened));
        let bands = self.bands.iter().zip(own).zip(predicted);
        residuals.extend(
            bands.map(|((&band, own), predicted)| ((own - predicted) * noise[band]) as f32),
        );
    }
}
