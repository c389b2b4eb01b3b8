//! Bounded pictures and spectra of a line before and after its repair.
//!
//! The survey chooses what to show, each strip's blend collects its part, and the last task
//! draws the pictures.

mod assemble;
mod changes;
mod choose;
mod collect;
mod picture;
mod preview;

use serde::{Deserialize, Serialize};

pub use assemble::assemble;
pub use changes::Changes;
pub use choose::{Selection, colour_bands};
pub use collect::StripQuickLook;
pub use picture::{Contrast, Stretch, encode_png};
pub use preview::Preview;

/// What a report shows of the data. Its size is bounded whatever the line's.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct QuickLooks {
    /// The bands shown as red, green and blue.
    pub colour_bands: [usize; 3],
    /// The band with the most damage in the survey's sample.
    pub worst_band: usize,
    /// The whole line.
    pub overview: View,
    /// The largest repairs, pixel for pixel.
    pub close_ups: Vec<View>,
    pub spectra: Vec<Spectrum>,
    /// With `--denoise`, `--destripe` or `--flat-field`.
    #[serde(default)]
    pub changes: Option<Changes>,
}

/// Pictures of one region, each a PNG in base64. Missing samples are magenta.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct View {
    pub first_line: usize,
    pub first_sample: usize,
    /// A picture's pixel stands for this many lines and as many samples.
    pub step: usize,
    pub width: usize,
    pub height: usize,
    pub colour_before: String,
    pub colour_after: String,
    pub band_before: String,
    pub band_after: String,
    /// Grey: the highest flag among the samples that a pixel stands for, 0 to 4.
    pub flags: String,
    /// Grey: the largest standard deviation there, with 255 for `sigma_max` or more.
    pub sigma: String,
    pub sigma_max: f32,
}

/// One repaired pixel.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Spectrum {
    pub line: usize,
    pub sample: usize,
    /// Each band as written; none where it was left or is a bad band.
    pub values: Vec<Option<f32>>,
    /// Zero where the band was measured.
    pub sigmas: Vec<f32>,
    /// Each band as it was measured, where the job changes measured samples.
    #[serde(default)]
    pub before: Vec<Option<f32>>,
}
