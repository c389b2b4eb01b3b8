//! The covariance of the whole scene and the noise of each band, however damaged the sample is.

use ndarray::{Array1, Array2, s};

use super::bands::Bands;
use super::gaussian::{Gaussian, Moments};
use super::linear::{eigenvalues, inverse, quantile};
use super::patch::{Patch, count_usable, keep_complete, usable_spectra};

/// The least variance in any direction, in standard units: about the square of what single
/// precision resolves in a sum over bands.
const FLOOR: f64 = 1e-9;
/// Rounds of EM, where few pixels are complete.
const ROUNDS: usize = 6;
/// Each pixel may then cost a factorisation, so only this many for each band are used,
/// unless they are few anyway.
const PIXELS_PER_BAND: usize = 30;
const LEAST_PIXELS: usize = 8000;
/// The ridge needs only a rough level of noise, which this many bands give.
const RIDGE_BANDS: usize = 512;
/// The median of so many bands steadies the noise of each, unless that differs from it by this
/// share and three standard errors.
const NOISE_WINDOW: usize = 15;
const ALIKE: f64 = 0.1;

/// The sample's moments. Leaves only the pixels that went into them usable.
pub fn moments(patches: &mut [Patch], bands: usize) -> Moments {
    if keep_complete(patches) {
        return Moments::of(&usable_spectra(patches), bands);
    }
    let step = count_usable(patches).div_ceil((PIXELS_PER_BAND * bands).max(LEAST_PIXELS));
    for patch in patches.iter_mut() {
        // Whole lines, which keep every column's damage in the same proportion.
        let grid = patch.damage.grid;
        let usable = patch.usable.iter_mut().enumerate();
        usable.for_each(|(pixel, usable)| *usable &= grid.position(pixel).0.is_multiple_of(step));
    }
    let mut moments = Moments::of(&usable_spectra(patches), bands);
    for _ in 0..ROUNDS {
        let gaussian = Gaussian::new(&moments.mean, &regularised(&moments));
        let mut unseen = Array2::<f64>::zeros((bands, bands));
        for Patch { damage, spectra, usable } in patches.iter_mut() {
            for pattern in &damage.patterns {
                let pixels = pattern.pixels.iter().filter(|&&pixel| usable[pixel]);
                let count = pixels.clone().count();
                if count == 0 {
                    continue;
                }
                let predictor = gaussian.predictor(pattern);
                pixels.for_each(|&pixel| predictor.fill(&pattern.bands, spectra.get_mut(pixel)));
                predictor.add_errors(&pattern.bands, count as f64, &mut unseen);
            }
        }
        moments = Moments::of(&usable_spectra(patches), bands);
        moments.covariance.scaled_add(1.0 / moments.count.max(1) as f64, &unseen);
    }
    moments
}

/// The covariance with a ridge that makes it invertible, and that grows to the level of the
/// noise as pixels become as few as bands.
pub fn regularised(moments: &Moments) -> Array2<f64> {
    let scarcity = (moments.mean.len() as f64 / moments.count.max(1) as f64).min(1.0);
    with_ridge(
        moments,
        median_eigenvalue(moments, moments.mean.len().div_ceil(RIDGE_BANDS)) * scarcity * scarcity,
    )
}

/// The covariance with no more ridge than rounding asks for.
pub fn invertible(moments: &Moments) -> Array2<f64> {
    with_ridge(moments, 0.0)
}

fn with_ridge(moments: &Moments, ridge: f64) -> Array2<f64> {
    let mut covariance = moments.covariance.clone();
    covariance.diag_mut().mapv_inplace(|variance| variance + ridge + FLOOR * (1.0 + variance));
    covariance
}

/// Most directions hold only noise, so this is about the noise's variance. It is judged from
/// the bands that lie `step` apart.
fn median_eigenvalue(moments: &Moments, step: usize) -> f64 {
    let some = moments.covariance.slice(s![..;step, ..;step]).to_owned();
    let descending = eigenvalues(&some).unwrap_or_default();
    let rank = moments.count.saturating_sub(1).min(descending.len());
    descending.get(rank / 2).copied().unwrap_or(0.0)
}

/// Each band's standard deviation of noise, in standard units and above zero: what the other
/// bands cannot explain, but no more than neighbouring pixels differ by.
pub fn noise(moments: &Moments, patches: &[Patch], bands: &Bands) -> Array1<f64> {
    let count = moments.count as f64;
    let size = bands.count();
    let unexplained = if count > 1.25 * size as f64 + 2.0 {
        let precision = inverse(&invertible(moments));
        precision.diag().mapv(|precision| count / (count - size as f64) / precision)
    } else {
        Array1::from_elem(size, median_eigenvalue(moments, 1) * (count / size as f64).min(1.0))
    };
    let scale = |band: usize| f64::from(bands.scale[band]);
    let varies = |&band: &usize| moments.covariance[[band, band]] > FLOOR;
    let roughness = roughness(patches, size);
    Array1::from_shape_fn(size, |band| {
        let window = band.saturating_sub(NOISE_WINDOW / 2)..(band + NOISE_WINDOW / 2 + 1).min(size);
        let mut near: Vec<f64> =
            window.filter(varies).map(|near| unexplained[near].sqrt() * scale(near)).collect();
        let own = unexplained[band].sqrt();
        let usual = quantile(&mut near, 0.5) / scale(band);
        let is_like_them = (own / usual).ln().abs() < ALIKE + 3.0 / (2.0 * count).sqrt();
        (if is_like_them { usual } else { own }).min(roughness[band].sqrt()).max(FLOOR.sqrt())
    })
}

/// Half the mean squared difference of successive usable pixels.
pub fn roughness(patches: &[Patch], bands: usize) -> Array1<f64> {
    let spectra = usable_spectra(patches);
    let mut sums = vec![0.0; bands];
    for pair in spectra.windows(2) {
        let differences = pair[0].iter().zip(pair[1]).map(|(a, b)| f64::from(a - b));
        sums.iter_mut().zip(differences).for_each(|(sum, difference)| *sum += difference.powi(2));
    }
    sums.iter().map(|sum| sum / (2 * spectra.len().max(2) - 2) as f64).collect()
}
