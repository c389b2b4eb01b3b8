//! The run record: all that a report needs, stored with the output.

mod verdict;

use serde::{Deserialize, Serialize};

use super::cleaning::Findings;
use super::quicklook::QuickLooks;
use super::spec::Config;
use crate::cube::{SelfCheck, Shape, Stop, Tiling, Trace, Warning};
use crate::formats::Checksum;
use crate::job::source::Source;
pub use verdict::{Grade, Verdict};

/// The version of the record's format. From 2 on, its text ends with a checksum of itself.
pub const RECORD_VERSION: u32 = 2;

/// What a finished job did.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Record {
    pub version: u32,
    pub program_version: String,
    /// The revision of the algorithms. Release 0.1.0 wrote none.
    #[serde(default = "first_revision")]
    pub revision: u32,
    pub identity: String,
    /// Kept as plain JSON, so that it can be read whatever keys later versions have.
    pub config: serde_json::Value,
    /// The checksum of the scene model that every tile was solved with.
    pub model: String,
    #[serde(default)]
    pub devices: Vec<String>,
    pub summary: Summary,
    pub tiling: Tiling,
    #[serde(default)]
    pub tiles: Vec<TileReport>,
    #[serde(default)]
    pub seconds: StageSeconds,
    /// Band centres in nanometres, where the input gives them.
    pub wavelengths: Option<Vec<f64>>,
    #[serde(default)]
    pub quick_looks: QuickLooks,
    /// Of every stored byte of the output but this record. Release 0.1.0 wrote none.
    #[serde(default)]
    pub checksums: Vec<Checksum>,
}

fn first_revision() -> u32 {
    1
}

/// How one tile's solve went.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TileReport {
    pub tile: usize,
    /// In its core.
    pub pixels: u64,
    /// Samples filled in its core.
    pub fills: u64,
    pub trace: Trace,
    pub read_seconds: f32,
    pub solve_seconds: f32,
    /// Zero in the stored copy, which is made before the write ends.
    pub write_seconds: f32,
    pub device: String,
}

/// The outcome of a job in a few figures.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub input: String,
    pub output: String,
    pub shape: Shape,
    pub method: String,
    pub denoised: bool,
    pub tiles: TileCounts,
    pub samples: SampleCounts,
    pub self_check: SelfCheck,
    pub cleaning: Findings,
    pub warnings: Vec<String>,
    /// Releases up to 0.2.0 wrote none. See [`Self::verdict`].
    pub verdict: Option<Verdict>,
    /// That of `--model`.
    pub saved_model: Option<SavedModel>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SavedModel {
    pub file: String,
    pub checksum: String,
    pub learned_from: Vec<String>,
}

