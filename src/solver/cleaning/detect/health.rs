//! Follows each element along one line, in memory that does not grow with its length.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, Axis, s};
use serde::{Deserialize, Serialize};

use super::Defect;
use super::jumps::{self, Jump};
use super::still::{Still, StillWatch};
use crate::cube::{Result, Tile};
use crate::solver::scene::linear::solve_positive;
use crate::solver::scene::regression::{Regression, groups, moments_in_groups};

/// The track is cut into so many segments, of so many frames at least. They take at most so many values.
const SEGMENTS: Range<usize> = 8..25;
const LEAST_FRAMES: usize = 4;
const MOST_VALUES: usize = 6 << 20;
/// Fewer columns or bands than these give nothing to compare with.
const LEAST_COLUMNS: usize = 24;
const LEAST_BANDS: usize = 12;
/// Pixels that the regression learns from, and the fewest for each band.
const PIXELS: usize = 5000;
const LEAST_PIXELS_PER_BAND: usize = 4;
/// A column's mean with more bands missing than this is not completed from the others.
const MOST_LACKING: usize = 64;
/// Finding the very frame of a jump reads its column again, so only the largest are given that.
const MOST_LOCATED: usize = 64;

/// A run of elements in one column that is bad for a stretch of a line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    pub column: usize,
    pub bands: Range<usize>,
    pub frames: Range<usize>,
    pub defect: Defect,
    /// As a share of the signal.
    pub error: f64,
}

/// Takes the sensor's frames in order.
pub struct HealthWatch {
    /// The cube's bands that are followed. Arrays count among these.
    bands: Vec<usize>,
    expected_frames: usize,
    seen_frames: usize,
    still: StillWatch,
    /// Indexed `[segment, band, column]`.
    sums: Array3<f32>,
    counts: Array3<f32>,
    /// The first frame of each segment, and then the one after the last.
    starts: Vec<usize>,
    /// Whole spectra, each after its column.
    examples: Vec<(usize, Array1<f32>)>,
    /// The frame in hand, with NaN for what is missing.
    frame: Array2<f32>,
}

impl HealthWatch {
    pub fn new(bands: Vec<usize>, columns: usize, expected_frames: usize) -> Self {
        let fitting = MOST_VALUES / (bands.len() * columns).max(1);
        let segments = (expected_frames / (2 * LEAST_FRAMES))
            .min(fitting)
            .clamp(SEGMENTS.start, SEGMENTS.end - 1);
        let is_enough = expected_frames >= segments * LEAST_FRAMES
            && columns >= LEAST_COLUMNS
            && bands.len() >= LEAST_BANDS;
        let dim = (if is_enough { segments } else { 0 }, bands.len(), columns);
        Self {
            expected_frames,
            seen_frames: 0,
            still: StillWatch::new(bands.len(), columns),
            sums: Array3::zeros(dim),
            counts: Array3::zeros(dim),
            starts: vec![0],
            examples: Vec::new(),
            frame: Array2::zeros((bands.len(), columns)),
            bands,
        }
    }

    /// Counts a frame that holds no measurement.
    pub fn skip(&mut self) {
        self.seen_frames += 1;
    }

    /// Takes one line of a tile that spans the columns.
    pub fn see(&mut self, tile: &Tile, line: usize) {
        let number = tile.region.lines.start + line;
        for (mut row, &band) in self.frame.outer_iter_mut().zip(&self.bands) {
            row.assign(&tile.values.slice(s![line, band, ..]));
            tile.missing.samples(line, band).for_each(|sample| row[sample] = f32::NAN);
        }
        self.still.see(number, self.frame.as_slice().expect("made in standard layout"));
        let (segments, _, columns) = self.sums.dim();
        let segment = self.seen_frames * segments / self.expected_frames;
        self.starts.resize(self.starts.len().max(segment + 2), number);
        self.starts[segment + 1] = number + 1;
        self.seen_frames += 1;
        if segment >= segments {
            return;
        }
        let own = s![segment, .., ..];
        ndarray::azip!((sum in self.sums.slice_mut(own), count in self.counts.slice_mut(own), &value in &self.frame) {
            *sum += if value.is_nan() { 0.0 } else { value };
            *count += if value.is_nan() { 0.0 } else { 1.0 };
        });
        // Along diagonals, so that every column has its share.
        let step = (self.expected_frames * columns).div_ceil(PIXELS) | 1;
        let first = (step - self.seen_frames * (columns | 1) % step) % step;
        for column in (first..columns).step_by(step) {
            let spectrum = self.frame.column(column);
            self.examples.extend(
                spectrum.iter().all(|it| it.is_finite()).then(|| (column, spectrum.to_owned())),
            );
        }
    }

