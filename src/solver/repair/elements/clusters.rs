//! A Gaussian for each kind of ground.

use ndarray::{Array2, ArrayView1, ArrayView2, Axis, concatenate};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use serde::{Deserialize, Serialize};

use crate::solver::scene::covariance::regularised;
use crate::solver::scene::gaussian::{Gaussian, Moments};
use crate::solver::scene::patch::{Patch, usable_spectra};
use crate::solver::scene::point::GUIDE;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::ElementSettings;

const K_MEANS_ROUNDS: usize = 12;
/// A cluster needs about this many pixels for each band to be worth having.
const PIXELS_PER_BAND: usize = 2;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Clusters {
    /// Indexed `[cluster, guide component]`.
    pub centres: Array2<f32>,
    pub gaussians: Vec<Gaussian>,
}

impl Clusters {
    pub fn learn(
        patches: &[Patch],
        subspace: &Subspace,
        settings: &ElementSettings,
        rng: &mut impl Rng,
    ) -> Self {
        let spectra = usable_spectra(patches);
        let bands = subspace.bands.count();
        let mut points = Array2::zeros((0, GUIDE));
        for patch in patches {
            let rows: Vec<usize> = patch.usable_pixels().map(|at| patch.spectra.row(at)).collect();
            let all = subspace.guide.coefficients(patch.spectra.matrix());
            points = concatenate![Axis(0), points, all.select(Axis(0), &rows)];
        }
        let count = settings.clusters.min(spectra.len() / (PIXELS_PER_BAND * bands.max(16)));
        let centres = k_means(points.as_standard_layout().view(), count, rng);
        let mut members = vec![Vec::new(); centres.nrows()];
        for (point, spectrum) in points.outer_iter().zip(spectra) {
            members[nearest(&centres, point).0].push(spectrum);
        }
        let own: Vec<Moments> = members.iter().map(|members| Moments::of(members, bands)).collect();
        let whole = regularised(&pooled(&own));
        let prior = settings.prior_weight * bands as f64;
        let shrunk = |own: &Moments| {
            let trust = own.count as f64 / (own.count as f64 + prior);
            Gaussian::new(&own.mean, &(&own.covariance * trust + &whole * (1.0 - trust)))
        };
        Self { centres, gaussians: own.iter().map(shrunk).collect() }
    }

    /// The cluster of a pixel with these guide components.
    pub fn label(&self, point: ArrayView1<f32>) -> usize {
        nearest(&self.centres, point).0
    }
}

/// The moments of all the clusters' pixels together.
fn pooled(parts: &[Moments]) -> Moments {
    let count: usize = parts.iter().map(|part| part.count).sum();
    let share = |part: &Moments| part.count as f64 / count.max(1) as f64;
    let mut mean = &parts[0].mean * 0.0;
    let mut covariance = &parts[0].covariance * 0.0;
    parts.iter().for_each(|part| mean.scaled_add(share(part), &part.mean));
    for part in parts {
        let apart = (&part.mean - &mean).insert_axis(Axis(1));
        covariance.scaled_add(share(part), &(apart.dot(&apart.t()) + &part.covariance));
    }
    Moments { count, mean, covariance }
}

/// The nearest centre, and the square of its distance.
fn nearest(centres: &Array2<f32>, point: ArrayView1<f32>) -> (usize, f32) {
    let point: [f32; GUIDE] = std::array::from_fn(|axis| point[axis]);
    let (centres, _) = centres.as_slice().expect("made in standard layout").as_chunks::<GUIDE>();
    let distance =
        |centre: &[f32; GUIDE]| centre.iter().zip(point).map(|(a, b)| (a - b).powi(2)).sum();
    let distances = centres.iter().map(distance).enumerate();
    distances.fold((0, f32::MAX), |best, next| if next.1 < best.1 { next } else { best })
}

/// Lloyd's rounds from k-means++ seeds. Gives at least one centre, and at most `count` otherwise.
fn k_means(points: ArrayView2<f32>, count: usize, rng: &mut impl Rng) -> Array2<f32> {
    let mut centres = Array2::zeros((1, GUIDE));
    while centres.nrows() < count {
        let distances = points.outer_iter().map(|point| f64::from(nearest(&centres, point).1));
        let Ok(far) = WeightedIndex::new(distances) else { break };
        centres.push_row(points.row(rng.sample(far))).expect("points and centres are alike");
    }
    for _ in 0..K_MEANS_ROUNDS {
        let mut sums = Array2::<f32>::zeros(centres.dim());
        let mut counts = vec![0; centres.nrows()];
        for point in points.outer_iter() {
            let (label, _) = nearest(&centres, point);
            sums.row_mut(label).zip_mut_with(&point, |sum, value| *sum += value);
            counts[label] += 1;
        }
        let kept: Vec<usize> = (0..counts.len()).filter(|&label| counts[label] > 0).collect();
        if !kept.is_empty() {
            centres = Array2::from_shape_fn((kept.len(), GUIDE), |(row, axis)| {
                sums[[kept[row], axis]] / counts[kept[row]] as f32
            });
        }
    }
    centres
}
