//! Fills pixels that have some bands left.
//!
//! The missing bands are predicted from the others, under the pixel's cluster as far as it fits
//! that, and otherwise under the whole scene's Gaussian. The same prediction is then made in
//! neighbouring pixels that do hold those bands. Its errors there are kriged, and whatever weight the
//! kriging leaves goes to their mean [along the track](super::along_track).

use std::collections::HashMap;

use rand::Rng;
use serde::{Deserialize, Serialize};

use super::along_track::{Observation, lasting};
use super::clusters::Clusters;
use super::correlation::Correlation;
use super::misfit::Misfit;
use super::neighbours::{Around, Neighbours, Taps};
use super::residuals::{OfPattern, Residuals};
use crate::cube::prefetch;
use crate::solver::scene::grid::{Grid, Offset};
use crate::solver::scene::patch::{Patch, keep_complete};
use crate::solver::scene::spectra::Spectra;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::ElementSettings;

/// How many neighbours' worth of weight the model's own variance has beside their errors.
const PRIOR_NEIGHBOURS: f32 = 4.0;
/// The share of a fill's variance that follows its own pixel's misfit, not its neighbours' errors.
const OWN_SHARE: f32 = 0.7;
/// At this misfit a cluster has lost half of its weight to the whole scene's Gaussian.
const HALF_TRUST: f32 = 3.0;
/// A line counts half along the track where its neighbours' errors scatter by this many times the
/// expected variance, as they do at a roof. A plume moves them all alike, and costs no weight.
const HALF_WEIGHT: f32 = 4.0;
/// A pattern runs down a column, so its spectra lie far apart, and are fetched this far ahead.
const PIXELS_AHEAD: usize = 2;

/// The part of the scene model that serves these pixels.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ElementModel {
    pub clusters: Clusters,
    pub correlation: Correlation,
}

/// The standard deviation of one filled sample, before calibration and in standard units.
#[derive(Clone, Copy)]
pub struct Spread {
    pub pixel: usize,
    pub band: usize,
    pub sigma: f32,
}

/// For one pattern and one arrangement of neighbours.
struct Kriging {
    /// For each neighbour, a weight for each band.
    weights: Vec<f32>,
    /// The share of each band's variance that is left.
    left: Vec<f32>,
}

/// What is gathered of one missing sample.
#[derive(Clone, Copy, Default)]
struct Evidence {
    /// The predictions under the pixel's cluster and under the whole scene's Gaussian.
    own: f32,
    scene: f32,
    /// The weight of the first.
    trust: f32,
    /// What the cluster expects of the error.
    variance: f32,
    /// The sum of the kriging's weights, and of its neighbours' squared errors over their variances.
    kriged: f32,
    energy: f32,
    /// Sums of the errors beside it, and of their squares.
    beside: f32,
    beside_squares: f32,
}

impl ElementModel {
    pub fn learn(
        patches: &mut [Patch],
        subspace: &Subspace,
        settings: &ElementSettings,
        rng: &mut impl Rng,
    ) -> Self {
        keep_complete(patches);
        let clusters = Clusters::learn(patches, subspace, settings, rng);
        Self { correlation: Correlation::learn(patches, subspace, &clusters), clusters }
    }

    /// Writes the fills into `spectra`.
    pub fn fill(
        &self,
        subspace: &Subspace,
        neighbours: &Neighbours,
        spectra: &mut Spectra,
    ) -> Vec<Spread> {
        let damage = neighbours.damage;
        if damage.patterns.is_empty() {
            return Vec::new();
        }
        let first_variances = subspace.gaussian.impute(damage, spectra);
        let mut residuals = Residuals::new(&self.clusters, subspace, spectra);
        let mut spreads = Vec::new();
        let mut errors_beside = Vec::new();
        let mut open_weights = Vec::new();
        for ((pattern, around), variances) in
            damage.patterns.iter().zip(&neighbours.around).zip(first_variances)
        {
            let bands = &pattern.bands;
            let mut filler = PatternFiller {
                bands,
                grid: damage.grid,
                most_trust: neighbours.trust,
                residuals: residuals.of(pattern),
                misfit: Misfit::new(bands, subspace.bands.count()),
                misfits: vec![0.0; bands.len()],
                evidence: vec![Evidence::default(); bands.len()],
            };
            let mut krigings = HashMap::new();
            let mut ahead = pattern.pixels.iter().zip(around).skip(PIXELS_AHEAD);
            for (&pixel, &Around { near, beside }) in pattern.pixels.iter().zip(around) {
                if let Some((&pixel, around)) = ahead.next() {
                    let beside = around.beside.offsets().filter_map(damage.grid.steps_from(pixel));
                    beside.chain([pixel]).for_each(|pixel| prefetch(spectra.get(pixel)));
                }
                let kriging =
                    krigings.entry(near).or_insert_with(|| self.kriging(bands, &variances, near));
                filler.predict(pixel, spectra);
                filler.krige(pixel, near, &kriging.weights, spectra);
                filler.look_beside(pixel, beside, spectra);
                for (index, (&band, it)) in bands.iter().zip(&filler.evidence).enumerate() {
                    spectra.get_mut(pixel)[band] = it.blend(it.own, it.scene);
                    let sigma = it.sigma(filler.misfits[index], kriging.left[index], near.count());
                    spreads.push(Spread { pixel, band, sigma });
                    errors_beside.push(it.observation(pixel, band, beside.count()));
                    open_weights.push(1.0 - it.kriged);
                }
            }
        }
        let courses = lasting(&errors_beside, damage.grid);
        for ((spread, course), weight) in spreads.iter().zip(courses).zip(open_weights) {
            spectra.get_mut(spread.pixel)[spread.band] += weight * course;
        }
        spreads
    }