    /// `read` gives some frames of one column again, or nothing if the segment will do.
    pub fn finish(
        mut self,
        read: impl Fn(usize, Range<usize>) -> Result<Option<Tile>>,
    ) -> Result<Vec<Failure>> {
        let end = self.starts[self.starts.len() - 1];
        let still = std::mem::replace(&mut self.still, StillWatch::new(0, 0)).finish(end);
        let mut jumps = self.jumps(&still);
        jumps.sort_by(|a, b| b.change.abs().total_cmp(&a.change.abs()));
        let mut failures = Vec::new();
        for (rank, jump) in jumps.iter().enumerate() {
            let frames = self.frames_of(jump, |frames| {
                if rank < MOST_LOCATED { read(jump.column, frames) } else { Ok(None) }
            })?;
            let each = jump.bands.clone().map(|band| self.bands[band]);
            let column = jump.column;
            let error = jump.change.abs();
            failures.extend(each.map(|band| Failure {
                column,
                bands: band..band + 1,
                frames: frames.clone(),
                defect: Defect::Hot,
                error,
            }));
        }
        failures.extend(still.into_iter().map(|Still { band, column, frames, value }| Failure {
            column,
            bands: self.bands[band]..self.bands[band] + 1,
            frames,
            defect: if value == 0.0 { Defect::Dead } else { Defect::Stuck },
            error: 1.0,
        }));
        Ok(joined(failures))
    }

    fn jumps(&self, still: &[Still]) -> Vec<Jump> {
        if self.starts.len() != self.sums.dim().0 + 1 || self.sums.is_empty() {
            return Vec::new();
        }
        let mut means = (&self.sums / &self.counts)
            .mapv(f64::from)
            .permuted_axes([0, 2, 1])
            .as_standard_layout()
            .into_owned();
        still.iter().for_each(|it| means.slice_mut(s![.., it.column, it.band]).fill(f64::NAN));
        let search = |suspects: &[usize]| {
            let (mean, regression) = self.regression(suspects)?;
            let mut means = means.clone();
            means
                .rows_mut()
                .into_iter()
                .for_each(|row| complete(row, &mean, &regression.precision));
            Some(jumps::find(means.view(), &regression.precision))
        };
        let mut suspects: Vec<usize> = still.iter().map(|it| it.column).collect();
        let first = search(&suspects).unwrap_or_default();
        if first.is_empty() {
            return first;
        }
        // The regression had learned these as a kind of ground, which blurs their bands.
        suspects.extend(first.iter().map(|jump| jump.column));
        search(&suspects).unwrap_or(first)
    }

    /// From the examples outside some columns, with their mean.
    fn regression(&self, left_out: &[usize]) -> Option<(Array1<f64>, Regression)> {
        let kept = Vec::from_iter(
            self.examples.iter().filter(|it| !left_out.contains(&it.0)).map(|it| it.1.view()),
        );
        let bands = self.bands.len();
        if kept.len() < LEAST_PIXELS_PER_BAND * groups(bands).next()?.len() {
            return None;
        }
        let mean = kept.iter().fold(Array1::zeros(bands), |sum, it| sum + it.mapv(f64::from))
            / kept.len() as f64;
        let regression = Regression::new(moments_in_groups(
            kept.iter().map(|it| (it.view(), mean.view())),
            bands,
        ));
        Some((mean, regression))
    }

