//! The standard deviation of each fill, without a second run of a costly method.
//!
//! The plain fill is cheap, so its error can be measured: known samples are hidden under shifted
//! copies of the damage and filled. A method's variance is that, plus the square of its distance
//! from the plain fill. So a method that strays is not trusted, and none is credited with a gain.

use tch::{Kind, Tensor};

use super::problem::Problem;

/// Lines and samples by which the damage is moved. They differ, so that it also leaves a grid.
const SHIFTS: [[i64; 2]; 4] = [[7, 5], [-5, 9], [11, -7], [-3, -13]];

/// In the problem's units. `damage` is one at the samples to fill. A `denoised` estimate stands for
/// the noise-free scene, and any other for what the sensor would have recorded.
pub fn sigma(problem: &Problem, x: &Tensor, damage: &Tensor, denoised: bool) -> Tensor {
    let Problem { y, mask, subspace, plain, .. } = problem;
    let by_band = |values: &Tensor| values.sum_dim_intlist([1, 2].as_slice(), true, None);
    let is_gap = |mask: &Tensor| mask.amax(0, true).eq(0);

    // For pixels with some bands left and for gaps: how many were hidden, and their squared errors
    // against the measurements and against the estimate.
    let mut sums = [(); 2].map(|()| [(); 3].map(|()| by_band(mask).zeros_like()));
    for shift in SHIFTS {
        let hidden = mask * damage.roll(shift, [1, 2]);
        let left = mask - &hidden;
        let fill = subspace.plain_fill(y, &left);
        let terms = [hidden.ones_like(), (&fill - y).square(), (&fill - x).square()];
        let in_gaps = &hidden * is_gap(&left).to_kind(Kind::Float);
        for (sums, chosen) in sums.iter_mut().zip([&hidden - &in_gaps, in_gaps]) {
            sums.iter_mut().zip(&terms).for_each(|(sum, term)| *sum += by_band(&(term * &chosen)));
        }
    }

    // Where nothing could be hidden, a fill is trusted no more than the scene's mean.
    let scatter = by_band(&y.square()) / by_band(mask).clamp_min(1.0);
    let unchecked = scatter.where_self(&by_band(mask).gt(0), &scatter.max()).clamp_min(1.0);
    let noise_in_subspace =
        subspace.basis.square().sum_dim_intlist(1, false, None).view([-1, 1, 1]);
    let [partial, gap] = sums.map(|[count, measured, estimated]| {
        let variance = match denoised {
            true => (measured / &count - 1.0).maximum(&(estimated / &count + &noise_in_subspace)),
            false => (measured / &count).clamp_min(1.0),
        };
        variance.where_self(&count.gt(0), &unchecked)
    });
    (gap.where_self(&is_gap(mask), &partial) + (x - plain).square()).sqrt()
}
