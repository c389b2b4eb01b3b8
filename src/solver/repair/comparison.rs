//! The self-check of `deep`: it and `fast` repair the same ground, which training never saw, and
//! each network then gets the share that gave the least error there.

use ndarray::Array2;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use super::elements::check::{ElementCheck, ElementTrial, hidden_samples};
use super::elements::corrector::{ElementCorrector, Surroundings};
use super::gaps::check::{CheckGround, GapCheck};
use super::gaps::corrections::{CORRECTION_REACH, GapCorrections};
use super::gaps::corrector::masks::Masks;
use super::gaps::corrector::{GapCorrector, GapView};
use super::gaps::fill::GapFills;
use super::gaps::holdout::GapHoldout;
use super::gaps::network::GapNetwork;
use super::noise::check::NoiseCheck;
use super::noise::corrector::NoiseCorrector;
use super::tally::{Hidden, Tally};
use super::training::images::Trained;
use crate::cube::{Comparison, PixelMap};
use crate::solver::core::engine::Engine;
use crate::solver::scene::patch::usable_places;
use crate::solver::scene::point::Point;
use crate::solver::scene::signal::Signal;
use crate::solver::scene::subspace::Subspace;

/// Hidden pixels, or for noise half the pixels, that each network is scored on.
const PIXELS: usize = 8000;
/// The dictionary's shares that are tried beside a large network, which needs less of it.
const GAP_SHARES: [f64; 3] = [0.002, 0.02, 0.1];
const NOISE_SHARES: [f64; 2] = [0.02, 0.15];
/// The shares of the large denoiser that are tried beside the non-local prior.
const MIXTURES: [f64; 2] = [0.65, 0.35];

/// For each task with a large network: how it compared, and the check of the mixture if it helps.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeepCheck {
    pub elements: Option<(Comparison, Option<ElementCheck>)>,
    pub gaps: Option<(Comparison, Option<GapCheck>)>,
    pub noise: Option<(Comparison, Option<NoiseCheck>)>,
}

fn comparison(
    trained: &Trained,
    [fast_rmse, deep_rmse, mixed_rmse]: [f64; 3],
    deep_share: f64,
) -> Comparison {
    let steps = trained.steps as u64;
    let pixels = trained.pixels as u64;
    let curve = trained.curve.clone();
    Comparison { fast_rmse, deep_rmse, mixed_rmse, deep_share, steps, pixels, curve }
}

/// The network for elements has its own held-out lines, in the sample that it was trained on.
pub fn compare_elements(
    deep: &ElementCorrector,
    trial: ElementTrial,
    engine: &Engine,
    rng: &mut ChaCha8Rng,
) -> Option<(Comparison, Option<ElementCheck>)> {
    deep.trained.weights.as_ref()?;
    let subspace = trial.subspace;
    let mut samples = Vec::new();
    trial.run(PIXELS, rng, |holdout| {
        let surroundings = Surroundings::new(&holdout.damage, &holdout.spectra, subspace);
        let corrections = deep.corrections(&[(surroundings, &holdout.spreads)], engine).concat();
        samples.extend(hidden_samples(holdout).zip(corrections));
    });
    let (mut product, mut change) = (0.0, 0.0);
    for ((band, hidden), correction) in &samples {
        let weight = f64::from(subspace.bands.scale[*band]).powi(2) * f64::from(correction.change);
        product += weight * f64::from(hidden.truth - hidden.fill);
        change += weight * f64::from(correction.change);
    }
    let share = if change > 0.0 { (product / change).clamp(0.0, 1.0) } else { 0.0 };
    let [fast, alone, mixed] = [0.0, 1.0, share].map(|share| {
        let mut tally = Tally::default();
        for &((band, hidden), correction) in &samples {
            let (fill, sigma) = correction.applied(hidden.fill, hidden.sigma, share as f32);
            tally.add(&subspace.bands, band, Hidden { fill, sigma, ..hidden });
        }
        tally.finish()
    });
    let errors = [fast.verified?.rmse, alone.verified?.rmse, mixed.verified?.rmse];
    let check = (share > 0.0).then_some(ElementCheck { calibration: mixed });
    Some((comparison(&deep.trained, errors, share), check))
}

