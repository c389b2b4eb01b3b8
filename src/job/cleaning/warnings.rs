//! Warns of the undeclared damage that a job has seen and left.

use super::findings::BandFigures;
use crate::cube::Warning;
use crate::job::spec::Config;
use crate::solver::{Failure, Impulses, SpectralStep};

/// Stripes get a warning above this share of their band's noise, and this share of its signal.
const STRIPES_OVER_NOISE: f32 = 0.6;
const STRIPES_OVER_SIGNAL: f32 = 0.002;
/// Above this share of the signal they get one however noisy the band is.
const GLARING: f32 = 0.05;
/// Even those must be this many times what noise leaves in the mean of a column or a line.
const OVER_CHANCE: f32 = 2.0;
/// The same two shares for a single column or line.
const LONE_OVER_NOISE: f32 = 1.5;
const LONE_OVER_SIGNAL: f32 = 0.05;
/// The same for the gains of whole columns or frames.
const GAINS: f32 = 0.005;
/// A band is very noisy under this signal-to-noise, if the noise is this share of its contrast.
const LEAST_SIGNAL_TO_NOISE: f32 = 20.0;
const NOISE_OVER_CONTRAST: f32 = 0.5;
/// A smile gets one if it spans this share of a band.
const SMILE: f64 = 0.1;
/// So do gross errors in this share of a band. Those that are missed may be this share of the signal.
const COMMON_ERRORS: f64 = 0.05;
const MISSED_ERROR: f64 = 0.05;
/// A warning lists at most so many runs of bands.
const LISTED_RUNS: usize = 6;

/// `left` is what a sample shows after the job's corrections, on a sensor of so many frames and columns.
pub fn all(
    left: Option<&BandFigures>,
    failures: &[Failure],
    (frames, columns): (usize, usize),
    config: &Config,
    was_estimated: bool,
) -> Vec<Warning> {
    let mut warnings = Vec::new();
    if let Some(left) = left {
        warnings.extend(left.stripe_warnings(config, frames, columns));
        let noisy =
            |bands| format!("noise makes up much of {bands}; add --denoise, or mark them as bad");
        warnings.extend(left.noise_warning(noisy).filter(|_| !config.denoise));
        warnings.extend(left.smile_warning(config.clean.desmile));
        warnings.extend(of_failures(failures, frames * columns * left.signal.len()));
    }
    for (is_unmet, option) in [
        (config.clean.destripe && !was_estimated, "--destripe"),
        (config.clean.outliers && left.is_none(), "--outliers"),
        (config.clean.desmile && left.is_none(), "--desmile"),
    ] {
        warnings.extend(is_unmet.then(|| {
            Warning::unmeasured(format!(
                "the line is too small for {option} to be relied on; it needs 5 bands that \
                 differ, 12 lines, 12 columns and 3 pixels for each band"
            ))
        }));
    }
    warnings
}

/// Where gross errors of any size are common, as patchy dropouts are, some are sure to be missed.
pub fn of_impulses(impulses: &Impulses) -> Option<Warning> {
    let worst = impulses.scattered().filter(|(_, share)| *share > COMMON_ERRORS);
    let share =
        worst.clone().map(|(_, share)| share).sum::<f64>() / impulses.scattered().count() as f64;
    let bands = listed(worst.map(|(band, _)| band))?;
    let text = format!(
        "dropouts or impulses are common in {bands}; those that are small, or lie in several adjacent \
         bands, cannot be found, so consider --bad-bands"
    );
    Some(Warning::of_samples(text, share, MISSED_ERROR))
}

fn of_failures(failures: &[Failure], samples: usize) -> Option<Warning> {
    let squares = |it: &Failure| (it.bands.len() * it.frames.len()) as f64 * it.error.powi(2);
    let worst = failures.iter().max_by(|a, b| squares(a).total_cmp(&squares(b)))?;
    let count: usize = failures.iter().map(|it| it.bands.len()).sum();
    let text = format!(
        "{count} elements die, stick or change their gain on the way, such as {} of column {} in about \
         lines {} to {}; add --bad-elements auto, or --clean",
        listed(worst.bands.clone())?,
        worst.column,
        worst.frames.start,
        worst.frames.end - 1
    );
    Some(Warning::of_samples(text, failures.iter().map(squares).sum::<f64>() / samples as f64, 1.0))
}

