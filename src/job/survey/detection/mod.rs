//! Looks for damage in the files of one or more lines, for `detect` and `--bad-elements auto`.

mod flip;
mod reference;
mod strip;

use ndarray::{Array2, Axis, s};

use crate::cube::{Error, Mask, Region, Result};
use crate::job::cleaning::{FirstLook, FoundElements};
use crate::job::source::Source;
use crate::solver::{
    Defect, DetectSettings, Detector, DetectorState, Failure, FrameFault, FrameWatch, HealthWatch,
    PixelWatch,
};
pub use flip::flip_warning;
pub use reference::from_references;
use strip::Strip;

/// The map's code for an element that was declared, after those of the defects.
const DECLARED: u8 = 5;

/// What was found in the lines of one detector.
pub struct Detection {
    pub findings: DetectorState,
    /// For each line given, in order.
    pub lines: Vec<LineFaults>,
    pub warnings: Vec<String>,
}

#[derive(Default)]
pub struct LineFaults {
    /// The numbers of the frames that hold no measurement, ascending.
    pub zeros: Vec<usize>,
    pub repeats: Vec<usize>,
    pub failures: Vec<Failure>,
}

impl Detection {
    /// Adds the elements that are stuck at the ceiling, and gives copied bands the defects of
    /// their originals.
    pub fn complete(&mut self, look: &FirstLook) {
        let defects = &mut self.findings.defects;
        for (_, band, column) in look.stuck.iter().flat_map(Mask::iter) {
            defects.get_mut((band, column)).into_iter().for_each(|it| *it = Some(Defect::Stuck));
        }
        for &(copy, original) in &look.redundant.copies {
            let (mut copy, original) = defects.multi_slice_mut((s![copy, ..], s![original, ..]));
            copy.zip_mut_with(&original, |own, theirs| *own = own.or(*theirs));
        }
    }

    /// For a job on one line of so many `frames`: the failures that leave a part of it sound. Their
    /// elements no longer count as bad throughout.
    pub fn keep_sound_stretches(&mut self, frames: usize) -> Vec<Failure> {
        let mut failures = self.lines[0].failures.clone();
        failures.retain(|failure| failure.frames.len() < frames - frames / 50);
        for Failure { bands, column, .. } in &failures {
            self.findings.defects.slice_mut(s![bands.clone(), *column]).fill(None);
        }
        failures
    }

    /// For a map, which serves later lines: an element that has failed anywhere is bad.
    pub fn add_failures(&mut self) {
        for Failure { bands, column, defect, .. } in
            self.lines.iter().flat_map(|line| &line.failures)
        {
            let mut own = self.findings.defects.slice_mut(s![bands.clone(), *column]);
            own.mapv_inplace(|known| known.or(Some(*defect)));
        }
    }

    /// The elements that are bad throughout, and then these `failures`.
    pub fn listed(&self, failures: &[Failure]) -> Vec<FoundElements> {
        let mut runs = Vec::new();
        for (column, defects) in self.findings.defects.columns().into_iter().enumerate() {
            let mut first = 0;
            for run in defects.to_vec().chunk_by(|a, b| a == b) {
                let bands = first..first + run.len();
                first = bands.end;
                runs.extend(run[0].map(|defect| FoundElements {
                    column,
                    bands,
                    defect,
                    frames: None,
                }));
            }
        }
        runs.extend(failures.iter().cloned().map(
            |Failure { column, bands, defect, frames, .. }| FoundElements {
                column,
                bands,
                defect,
                frames: Some(frames),
            },
        ));
        runs
    }

    /// The bad elements, as one frame of the sensor.
    pub fn elements(&self) -> Mask {
        let bad = self.findings.defects.map(Option::is_some);
        Mask::from_array(bad.insert_axis(Axis(0)).view())
    }

    /// Each element's code, indexed `[band, column]`. Those that `sources` declared were not
    /// searched, and stay in the map so that it can replace theirs.
    pub fn map(&self, sources: &[Source]) -> Array2<u8> {
        let found = self.findings.defects.mapv(|defect| defect.map_or(0, |kind| kind as u8));
        let declared = || sources.iter().filter_map(Source::elements);
        // A lookup table need not name the detector's last columns.
        let width = declared().map(|map| map.shape().samples).fold(found.ncols(), usize::max);
        let mut map = Array2::zeros((found.nrows(), width));
        map.slice_mut(s![.., ..found.ncols()]).assign(&found);
        for (_, band, column) in declared().flat_map(|map| map.iter()) {
            map[[band, column]] = DECLARED;
        }
        map
    }
}

