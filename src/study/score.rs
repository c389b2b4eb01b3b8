//! Scores one file against another, strip by strip.

use ndarray::{Array3, s};
use serde::Serialize;

use super::arrays::with_nan;
use crate::cube::{Error, Result, Shape};
use crate::formats::{Location, Output, open};
use crate::job::{Config, Frames, Layers, Source, strips};
use crate::study::metrics::{Accuracy, Scorer};

/// How close an estimate is to the truth, in the truth's good bands.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Score {
    pub peak: f64,
    pub whole: Accuracy,
    pub damaged: Option<Accuracy>,
    /// Samples that the truth has and the estimate lacks. They are in no figure.
    pub missing_samples: u64,
}

/// The damaged samples are those that `config` masks, or else those that a repair flagged.
/// Without a `peak`, the truth's largest magnitude is taken.
pub fn score(
    truth: &Location,
    estimate: &Location,
    config: &Config,
    peak: Option<f64>,
) -> Result<Score> {
    let mut declared = config.clone();
    let has_record = || Output::new(estimate, 3).and_then(|output| output.record());
    if config.damage.files().next().is_none() && has_record().is_ok_and(|found| found.is_some()) {
        declared.damage.bad_mask = Some(estimate.clone());
        declared.damage.mask_variable = Some("flags".into());
    }
    let expected = open(truth, &config.open_options())?;
    let shape = expected.reader.metadata().shape;
    let estimated = open_estimate(estimate, config, shape)?;
    let found = estimated.metadata().shape;
    if found != shape {
        return Err(Error::refused(format!("{estimate} has {found}; expected {truth}'s {shape}")));
    }
    let known = Source::new(expected, &declared)?;
    let band_is_good = known.metadata().band_is_good();

    let largest = || {
        strips(known.input()).try_fold(0.0, |most: f64, lines| {
            let values = scored(&known.read(&shape.frames(lines))?, &band_is_good);
            Ok(values.fold(most, |most, &value| most.max(value.abs().into())))
        })
    };
    let peak = peak.map_or_else(largest, Ok)?;
    let mut scorer = Scorer::new(shape, peak);
    let mut missing_samples = 0;
    for lines in strips(known.input()) {
        let window = shape.frames(lines);
        let frames = known.read(&window)?;
        let truth = scored(&frames, &band_is_good);
        let estimate = scored(&estimated.read(&window)?, &band_is_good);
        let lacking = truth.iter().zip(&estimate).filter(|(a, b)| !a.is_nan() && b.is_nan());
        missing_samples += lacking.count() as u64;
        scorer.add(truth.view(), estimate.view(), &frames.masked);
    }
    let scores = scorer.finish();
    let whole = scores.whole.filter(|_| peak > 0.0).ok_or_else(|| {
        Error::refused(format!("{truth} holds nothing but zeros where it and {estimate} have data"))
    })?;
    Ok(Score { peak, whole, damaged: scores.damaged, missing_samples })
}

/// `--variable` and `--axes` are for the truth, and for an estimate that does not fit without them.
fn open_estimate(estimate: &Location, config: &Config, shape: Shape) -> Result<Source> {
    let mut plain = Layers::defaults().config()?;
    let as_it_is = Source::open(estimate, &plain);
    if as_it_is.as_ref().is_ok_and(|source| source.metadata().shape == shape) {
        return as_it_is;
    }
    plain.input = config.input.clone();
    Source::open(estimate, &plain).or_else(|error| as_it_is.map_err(|_| error))
}

/// The samples, with NaN for no data and in bad bands.
fn scored(frames: &Frames, band_is_good: &[bool]) -> Array3<f32> {
    let mut values = with_nan(frames.block.to_f32(), &frames.no_data);
    for band in (0..band_is_good.len()).filter(|&band| !band_is_good[band]) {
        values.slice_mut(s![.., band, ..]).fill(f32::NAN);
    }
    values
}