    fn kriging(&self, bands: &[usize], variances: &[f32], taps: Taps) -> Kriging {
        let offsets: Vec<Offset> = taps.offsets().collect();
        let mut by_band = Vec::with_capacity(bands.len() * offsets.len());
        let left = (bands.iter().zip(variances))
            .map(|(&band, &variance)| {
                self.correlation.krige(band, variance, &offsets, &mut by_band)
            })
            .collect();
        let by_tap =
            (0..offsets.len()).flat_map(|tap| by_band[tap..].iter().step_by(offsets.len()));
        Kriging { weights: by_tap.copied().collect(), left }
    }
}

/// Gathers the evidence for one pixel of a pattern after another.
struct PatternFiller<'a, 'b> {
    bands: &'a [usize],
    grid: Grid,
    most_trust: f32,
    residuals: OfPattern<'a, 'b>,
    misfit: Misfit,
    /// These two are the current pixel's, for each of the bands.
    misfits: Vec<f32>,
    evidence: Vec<Evidence>,
}

impl PatternFiller<'_, '_> {
    /// The pixel's missing bands hold the scene's predictions, and are left with the cluster's.
    fn predict(&mut self, pixel: usize, spectra: &mut Spectra) {
        let cluster = self.residuals.cluster(pixel, spectra);
        let errors = self.residuals.at(pixel, spectra);
        let spectrum = spectra.get_mut(pixel);
        for (index, (it, &band)) in self.evidence.iter_mut().zip(self.bands).enumerate() {
            let scene = spectrum[band];
            let own = scene - errors.own[index];
            *it = Evidence { own, scene, variance: errors.variances[index], ..Evidence::default() };
            spectrum[band] = own;
        }
        self.misfit.measure(cluster, spectrum, &mut self.misfits);
        for (it, misfit) in self.evidence.iter_mut().zip(&self.misfits) {
            it.trust = self.most_trust / (1.0 + (misfit / HALF_TRUST).powi(2));
        }
    }

    fn krige(&mut self, pixel: usize, taps: Taps, weights: &[f32], spectra: &Spectra) {
        let neighbours = taps.offsets().filter_map(self.grid.steps_from(pixel));
        for (neighbour, weights) in neighbours.zip(weights.chunks_exact(self.bands.len())) {
            let errors = self.residuals.at(neighbour, spectra);
            for (index, (it, weight)) in self.evidence.iter_mut().zip(weights).enumerate() {
                it.own += weight * errors.own[index];
                it.scene += weight * errors.scene[index];
                it.kriged += weight;
                it.energy += errors.own[index].powi(2) / errors.variances[index];
            }
        }
    }

    fn look_beside(&mut self, pixel: usize, taps: Taps, spectra: &Spectra) {
        for neighbour in taps.offsets().filter_map(self.grid.steps_from(pixel)) {
            let errors = self.residuals.at(neighbour, spectra);
            for (index, it) in self.evidence.iter_mut().enumerate() {
                let error = it.blend(errors.own[index], errors.scene[index]);
                it.beside += error;
                it.beside_squares += error * error;
            }
        }
    }
}

impl Evidence {
    fn blend(&self, own: f32, scene: f32) -> f32 {
        scene + self.trust * (own - scene)
    }

    /// `left` is the share of the variance that the kriging of so many `neighbours` leaves.
    fn sigma(&self, misfit: f32, left: f32, neighbours: usize) -> f32 {
        let around = (PRIOR_NEIGHBOURS + self.energy) / (PRIOR_NEIGHBOURS + neighbours as f32);
        let scale = OWN_SHARE * misfit + (1.0 - OWN_SHARE) * around;
        let withheld = (1.0 - self.trust) * (self.own - self.scene);
        (self.variance * left * scale + withheld * withheld).sqrt()
    }

    /// The mean error of so many `neighbours` beside it.
    fn observation(&self, pixel: usize, band: usize, neighbours: usize) -> Observation {
        let count = neighbours.max(1) as f32;
        let value = self.beside / count;
        let scatter = (self.beside_squares / count - value * value).max(0.0);
        let weight = neighbours as f32 / (1.0 + (scatter / (HALF_WEIGHT * self.variance)).powi(2));
        Observation { pixel, band, value, weight }
    }
}