impl BandFigures {
    fn stripe_warnings(&self, config: &Config, frames: usize, columns: usize) -> Vec<Warning> {
        let advice = |option: &str| match config.clean.destripe {
            true => format!(" after --destripe; {option} may help"),
            false => "; add --destripe, or --clean".to_owned(),
        };
        let pooling = advice("a map of bad elements, or `detect --flat-field` over more lines,");
        let denoising = advice("--denoise");
        let striped =
            |usual: &[f32], worst: &[f32], count: usize, text: &dyn Fn(String) -> String| {
                let chance = OVER_CHANCE * (count as f32 / (frames * columns) as f32).sqrt();
                let bands = (0..self.noise.len()).filter(|&band| {
                    let noise = self.noise[band];
                    let signal = self.signal[band];
                    usual[band] > (STRIPES_OVER_NOISE * noise).max(STRIPES_OVER_SIGNAL * signal)
                        || usual[band] > (GLARING * signal).max(chance * noise)
                        || worst[band] > (LONE_OVER_NOISE * noise).max(LONE_OVER_SIGNAL * signal)
                });
                self.of_bands(
                    bands,
                    |band| usual[band].hypot(worst[band] / (count as f32).sqrt()),
                    text,
                )
            };
        let gains = |size: f32, of: &str, advice: &str| {
            let text = format!(
                "stripes of {:.1} % are left in the gains of whole {of}{advice}",
                100.0 * size
            );
            (size > GAINS).then(|| Warning::of_samples(text, 1.0, size.into()))
        };
        let step = |step: Option<SpectralStep>, way: &str, advice: &str| {
            let SpectralStep { band, size } = step?;
            let text = format!(
                "the spectrum steps before band {band}, by {:.1} % that differ {way}, as at a join of spectrometers{advice}",
                100.0 * size
            );
            Some(Warning::of_samples(text, 0.5, size))
        };
        let warnings = [
            striped(&self.column_stripes, &self.worst_column, columns, &|bands| {
                format!("stripes along the track are left in {bands}{pooling}")
            }),
            gains(self.column_gains, "columns", &pooling),
            step(self.steps[0], "across the swath", &pooling),
            striped(&self.line_stripes, &self.worst_line, frames, &|bands| {
                format!("stripes along lines are left in {bands}{denoising}")
            }),
            gains(self.line_gains, "frames", &denoising),
            step(self.steps[1], "along the track", ""),
        ];
        warnings.into_iter().flatten().collect()
    }

    pub(super) fn noise_warning(&self, text: impl Fn(String) -> String) -> Option<Warning> {
        let very_noisy = (0..self.noise.len()).filter(|&band| {
            self.noise[band] * LEAST_SIGNAL_TO_NOISE > self.signal[band]
                && self.noise[band] > NOISE_OVER_CONTRAST * self.contrast[band]
        });
        self.of_bands(very_noisy, |band| self.noise[band], &text)
    }

    fn smile_warning(&self, is_removed: bool) -> Option<Warning> {
        match &self.smile {
            None if is_removed => Some(Warning::note(
                "--desmile changed nothing; it needs radiance in 32 bands or more, with the air's absorption lines",
            )),
            Some(smile) if !is_removed && smile.is_certain && smile.span > SMILE => {
                let text = format!(
                    "the bands' centres move by {:.2} of a band across the swath; add --desmile",
                    smile.span
                );
                Some(Warning::of_samples(text, 1.0, smile.error))
            }
            _ => None,
        }
    }

    /// Of some bands, each off by its `error` in the cube's units.
    fn of_bands(
        &self,
        bands: impl Iterator<Item = usize> + Clone,
        error: impl Fn(usize) -> f32,
        text: &dyn Fn(String) -> String,
    ) -> Option<Warning> {
        let signal: f64 = self.signal.iter().map(|&it| f64::from(it).powi(2)).sum();
        let errors: f64 = bands.clone().map(|band| f64::from(error(band)).powi(2)).sum();
        Some(Warning::of_samples(text(listed(bands)?), 1.0, (errors / signal).sqrt()))
    }
}

/// `band 3` or `5 bands (0, 24 to 27)`, counted from 0. None of no bands.
fn listed(bands: impl Iterator<Item = usize>) -> Option<String> {
    let bands: Vec<usize> = bands.collect();
    let name = |run: &[usize]| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    };
    let mut runs: Vec<String> = bands.chunk_by(|a, b| a + 1 == *b).map(name).collect();
    if runs.len() > LISTED_RUNS {
        runs.splice(LISTED_RUNS.., ["and more".into()]);
    }
    match bands[..] {
        [] => None,
        [band] => Some(format!("band {band}")),
        _ => Some(format!("{} bands ({})", bands.len(), runs.join(", "))),
    }
}
