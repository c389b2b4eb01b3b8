//! The stripes and noise that a job finds before and after its corrections.

use std::ops::Range;

use ndarray::Array1;
use serde::{Deserialize, Serialize};

use super::stripes::Stripes;
use crate::cube::Warning;
use crate::job::spec::Config;
use crate::solver::{Defect, FlatField, Inspection, Smile, SpectralStep};

/// How much one column's shift catches the eye, beside stripes of that size in all.
const LONE_WEIGHT: f32 = 0.1;

/// What a job saw of the damage that nobody declares, and what it did about stripes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Findings {
    /// Whether it could look for stripes, outliers and noise. A very small line gives no chance.
    pub looked: bool,
    /// Whether it was asked to remove stripes.
    pub destriped: bool,
    /// Whether it removed a smile.
    pub desmiled: bool,
    /// The bad elements that it found and filled.
    pub elements: Vec<FoundElements>,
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
    pub warnings: Vec<Warning>,
}

/// A run of bands in one column of the sensor.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FoundElements {
    pub column: usize,
    pub bands: Range<usize>,
    pub defect: Defect,
    /// Absent where they are bad throughout.
    pub frames: Option<Range<usize>>,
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
    /// The same for frames.
    pub line_gains: f32,
    /// At a join of spectrometers: one that differs across the swath, and one that does along the track.
    pub steps: [Option<SpectralStep>; 2],
    pub smile: Option<Smile>,
}

impl Findings {
    pub(super) fn new(
        stripes: &Stripes,
        before: Option<BandFigures>,
        after: Option<BandFigures>,
        config: &Config,
    ) -> Self {
        let destriped = config.clean.destripe || config.damage.flat_field.is_some();
        let is_reported = destriped || config.denoise || config.clean.desmile;
        Self {
            looked: after.is_some(),
            destriped,
            replaced_outliers: config.replaces_outliers(),
            corrected_elements: stripes.field.as_ref().map_or(0, FlatField::changed) as u64,
            corrected_lines: stripes.corrected_lines() as u64,
            before: before.filter(|_| is_reported),
            after: after.filter(|_| is_reported),
            ..Self::default()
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

    /// Takes each band's `noise` as the denoiser found it, and its stated `deviations` afterwards. The
    /// sample's own figure leaves out noise that bands share, so it would not compare with those.
    /// Gives a warning if any band is still very noisy, or may be because the method cannot tell.
    pub fn note_denoising(
        &mut self,
        noise: &[f32],
        deviations: &[f32],
        can_tell: bool,
    ) -> Option<Warning> {
        let (before, after) = self.before.as_mut().zip(self.after.as_mut())?;
        for (own, stated) in
            before.noise.iter_mut().zip(noise).chain(after.noise.iter_mut().zip(deviations))
        {
            *own = if *own > 0.0 && *stated > 0.0 { *stated } else { *own };
        }
        after.noise_warning(|bands| match can_tell {
            true => format!("much noise is left in {bands} after --denoise; see the layer denoised_sigma"),
            false => format!("this method cannot tell how much noise it has left in {bands}, so denoised_sigma and the figures after it give the input's"),
        })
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
        let [column_stripes, line_stripes] = found.stripes.each_ref().map(placed);
        let [worst_column, worst_line] = found.lone.each_ref().map(placed);
        let [column_gains, line_gains] =
            found.gains.map(|it| if it.is_finite() { it as f32 } else { 0.0 });
        Self {
            signal: placed(&found.signal),
            contrast: placed(&found.contrast),
            noise: placed(&found.noise),
            column_stripes,
            line_stripes,
            worst_column,
            worst_line,
            column_gains,
            line_gains,
            steps: found
                .steps
                .map(|step| step.map(|step| SpectralStep { band: bands[step.band], ..step })),
            smile: found.smile.clone(),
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
        (own.sqrt() as f32).hypot(self.column_gains).hypot(self.line_gains)
    }
}