    /// The change lies in the first bad segment or in the sound one next to it.
    fn frames_of(
        &self,
        jump: &Jump,
        read: impl Fn(Range<usize>) -> Result<Option<Tile>>,
    ) -> Result<Range<usize>> {
        let count = self.starts.len() - 1;
        let is_late = jump.segments.end == count;
        let edge = if is_late { jump.segments.start } else { jump.segments.end };
        let around = self.starts[edge.saturating_sub(1)]..self.starts[count.min(edge + 1)];
        let change = match read(around.clone())? {
            Some(tile) if edge > 0 => step_in(
                self.excess(&tile, jump),
                jump.change.signum() * if is_late { 1.0 } else { -1.0 },
            ),
            _ => None,
        };
        let change = change.map_or(self.starts[edge], |frame| around.start + frame);
        Ok(if is_late { change..self.starts[count] } else { 0..change })
    }

    /// In each frame of a column, but those that lack a band which others have.
    fn excess(&self, tile: &Tile, jump: &Jump) -> Vec<(usize, f64)> {
        let lacking = |line: usize| {
            self.bands.iter().filter(move |&&band| tile.missing.contains(line, band, 0)).count()
        };
        let least = (0..tile.shape().lines).map(lacking).min().unwrap_or(0);
        let spectra =
            tile.values.index_axis(Axis(2), 0).select(Axis(1), &self.bands).mapv(f64::from);
        let all = spectra.dot(&jump.filter).into_iter().enumerate();
        all.filter(|&(line, _)| lacking(line) == least).collect()
    }
}

/// The frame from which some values lie higher, if `sign` is one, or else lower.
fn step_in(values: Vec<(usize, f64)>, sign: f64) -> Option<usize> {
    let count = values.len() as f64;
    let mean = values.iter().map(|it| it.1).sum::<f64>() / count;
    let mut before = 0.0;
    let splits = values.windows(2).zip(1..).map(|(pair, taken)| {
        before += pair[0].1 - mean;
        (pair[1].0, -sign * before / (f64::from(taken) * (count - f64::from(taken))).sqrt())
    });
    splits.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(frame, _)| frame)
}

/// Replaces what is not finite by what the other bands predict, or all of it by the mean.
fn complete(
    mut spectrum: ndarray::ArrayViewMut1<f64>,
    mean: &Array1<f64>,
    precision: &Array2<f64>,
) {
    let lacking = Vec::from_iter((0..mean.len()).filter(|&band| !spectrum[band].is_finite()));
    if lacking.is_empty() {
        return;
    }
    lacking.iter().for_each(|&band| spectrum[band] = mean[band]);
    if lacking.len() > MOST_LACKING.min(mean.len() / 2) {
        return spectrum.assign(mean);
    }
    let centred = &spectrum - mean;
    let mut errors = Vec::from_iter(lacking.iter().map(|&band| precision.row(band).dot(&centred)));
    let mut block = Vec::from_iter(
        lacking.iter().flat_map(|&a| lacking.iter().map(move |&b| precision[[a, b]])),
    );
    if solve_positive(&mut block, &mut errors) {
        lacking.iter().zip(errors).for_each(|(&band, error)| spectrum[band] -= error);
    }
}

/// Adjacent bands that fail together become one run.
fn joined(mut failures: Vec<Failure>) -> Vec<Failure> {
    failures.sort_by_key(|it| (it.column, it.frames.start, it.frames.end, it.bands.start));
    failures.dedup_by(|next, run| {
        let goes_on = (run.column, &run.frames, run.defect)
            == (next.column, &next.frames, next.defect)
            && next.bands.start <= run.bands.end;
        run.bands.end = if goes_on { run.bands.end.max(next.bands.end) } else { run.bands.end };
        goes_on
    });
    failures
}