pub fn compare_gaps(
    ground: CheckGround,
    deep: &GapCorrector,
    first: &GapNetwork,
    line: &PixelMap,
    rng: &mut ChaCha8Rng,
) -> Option<(Comparison, Option<GapCheck>)> {
    let CheckGround { patches, subspace, settings, engine, .. } = ground;
    deep.trained.weights.as_ref()?;
    let masks = Masks::new(line, rng);
    let places = usable_places(patches);
    let truths = subspace.guide.images(patches);
    let mut holdouts = Vec::new();
    let mut left = PIXELS.min(places.len());
    while let Some(&place) = places.choose(rng).filter(|_| left > 0) {
        let mut holdout = GapHoldout::new(patches, place, &settings.gaps, |grid, known| {
            masks.hide(grid, false, known, rng)
        });
        holdout.keep_surrounded(CORRECTION_REACH);
        left = left.saturating_sub(holdout.hidden.len().max(16));
        holdouts.extend((!holdout.hidden.is_empty()).then_some(holdout));
    }
    let mut guides = GapCheck::first_fills(&mut holdouts, &truths, first, &settings.gaps);
    let check = |holdouts: &[GapHoldout], guides: &[Array2<f32>]| {
        GapCheck::of(ground, holdouts, guides, &truths, &GAP_SHARES)
    };
    let fast = check(&holdouts, &guides).calibration.verified?;

    // The error is nearly linear in the network's share, so three sums give the best one.
    let [mut before, mut product, mut change] = [0.0; 3];
    let mut found = Vec::new();
    for (holdout, guide) in holdouts.iter_mut().zip(&guides) {
        let errors = gap_errors(holdout, subspace);
        let steered = holdout.gaps.clone();
        let corrections = deep.corrections(&[GapView::new(guide, &holdout.gaps)], engine).pop()?;
        holdout.gaps.adopt(corrections.clone(), &mut guide.clone());
        for (error, corrected) in errors.into_iter().zip(gap_errors(holdout, subspace)) {
            before += error * error;
            product += error * (corrected - error);
            change += (corrected - error).powi(2);
        }
        holdout.gaps = steered;
        found.push(corrections);
    }
    let share = if change > 0.0 { (-product / change).clamp(0.0, 1.0) } else { 0.0 };
    let alone = ((before + 2.0 * product + change).max(0.0) / fast.samples as f64).sqrt();
    for ((holdout, guide), corrections) in holdouts.iter_mut().zip(&mut guides).zip(found) {
        holdout.gaps.adopt(GapCorrections { share: share as f32, ..corrections }, guide);
    }
    let mixed = check(&holdouts, &guides);
    Some(match mixed.calibration.verified.filter(|mixed| share > 0.0 && mixed.rmse < fast.rmse) {
        Some(found) => {
            (comparison(&deep.trained, [fast.rmse, alone, found.rmse], share), Some(mixed))
        }
        None => (comparison(&deep.trained, [fast.rmse, alone, fast.rmse], 0.0), None),
    })
}

/// Of every hidden sample, in the cube's units.
fn gap_errors(holdout: &GapHoldout, subspace: &Subspace) -> Vec<f64> {
    let spectrum = |pixel: usize| holdout.patch.spectra.get(holdout.pixels[pixel]);
    let fills = GapFills::new(&holdout.gaps, spectrum, subspace);
    let mut errors = Vec::new();
    for stencil in holdout.hidden.iter().map(|&index| &holdout.gaps.stencils[index]) {
        let lacking = holdout.patch.damage.lacking(holdout.pixels[stencil.pixel]);
        let bands = fills
            .at(stencil, &Point::default())
            .values
            .into_iter()
            .zip(spectrum(stencil.pixel))
            .enumerate();
        let measured = bands.filter(|(band, _)| lacking.binary_search(band).is_err());
        errors.extend(measured.map(|(band, (fill, truth))| {
            f64::from(subspace.bands.scale[band]) * f64::from(fill - truth)
        }));
    }
    errors
}

/// Errors are in standard deviations of the noise.
pub fn compare_noise(
    ground: CheckGround,
    deep: &NoiseCorrector,
    signal: &Signal,
    rng: &ChaCha8Rng,
) -> Option<(Comparison, Option<NoiseCheck>)> {
    if deep.trained.weights.is_none() || usable_places(ground.patches).is_empty() {
        return None;
    }
    let mut settings = ground.settings.clone();
    settings.check.pixels = PIXELS;
    let ground = CheckGround { settings: &settings, ..ground };
    // The same stream gives each the same squares and nudges.
    let check = |share: f64, sparse_shares: &[f64]| {
        let network = deep.network(signal, share, ground.engine.device()).filter(|_| share > 0.0);
        NoiseCheck::run(ground, signal, network.as_ref(), sparse_shares, &mut rng.clone())
    };
    let fast = check(0.0, &NoiseCheck::SHARES);
    let alone = check(1.0, &NOISE_SHARES);
    let sparse_share = [alone.schedule.sparse_share];
    let [fast_rmse, deep_rmse] = [&fast, &alone].map(|check| check.risk.sqrt());
    let mixtures = MIXTURES.map(|share| (share, check(share, &sparse_share)));
    let (share, best) =
        mixtures.into_iter().chain([(1.0, alone)]).min_by(|a, b| a.1.risk.total_cmp(&b.1.risk))?;
    Some(match best.risk < fast.risk {
        true => {
            (comparison(&deep.trained, [fast_rmse, deep_rmse, best.risk.sqrt()], share), Some(best))
        }
        false => (comparison(&deep.trained, [fast_rmse, deep_rmse, fast_rmse], 0.0), None),
    })
}
