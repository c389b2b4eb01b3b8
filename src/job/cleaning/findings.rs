//! The stripes and noise that a job finds before and after its corrections, and its warnings.

use ndarray::{Array1, Axis};
use serde::{Deserialize, Serialize};

use super::stripes::Stripes;
use crate::job::spec::Config;
use crate::solver::{FlatField, Inspection};

/// Stripes get a warning above this share of their band's noise, and this share of its signal.
const STRIPES_OVER_NOISE: f32 = 0.6;
const STRIPES_OVER_SIGNAL: f32 = 0.002;
/// Above this share of the signal they get one however noisy the band is.
const GLARING: f32 = 0.05;
/// The same two shares for a single column or line.
const LONE_OVER_NOISE: f32 = 1.5;
const LONE_OVER_SIGNAL: f32 = 0.05;
/// The same for the gains of whole columns.
const COLUMN_GAINS: f32 = 0.005;
/// A band is very noisy under this signal-to-noise, if the noise is this share of its contrast.
const LEAST_SIGNAL_TO_NOISE: f32 = 20.0;
const NOISE_OVER_CONTRAST: f32 = 0.5;
/// How much one column's shift catches the eye, beside stripes of that size in all.
const LONE_WEIGHT: f32 = 0.1;
/// A warning lists at most so many runs of bands.
const LISTED_RUNS: usize = 6;

/// What a job saw of the damage that nobody declares, and what it did about stripes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Findings {
    /// Whether it could look for stripes, outliers and noise. A very small line gives no chance.
    pub looked: bool,
    /// Whether it was asked to remove stripes.
    pub destriped: bool,
    /// Whether outliers were filled and flagged.
    pub replaced_outliers: bool,
    pub corrected_elements: u64,
    pub corrected_lines: u64,
    /// Only with `--denoise`, `--destripe` or `--flat-field`.
    pub before: Option<BandFigures>,
    /// With `--denoise`, the noise here is the stated deviation of a denoised sample.
    pub after: Option<BandFigures>,
    /// They are among the job's, and are not stored twice.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

/// A figure for each band, in the cube's units. All are zero in a band that was not looked at.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct BandFigures {
    /// The root mean square of the samples.
    pub signal: Vec<f32>,
    /// Their standard deviation.
    pub contrast: Vec<f32>,
    /// The standard deviations of the noise, and of stripes along the track and along lines.
    pub noise: Vec<f32>,
    pub column_stripes: Vec<f32>,
    pub line_stripes: Vec<f32>,
    /// The largest shift of a single column, and of a single line.
    pub worst_column: Vec<f32>,
    pub worst_line: Vec<f32>,
    /// The standard deviation of the gains that all bands of a column share.
    pub column_gains: f32,
}

impl Findings {
    pub(super) fn new(
        stripes: &Stripes,
        before: Option<BandFigures>,
        after: Option<BandFigures>,
        config: &Config,
        was_estimated: bool,
    ) -> Self {
        let destriped = config.clean.destripe || config.damage.flat_field.is_some();
        let is_moved = |frame: ndarray::ArrayView1<f32>| frame.iter().any(|&offset| offset != 0.0);
        let lines = stripes.line_offsets.iter().flat_map(|offsets| offsets.axis_iter(Axis(0)));
        let mut warnings = after.as_ref().map_or(Vec::new(), |after| after.warnings(config));
        for (is_unmet, option) in [
            (config.clean.destripe && !was_estimated, "--destripe"),
            (config.clean.outliers && after.is_none(), "--outliers"),
        ] {
            warnings.extend(is_unmet.then(|| {
                format!(
                    "the line is too small for {option} to be relied on; it needs 5 bands that \
                     differ, 12 lines, 12 columns and 3 pixels for each band"
                )
            }));
        }
        let is_reported = destriped || config.denoise;
        Self {
            looked: after.is_some(),
            destriped,
            replaced_outliers: config.replaces_outliers(),
            corrected_elements: stripes.field.as_ref().map_or(0, FlatField::changed) as u64,
            corrected_lines: lines.filter(|frame| is_moved(*frame)).count() as u64,
            before: before.filter(|_| is_reported),
            after: after.filter(|_| is_reported),
            warnings,
        }
    }

    /// The band in which stripes, and noise if that `is_removed`, are largest beside the ground.
    pub fn worst_band(&self, noise_is_removed: bool) -> Option<usize> {
        let before = self.before.as_ref()?;
        let harm = |band: &usize| {
            let [columns, lines, column, line, noise, contrast] = [
                &before.column_stripes,
                &before.line_stripes,
                &before.worst_column,
                &before.worst_line,
                &before.noise,
                &before.contrast,
            ]
            .map(|figures| figures[*band]);
            let stripes = columns + lines + LONE_WEIGHT * (column + line);
            (f32::from(self.destriped) * stripes + f32::from(noise_is_removed) * noise) / contrast
        };
        let harmed = (0..before.noise.len()).filter(|band| harm(band) > 0.0);
        harmed.max_by(|a, b| harm(a).total_cmp(&harm(b)))
    }