impl SavedModel {
    pub fn of(config: &Config, source: &Source) -> Option<Self> {
        let file = config.model.as_ref()?;
        let model = source.model.as_ref()?;
        let learned_from = model.description.learned_from.clone();
        Some(Self {
            file: file.to_string(),
            checksum: format!("{:032x}", model.checksum),
            learned_from,
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TileCounts {
    pub total: usize,
    /// Those that an earlier attempt at the job had solved. Whoever drives the job sets it.
    pub reused: usize,
    /// Those that needed the solver's loop.
    pub iterated: usize,
    /// Those whose loop ended on its residuals.
    pub converged: usize,
    /// Those whose loop ended at its limit on iterations.
    pub at_iteration_limit: usize,
    /// Those whose network ended by early stopping, for a comparator that fits one.
    pub stopped_early: usize,
    /// Those whose network ended at its limit on steps.
    pub at_step_limit: usize,
    /// Among those at the limit on iterations, the median of the larger of the last two residuals.
    pub residual_at_limit: Option<f32>,
}

impl TileCounts {
    pub fn of(tiles: &[TileReport]) -> Self {
        let stopped = |stop| tiles.iter().filter(move |tile| tile.trace.stop == Some(stop));
        let last = stopped(Stop::IterationLimit).filter_map(|tile| tile.trace.iterations.last());
        let mut residuals: Vec<f32> = last.map(|last| last.primal.max(last.dual)).collect();
        residuals.sort_by(f32::total_cmp);
        Self {
            total: tiles.len(),
            reused: 0,
            iterated: tiles.iter().filter(|tile| !tile.trace.iterations.is_empty()).count(),
            converged: stopped(Stop::Converged).count(),
            at_iteration_limit: stopped(Stop::IterationLimit).count(),
            stopped_early: stopped(Stop::EarlyStopping).count(),
            at_step_limit: stopped(Stop::StepLimit).count(),
            residual_at_limit: residuals.get(residuals.len() / 2).copied(),
        }
    }

    /// Why tiles stopped, other than by converging, each as a count and the end of a sentence.
    pub fn other_stops(&self) -> Vec<(usize, String)> {
        let residual =
            self.residual_at_limit.map(|it| format!(", with a median residual of {it:.2e}"));
        let stops = [
            (
                self.at_iteration_limit,
                format!("reached the limit on iterations{}", residual.unwrap_or_default()),
            ),
            (self.stopped_early, "stopped early, once the network's output had settled".into()),
            (self.at_step_limit, "reached the limit on training steps".into()),
        ];
        stops.into_iter().filter(|stop| stop.0 > 0).collect()
    }
}

/// How many samples carry each flag, and how many of those are of some doubtful kinds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct SampleCounts {
    pub measured: u64,
    pub filled_from_bands: u64,
    pub filled_from_neighbours: u64,
    pub left: u64,
    pub outside: u64,
    /// Among the fills with `--outliers` or `--denoise`, and otherwise among the measured.
    pub outliers: u64,
    /// Fills from other bands that stand for bad elements, declared or found.
    pub bad_elements: u64,
    /// Fills of saturated samples.
    pub saturated: u64,
    /// Among the measured, those that lie at a ceiling and were left there.
    pub clipped: u64,
    /// Fills whose error is mostly the rounding to 32-bit floats.
    pub imprecise: u64,
}

/// Time by stage, summed over the tasks that counted, wherever they ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct StageSeconds {
    pub survey: f64,
    pub learn: f64,
    pub read: f64,
    pub solve: f64,
    pub blend: f64,
}

/// About how far off, as a share of the signal, is a bad sample that is left, and a saturated one's fill.
const WRONG: f64 = 0.5;
const EXTRAPOLATED: f64 = 0.1;

impl SampleCounts {
    pub fn filled(&self) -> u64 {
        self.filled_from_bands.saturating_add(self.filled_from_neighbours)
    }

    /// Of the samples inside the swath.
    pub fn share(&self, count: u64) -> f64 {
        count as f64 / (self.measured as f64 + self.filled() as f64 + self.left as f64).max(1.0)
    }

    /// A job that changed nothing must not pass for a repair.
    pub(super) fn warnings(&self, config: &Config, found: &Findings) -> Vec<Warning> {
        let damaged = self.filled_from_bands + self.filled_from_neighbours + self.left;
        let is_unchanged = damaged + found.corrected_elements + found.corrected_lines == 0
            && !config.denoise
            && !found.desmiled;
        let has_searched = config.clean.destripe && config.clean.outliers;
        let idle = (is_unchanged && !has_searched).then(|| {
            Warning::note(
                "no damage was declared or found, so the output equals the input; see --clean, \
                 --bad-elements, --bad-mask, --valid-mask, --nodata, --saturation and --denoise",
            )
        });
        idle.into_iter().chain(self.doubts(config)).collect()
    }

    /// Warnings of outliers that were left, and of fills that the self-check does not speak for.
    pub(super) fn doubts(&self, config: &Config) -> Vec<Warning> {
        let Self { outliers, saturated, clipped, imprecise, .. } = *self;
        let warning =
            |count, error, text: String| Warning::of_samples(text, self.share(count), error);
        let warnings = [
            (outliers > 0 && !config.replaces_outliers()).then(|| {
                warning(outliers, WRONG, format!(
                    "{outliers} measured samples look like spikes or dropouts, and are left as \
                     they are; add --outliers, or --clean"
                ))
            }),
            (saturated > 0).then(|| {
                warning(saturated, EXTRAPOLATED, format!(
                    "{saturated} saturated samples are extrapolated from dimmer ground; the \
                     self-check cannot test that, so their standard deviations are rough"
                ))
            }),
            (clipped > 0).then(|| {
                warning(clipped, WRONG, format!(
                    "{clipped} samples pile up at their band's highest value, so they are saturated; \
                     they are left as they are, and feed nothing; add --saturation auto, or --clean"
                ))
            }),
            (imprecise > 0).then(|| {
                warning(imprecise, 0.0, format!(
                    "{imprecise} fills are limited by the precision of 32-bit floats, which their \
                     standard deviations include; subtract a constant from the data first"
                ))
            }),
        ];
        warnings.into_iter().flatten().collect()
    }
}

impl std::ops::AddAssign for SampleCounts {
    fn add_assign(&mut self, more: Self) {
        self.measured += more.measured;
        self.filled_from_bands += more.filled_from_bands;
        self.filled_from_neighbours += more.filled_from_neighbours;
        self.left += more.left;
        self.outside += more.outside;
        self.outliers += more.outliers;
        self.bad_elements += more.bad_elements;
        self.saturated += more.saturated;
        self.clipped += more.clipped;
        self.imprecise += more.imprecise;
    }
}
