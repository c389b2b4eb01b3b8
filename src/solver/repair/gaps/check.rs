//! The self-check of pixels with no band left.

use ndarray::Array2;
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::dictionary::Dictionary;
use super::fill::GapFills;
use super::holdout::{GapHoldout, holdouts};
use super::network::GapNetwork;
use super::refine::{GapBatch, GapTile};
use crate::cube::PixelMap;
use crate::solver::core::engine::Engine;
use crate::solver::core::schedule::Schedule;
use crate::solver::repair::tally::{Calibration, Hidden, Tally, interpolation};
use crate::solver::scene::linear::add_scaled;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::point::{difference, inner, points};
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::{AdmmSettings, FastSettings, GapSettings};
use crate::threads;

/// The dictionary's shares that are tried.
const SHARES: [f64; 3] = [0.02, 0.1, 0.3];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GapCheck {
    pub calibration: Calibration,
    /// None with `--denoise`, whose loop has a check of its own.
    pub schedule: Option<Schedule>,
}

/// Ground in which pixels are hidden, and all that repairs them but a stage's own networks.
#[derive(Clone, Copy)]
pub struct CheckGround<'a> {
    pub patches: &'a [Patch],
    pub subspace: &'a Subspace,
    pub dictionary: &'a Dictionary,
    pub settings: &'a FastSettings,
    pub engine: &'a Engine,
}

impl GapCheck {
    pub fn run(
        ground: CheckGround,
        line: &PixelMap,
        network: &GapNetwork,
        rng: &mut impl Rng,
    ) -> Self {
        let CheckGround { patches, subspace, settings, .. } = ground;
        let truths = subspace.guide.images(patches);
        let mut holdouts = holdouts(patches, line, settings.check.pixels, &settings.gaps, rng);
        let guides = Self::first_fills(&mut holdouts, &truths, network, &settings.gaps);
        Self::of(ground, &holdouts, &guides, &truths, &SHARES)
    }

    /// Gives the stencils their weights, and each holdout its filled guide.
    pub fn first_fills(
        holdouts: &mut [GapHoldout],
        truths: &[Array2<f32>],
        network: &GapNetwork,
        settings: &GapSettings,
    ) -> Vec<Array2<f32>> {
        let fill = |holdout: &mut GapHoldout| {
            let mut guide = holdout.cut(truths);
            network.weigh_sources(&mut holdout.gaps, &mut guide, settings);
            guide
        };
        threads::map(holdouts, fill)
    }

    /// Chooses the loop's schedule among the dictionary's `shares`, and scores its result.
    pub fn of(
        CheckGround { subspace, dictionary, settings, engine, .. }: CheckGround,
        holdouts: &[GapHoldout],
        guides: &[Array2<f32>],
        truths: &[Array2<f32>],
        shares: &[f64],
    ) -> Self {
        let prepare = |(holdout, guide): (&GapHoldout, _)| {
            (GapTile::new(guide, &holdout.gaps), holdout.cut(truths) - guide)
        };
        let (tiles, misses): (Vec<_>, Vec<_>) = holdouts.iter().zip(guides).map(prepare).unzip();
        let tiles: Vec<&GapTile> = tiles.iter().collect();
        let Some(batch) = GapBatch::new(&tiles, dictionary, engine.device()) else {
            let unchecked =
                Schedule::best(shares, &settings.admm, settings.admm.gap_tolerance, |_| Vec::new());
            return Self {
                schedule: subspace.signal.is_none().then_some(unchecked),
                ..Self::default()
            };
        };
        let errors = |schedule| {
            let mut errors = Vec::new();
            _ = batch.run(schedule, |x| {
                let cases = holdouts.iter().zip(&misses).zip(batch.changes(x));
                let each =
                    cases.map(|((holdout, miss), changes)| squared_error(holdout, miss, &changes));
                errors.push(each.sum());
            });
            Vec::from_iter((!errors.is_empty()).then_some(errors))
        };
        let schedule = (subspace.signal.is_none())
            .then(|| Schedule::best(shares, &settings.admm, settings.admm.gap_tolerance, errors));
        let unchanged = Schedule { iterations: 0, ..Self::cautious(&settings.admm) };
        let (x, _) = batch.run(schedule.unwrap_or(unchanged), |_| {});
        let mut tally = Tally::default();
        for (holdout, changes) in holdouts.iter().zip(batch.changes(&x)) {
            score(holdout, &changes, subspace, &mut tally);
        }
        Self { calibration: tally.finish(), schedule }
    }

    /// The loop's schedule where nothing was checked.
    pub fn cautious(settings: &AdmmSettings) -> Schedule {
        Schedule {
            sparse_share: settings.sparse_share.unwrap_or(SHARES[0]),
            iterations: settings.iterations.min(1),
            tolerance: settings.gap_tolerance,
        }
    }
}

/// That of the hidden pixels, where the truth lay `miss` from the guide before its `changes`.
fn squared_error(holdout: &GapHoldout, miss: &Array2<f32>, changes: &Array2<f32>) -> f64 {
    let squared = |&index: &usize| {
        let pixel = holdout.gaps.stencils[index].pixel;
        let error = difference(&points(changes.view())[pixel], &points(miss.view())[pixel]);
        f64::from(inner(&error, &error))
    };
    holdout.hidden.iter().map(squared).sum()
}

fn score(holdout: &GapHoldout, changes: &Array2<f32>, subspace: &Subspace, tally: &mut Tally) {
    let spectrum = |pixel: usize| holdout.patch.spectra.get(holdout.pixels[pixel]);
    let fills = GapFills::new(&holdout.gaps, spectrum, subspace);
    for stencil in holdout.hidden.iter().map(|&index| &holdout.gaps.stencils[index]) {
        let fill = fills.at(stencil, &points(changes.view())[stencil.pixel]);
        let mut plain = vec![0.0; subspace.bands.count()];
        for (source, share) in
            interpolation(holdout.gaps.grid, stencil.pixel, |at| holdout.gaps.known[at])
        {
            add_scaled(&mut plain, share, spectrum(source));
        }
        let lacking = holdout.patch.damage.lacking(holdout.pixels[stencil.pixel]);
        for (band, &truth) in spectrum(stencil.pixel).iter().enumerate() {
            if lacking.binary_search(&band).is_err() {
                let (fill, sigma, interpolated) =
                    (fill.values[band], fill.sigmas[band], plain[band]);
                tally.add(&subspace.bands, band, Hidden { truth, fill, sigma, interpolated });
            }
        }
    }
}