    /// Takes each band's stated deviation after `--denoise` for its noise. Gives a warning if any
    /// band is still very noisy.
    pub fn note_denoising(&mut self, deviations: &[f32]) -> Option<String> {
        let after = self.after.as_mut()?;
        for (noise, &stated) in after.noise.iter_mut().zip(deviations) {
            *noise = if *noise > 0.0 && stated > 0.0 { stated } else { *noise };
        }
        let bands = listed(after.very_noisy())?;
        Some(format!("much noise is left in {bands} after --denoise; see the layer denoised_sigma"))
    }
}

impl BandFigures {
    pub(super) fn new(found: &Inspection, bands: &[usize], count: usize) -> Self {
        let placed = |figures: &Array1<f64>| {
            let mut all = vec![0.0; count];
            for (&band, &figure) in bands.iter().zip(figures).filter(|(_, it)| it.is_finite()) {
                all[band] = (figure as f32).min(f32::MAX);
            }
            all
        };
        let ([column_stripes, line_stripes], [worst_column, worst_line]) =
            (found.stripes.each_ref().map(placed), found.lone.each_ref().map(placed));
        Self {
            signal: placed(&found.signal),
            contrast: placed(&found.contrast),
            noise: placed(&found.noise),
            column_stripes,
            line_stripes,
            worst_column,
            worst_line,
            column_gains: if found.column_gains.is_finite() {
                found.column_gains as f32
            } else {
                0.0
            },
        }
    }

    /// The ratio that a `share` of the bands fall short of.
    pub fn signal_to_noise(&self, share: f32) -> f32 {
        self.quantile(share, |signal, noise| signal / noise)
    }

    /// The median band's.
    pub fn usual_noise(&self) -> f32 {
        self.quantile(0.5, |_, noise| noise)
    }

    fn quantile(&self, share: f32, figure: impl Fn(f32, f32) -> f32) -> f32 {
        let bands = self.signal.iter().zip(&self.noise).filter(|(_, noise)| **noise > 0.0);
        let mut figures: Vec<f32> = bands.map(|(&signal, &noise)| figure(signal, noise)).collect();
        figures.sort_by(f32::total_cmp);
        figures.get((share * figures.len() as f32) as usize).copied().unwrap_or(0.0)
    }

    /// The root mean square of all stripes, over that of the signal.
    pub fn striping(&self) -> f32 {
        let power = |figures: &[f32]| figures.iter().map(|&it| f64::from(it).powi(2)).sum::<f64>();
        let own = (power(&self.column_stripes) + power(&self.line_stripes))
            / power(&self.signal).max(f64::MIN_POSITIVE);
        (own.sqrt() as f32).hypot(self.column_gains)
    }

    fn warnings(&self, config: &Config) -> Vec<String> {
        let advice = |option: &str| match config.clean.destripe {
            true => format!(" after --destripe; {option} may help"),
            false => "; add --destripe, or --clean".to_owned(),
        };
        let striped = |usual: &[f32], worst: &[f32]| {
            listed((0..self.noise.len()).filter(|&band| {
                let (noise, signal) = (self.noise[band], self.signal[band]);
                usual[band] > (STRIPES_OVER_NOISE * noise).max(STRIPES_OVER_SIGNAL * signal)
                    || usual[band] > GLARING * signal
                    || worst[band] > (LONE_OVER_NOISE * noise).max(LONE_OVER_SIGNAL * signal)
            }))
        };
        let pooling = advice("a map of bad elements, or `detect --flat-field` over more lines,");
        let warnings = [
            striped(&self.column_stripes, &self.worst_column)
                .map(|bands| format!("stripes along the track are left in {bands}{pooling}")),
            (self.column_gains > COLUMN_GAINS).then(|| {
                let size = 100.0 * self.column_gains;
                format!("stripes of {size:.1} % are left in the gains of whole columns{pooling}")
            }),
            striped(&self.line_stripes, &self.worst_line).map(|bands| {
                format!("stripes along lines are left in {bands}{}", advice("--denoise"))
            }),
            listed(self.very_noisy()).filter(|_| !config.denoise).map(|bands| {
                format!("noise makes up much of {bands}; add --denoise, or mark them as bad")
            }),
        ];
        warnings.into_iter().flatten().collect()
    }

    fn very_noisy(&self) -> impl Iterator<Item = usize> {
        (0..self.noise.len()).filter(|&band| {
            self.noise[band] * LEAST_SIGNAL_TO_NOISE > self.signal[band]
                && self.noise[band] > NOISE_OVER_CONTRAST * self.contrast[band]
        })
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
