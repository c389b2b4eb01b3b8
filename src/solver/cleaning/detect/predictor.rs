//! The line's regression of each band on the others, from which bands can be left out one by one.

use multiversion::multiversion;
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use crate::solver::scene::regression::{Regression, add_upper_products, mirrored};
use crate::threads;

/// The share of each band's variance that is taken as unpredictable, so that constant and
/// duplicate bands can be inverted.
const RIDGE: f64 = 1e-6;
/// Parts of the columns that are summed side by side.
const PARTS: usize = 8;

/// Sums over spectra, which are the columns of arrays indexed `[band, spectrum]`.
pub struct SpectrumSums {
    count: f64,
    sums: Array1<f64>,
    /// Only the upper triangle is whole.
    products: Array2<f64>,
}

impl SpectrumSums {
    /// Over the `spectra` of each item.
    pub fn of<T: Sync>(
        items: &[T],
        bands: usize,
        spectra: impl Fn(&T) -> Array2<f64> + Sync,
    ) -> Self {
        let parts = threads::map(items.chunks(items.len().div_ceil(PARTS).max(1)), |items| {
            let mut part = Self::new(bands);
            items.iter().for_each(|item| part.add(&spectra(item)));
            part
        });
        parts.into_iter().fold(Self::new(bands), |all, part| Self {
            count: all.count + part.count,
            sums: all.sums + part.sums,
            products: all.products + part.products,
        })
    }

    fn new(bands: usize) -> Self {
        Self { count: 0.0, sums: Array1::zeros(bands), products: Array2::zeros((bands, bands)) }
    }

    fn add(&mut self, spectra: &Array2<f64>) {
        self.count += spectra.ncols() as f64;
        self.sums += &spectra.sum_axis(Axis(1));
        add_upper_products(&mut self.products, spectra.t());
    }

    pub fn predictor(self) -> BandPredictor {
        let mean = (self.sums / self.count).insert_axis(Axis(1));
        let mut covariance = mirrored(&self.products) / self.count - mean.dot(&mean.t());
        covariance.diag_mut().mapv_inplace(|variance| variance + RIDGE * variance.max(1.0));
        BandPredictor { mean, precision: Regression::new(covariance).precision }
    }
}

/// For bands that are scaled to a variance of about 1.
pub struct BandPredictor {
    mean: Array2<f64>,
    precision: Array2<f64>,
}

impl BandPredictor {
    pub fn errors(&self, spectra: &Array2<f64>) -> SweptErrors<'_> {
        SweptErrors {
            precision: self.precision.view(),
            sweeps: Vec::new(),
            diagonal: self.precision.diag().to_vec(),
            pulls: self.precision.dot(&(spectra - &self.mean)).as_standard_layout().into_owned(),
            is_trusted: vec![true; spectra.nrows()],
        }
    }
}

/// The errors with which the trusted bands predict each band of some spectra, itself aside.
///
/// Distrusting a band is one sweep (a Gauss-Jordan step) of the precision matrix, and a second
/// sweep undoes it, so no set of bands needs a factorisation of its own. Only the diagonal and one
/// column of the swept matrix are ever needed, so the sweeps are kept and not applied.
pub struct SweptErrors<'a> {
    precision: ArrayView2<'a, f64>,
    sweeps: Vec<Sweep>,
    /// That of the swept matrix.
    diagonal: Vec<f64>,
    /// For a distrusted band its errors; for a trusted one its errors over their variance.
    pulls: Array2<f64>,
    is_trusted: Vec<bool>,
}

/// It takes the outer product of these two from the matrix.
struct Sweep {
    column: Vec<f64>,
    row: Vec<f64>,
}

impl SweptErrors<'_> {
    pub fn is_trusted(&self, band: usize) -> bool {
        self.is_trusted[band]
    }

    /// Trusts a distrusted band, or the other way round.
    pub fn toggle(&mut self, band: usize) {
        let pivot = self.diagonal[band];
        let mut column = self.precision.row(band).to_vec();
        for sweep in &self.sweeps {
            subtract_scaled(&mut column, sweep.row[band], &sweep.column);
        }
        // The swept matrix is symmetric but for the sign between trusted and distrusted bands.
        let entry = |(value, &is_trusted): (&f64, &bool)| {
            value / if is_trusted == self.is_trusted[band] { pivot } else { -pivot }
        };
        let mut row: Vec<f64> = column.iter().zip(&self.is_trusted).map(entry).collect();
        for (diagonal, (left, right)) in self.diagonal.iter_mut().zip(column.iter().zip(&row)) {
            *diagonal -= left * right;
        }
        self.diagonal[band] = pivot.recip();

        let pull = &self.pulls.row(band) / pivot;
        let pull_values = pull.as_slice().expect("a list");
        for (pulls, &weight) in self.pulls.outer_iter_mut().zip(&column) {
            subtract_scaled(pulls.into_slice().expect("in standard layout"), weight, pull_values);
        }
        self.pulls.row_mut(band).assign(&pull);

        column[band] = pivot - 1.0;
        row[band] = 1.0 + pivot.recip();
        self.sweeps.push(Sweep { column, row });
        self.is_trusted[band] ^= true;
    }

    /// A band's errors, in standard deviations of their prediction.
    pub fn standardised(&self, band: usize) -> impl Iterator<Item = f64> {
        let scale = self.diagonal[band].sqrt().recip();
        self.pulls.row(band).into_iter().map(move |pull| pull * scale)
    }

    /// The errors of a distrusted band.
    pub fn of_distrusted(&self, band: usize) -> ArrayView1<'_, f64> {
        self.pulls.row(band)
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn subtract_scaled(from: &mut [f64], weight: f64, values: &[f64]) {
    from.iter_mut().zip(values).for_each(|(from, value)| *from -= weight * value);
}

#[cfg(test)]
mod tests {
    use ndarray::s;
    use ndarray_linalg::Solve;

    use super::*;

    #[test]
    fn sweeps_give_the_errors_of_a_direct_regression() {
        let spectra = Array2::from_shape_fn((5, 40), |(b, n)| ((b + 2) * (n * n + b)) as f64);
        let spectra = spectra.mapv(f64::sin);
        let mut moments = SpectrumSums::new(5);
        moments.add(&spectra);
        let predictor = moments.predictor();
        let mut errors = predictor.errors(&spectra);
        [3, 1, 0, 4, 1, 3, 0, 3].into_iter().for_each(|band| errors.toggle(band));

        let centred = &spectra - &predictor.mean;
        let (known, target) = (centred.slice(s![..3, ..]), centred.row(4));
        let weights = known.dot(&known.t()).solve(&known.dot(&target)).unwrap();
        let direct = &target - &weights.dot(&known);
        assert!((&direct - &errors.of_distrusted(4)).iter().all(|gap| gap.abs() < 1e-4));
        let standardised: Array1<f64> = errors.standardised(4).collect();
        assert!((standardised.std(0.0) - 1.0).abs() < 1e-4);
    }
}