impl LineFaults {
    fn add(&mut self, frame: usize, fault: FrameFault) {
        match fault {
            FrameFault::Zeros => self.zeros.push(frame),
            FrameFault::Repeat => self.repeats.push(frame),
        }
    }

    pub fn dropped(&self) -> Vec<usize> {
        let mut lines = [&self.zeros[..], &self.repeats].concat();
        lines.sort_unstable();
        lines
    }
}

/// Reads each line once and pools them. `check_cancelled` is asked before each strip.
pub fn detect(
    sources: &[&Source],
    settings: &DetectSettings,
    check_cancelled: &dyn Fn() -> Result<()>,
) -> Result<Detection> {
    let first = sources.first().ok_or_else(|| Error::refused("no line was given"))?;
    let mut band_is_good = first.band_is_usable().to_vec();
    for source in sources {
        check_same_detector(first, source)?;
        band_is_good.iter_mut().zip(source.band_is_usable()).for_each(|(good, own)| *good &= own);
    }
    let mut detector = Detector::new(*settings, band_is_good);
    let mut warnings = Vec::new();
    let lines =
        (sources.iter().map(|source| scan(source, &mut detector, &mut warnings, check_cancelled)))
            .collect::<Result<_>>()?;
    let findings = crate::solver::guarded(|| Ok(detector.finish()))?;
    if findings.unjudged_columns > 0 {
        warnings.push(format!(
            "{} of the detector's columns hold too few whole spectra to be searched for bad \
             elements; give `detect` more lines",
            findings.unjudged_columns
        ));
    }
    Ok(Detection { findings, lines, warnings })
}

fn name(source: &Source) -> String {
    source.input().files.first().map_or_else(|| "the line".into(), ToString::to_string)
}

fn check_same_detector(first: &Source, other: &Source) -> Result<()> {
    let expected = first.metadata().shape;
    let found = other.metadata().shape;
    let is_orthorectified = other.lookup(&found.frames(0..1))?.is_some();
    if found.bands == expected.bands && (is_orthorectified || found.samples == expected.samples) {
        return Ok(());
    }
    Err(Error::refused(format!(
        "{} has {found}, but {} has {expected}; lines are pooled only if they come from one \
         detector, and orthorectified ones need --glt",
        name(other),
        name(first)
    )))
}

fn scan(
    source: &Source,
    detector: &mut Detector,
    warnings: &mut Vec<String>,
    check_cancelled: &dyn Fn() -> Result<()>,
) -> Result<LineFaults> {
    let shape = source.metadata().shape;
    let mut watch = FrameWatch::default();
    let mut lost = LineFaults::default();
    let mut pixel_watch = PixelWatch::default();
    let mut swath_starts = vec![0; shape.samples];
    // The columns of an orthorectified line are not the sensor's.
    let is_raw = source.lookup(&shape.frames(0..1))?.is_none();
    let mut health =
        is_raw.then(|| HealthWatch::new(source.usable_bands(), shape.samples, shape.lines));
    Strip::for_each(source, |strip| {
        check_cancelled()?;
        for (line, number) in strip.tile.region.lines.clone().enumerate() {
            // The rows of an orthorectified line are not the sensor's frames.
            if strip.lookup.is_some() {
                strip.show(line, &mut pixel_watch);
                strip.feed(line, detector);
                continue;
            }
            match watch.check(&strip.tile, line) {
                Some(fault) => {
                    lost.add(number, fault);
                    health.iter_mut().for_each(HealthWatch::skip);
                }
                None => {
                    strip.feed(line, detector);
                    health.iter_mut().for_each(|health| health.see(&strip.tile, line));
                }
            }
            strip.swath_start(line).into_iter().for_each(|start| swath_starts[start] += 1);
        }
        Ok(())
    })?;
    if let Some(health) = health {
        let read_column = |column: usize, lines| {
            check_cancelled()?;
            let region = Region { lines, samples: column..column + 1 };
            Ok(Some(source.read(&region.window(shape.bands))?.tile(Array2::default(region.dim()))))
        };
        lost.failures = crate::solver::guarded(|| health.finish(read_column))?;
    }
    pixel_watch.faults().into_iter().for_each(|(frame, fault)| lost.add(frame, fault));
    if swath_starts.iter().max().is_some_and(|&most| 2 * most < swath_starts.iter().sum()) {
        warnings.push(format!(
            "the swath's edge wanders in {}, as in an orthorectified line, whose columns are not \
             the detector's; give its lookup table with --glt",
            name(source)
        ));
    }
    Ok(lost)
}
