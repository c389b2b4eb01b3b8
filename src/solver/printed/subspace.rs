//! The spectra of one tile that stand out from its noise, and the plain fill that they give.

use tch::{Kind, Tensor};

use super::interpolate::interpolate;
use super::settings::PrintedSettings;
use super::thresholding::{noise_edge, principal_spectra};

/// Pixels regressed at once, which bounds the memory of their normal equations.
const BATCH: i64 = 4096;

pub struct Subspace {
    /// Orthonormal, indexed `[band, vector]`.
    pub basis: Tensor,
    /// The root mean square of each coefficient, noise included, so at least one.
    pub spread: Tensor,
}

impl Subspace {
    /// From the pixels that have every band, or from all measured ones where those are few.
    pub fn of(y: &Tensor, mask: &Tensor, settings: &PrintedSettings) -> Self {
        let bands_in_pixel = mask.sum_dim_intlist(0, false, None);
        let measured = bands_in_pixel.gt(0);
        let complete = bands_in_pixel.ge_tensor(&mask.amax([1, 2].as_slice(), false).sum(None));
        let count = |pixels: &Tensor| pixels.sum(None).int64_value(&[]);
        let spectra = match 4 * count(&complete) >= count(&measured) {
            true => y.index(&[None, Some(complete)]),
            false => interpolate(y, mask).index(&[None, Some(measured)]),
        };
        let (values, basis) = principal_spectra(&spectra);
        let rank = count(&values.gt(settings.rank_margin * noise_edge(&spectra)));
        let rank = rank.clamp(1, settings.max_rank);
        let spread = values.narrow(0, 0, rank) / (spectra.size()[1] as f64).sqrt();
        Self { basis: basis.narrow(1, 0, rank).contiguous(), spread: spread.clamp_min(1.0) }
    }

    pub fn rank(&self) -> i64 {
        self.basis.size()[1]
    }

    /// The coefficient images that best explain each pixel's measured bands, under a ridge for
    /// each coefficient. Pixels with fewer bands than coefficients are interpolated.
    pub fn regress(&self, y: &Tensor, mask: &Tensor, ridge: &Tensor) -> Tensor {
        let (bands, rank) = (y.size()[0], self.rank());
        let bands_in_pixel = mask.sum_dim_intlist(0, true, None);
        let determined = bands_in_pixel.ge(rank);
        let partial = determined.logical_and(&bands_in_pixel.lt(bands)).view(-1).nonzero().view(-1);

        let coefficients = mix(&self.basis.tr(), &(y * mask));
        let products = (self.basis.unsqueeze(2) * self.basis.unsqueeze(1)).flatten(1, 2);
        let mut columns = coefficients.view([rank, -1]);
        for pixels in partial.split(BATCH, 0) {
            let normal = mask.flatten(1, 2).index_select(1, &pixels).tr().mm(&products);
            let normal = normal.unflatten(1, [rank, rank]) + ridge.diag(0);
            let known = columns.index_select(1, &pixels).tr().unsqueeze(2);
            let solved = Tensor::linalg_solve(&normal, &known, true);
            let _ = columns.index_copy_(1, &pixels, &solved.squeeze_dim(2).tr());
        }
        interpolate(&coefficients, &determined.to_kind(Kind::Float))
    }

    /// Every sample as the Gaussian model of the coefficients expects it, given the measured ones.
    pub fn plain_fill(&self, y: &Tensor, mask: &Tensor) -> Tensor {
        let precision = self.spread.square().reciprocal().clamp_min(LEAST_RIDGE);
        mix(&self.basis, &self.regress(y, mask, &precision))
    }
}

/// Keeps normal equations solvable in single precision.
pub const LEAST_RIDGE: f64 = 1e-5;

/// `matrix` times each pixel of `[channel, line, sample]` images.
pub fn mix(matrix: &Tensor, images: &Tensor) -> Tensor {
    matrix.mm(&images.flatten(1, 2)).unflatten(1, &images.size()[1..])
}
