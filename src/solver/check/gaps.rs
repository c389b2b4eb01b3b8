//! The self-check of pixels with no band left.

use ndarray::Array2;
use rand::Rng;
use serde::{Deserialize, Serialize};
use tch::Device;

use super::tally::{Calibration, Hidden, Tally, interpolation};
use crate::cube::{PixelMap, Result};
use crate::solver::fast::estimates::GapFill;
use crate::solver::fast::refine::{Schedule, refine_gaps};
use crate::solver::fast::repair::weigh_sources;
use crate::solver::gaps::dictionary::Dictionary;
use crate::solver::gaps::holdout::{Holdout, holdouts};
use crate::solver::model::{Model, Part, required};
use crate::solver::scene::linear::add_scaled;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::point::{difference, inner, points};
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::fast::{AdmmSettings, FastSettings};

/// The dictionary's shares that are tried.
const SHARES: [f64; 3] = [0.02, 0.1, 0.3];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GapCheck {
    pub calibration: Calibration,
    /// None with `--denoise`, whose loop has a check of its own.
    pub schedule: Option<Schedule>,
}

impl GapCheck {
    pub fn run(
        patches: &[Patch],
        line: &PixelMap,
        model: &Model,
        settings: &FastSettings,
        rng: &mut impl Rng,
        device: Device,
    ) -> Result<Self> {
        let (subspace, dictionary) =
            (model.subspace()?, required(&model.dictionary, Part::Dictionary)?);
        let truths = subspace.guide.images(patches);
        let mut holdouts = holdouts(patches, line, settings.check.pixels, &settings.gaps, rng);
        let fill = |holdout: &mut Holdout| {
            let mut guide = holdout.cut(&truths);
            weigh_sources(model, &mut holdout.gaps, &mut guide, &settings.gaps, device);
            guide
        };
        let guides: Vec<Array2<f32>> = holdouts.iter_mut().map(fill).collect();
        let schedule = subspace.signal.is_none().then(|| {
            Schedule::best(&SHARES, &settings.admm, settings.admm.gap_tolerance, |schedule| {
                let each = |(holdout, guide)| {
                    errors(holdout, guide, &truths, dictionary, schedule, device)
                };
                holdouts.iter().zip(&guides).map(each).collect()
            })
        });
        let mut tally = Tally::default();
        for (holdout, guide) in holdouts.iter().zip(&guides) {
            let refined = schedule.map_or_else(
                || guide.clone(),
                |schedule| {
                    refine_gaps(guide, &holdout.gaps, dictionary, schedule, device, |_| {}).0
                },
            );
            score(holdout, &(refined - guide), subspace, &mut tally);
        }
        Ok(Self { calibration: tally.finish(), schedule })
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

/// The hidden pixels' squared error after each iteration.
fn errors(
    holdout: &Holdout,
    guide: &Array2<f32>,
    truths: &[Array2<f32>],
    dictionary: &Dictionary,
    schedule: Schedule,
    device: Device,
) -> Vec<f64> {
    let (truth, mut errors) = (holdout.cut(truths), Vec::new());
    _ = refine_gaps(guide, &holdout.gaps, dictionary, schedule, device, |iterate| {
        let x = iterate();
        let squared = |&index: &usize| {
            let pixel = holdout.gaps.stencils[index].pixel;
            let error = difference(&points(x.view())[pixel], &points(truth.view())[pixel]);
            f64::from(inner(&error, &error))
        };
        errors.push(holdout.hidden.iter().map(squared).sum());
    });
    errors
}

fn score(holdout: &Holdout, changes: &Array2<f32>, subspace: &Subspace, tally: &mut Tally) {
    let spectrum = |pixel: usize| holdout.patch.spectra.get(holdout.pixels[pixel]);
    for stencil in holdout.hidden.iter().map(|&index| &holdout.gaps.stencils[index]) {
        let fill =
            GapFill::new(stencil, spectrum, &points(changes.view())[stencil.pixel], subspace);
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
