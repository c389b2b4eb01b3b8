//! Looks for damage in the files of one or more lines, for `detect` and `--bad-elements auto`.

use std::ops::Range;

use ndarray::{Array2, Axis};

use super::Source;
use super::source::Lookup;
use crate::cube::{Error, Mask, Result, Shape, Tile};
use crate::solver::{DetectSettings, Detector, Findings, FrameFault, FrameWatch};

/// Samples read at a time, unless the file's chunks are taller.
const STRIP_SAMPLES: usize = 1 << 21;
/// Far above any detector. A larger entry in a lookup table is no sensor's column.
const MOST_COLUMNS: usize = 1 << 16;
/// A map's orientation is checked on this many frames, from this many places along the line.
const FLIP_FRAMES: usize = 32;
const FLIP_PLACES: usize = 4;

/// What was found in the lines of one detector.
pub struct Detection {
    pub findings: Findings,
    /// For each line given, in order.
    pub lines: Vec<LostFrames>,
    pub warnings: Vec<String>,
}

/// The numbers of a line's frames that hold no measurement, ascending.
#[derive(Default)]
pub struct LostFrames {
    pub zeros: Vec<usize>,
    pub repeats: Vec<usize>,
}

impl Detection {
    /// The bad elements, as one frame of the sensor.
    pub fn elements(&self) -> Mask {
        let bad = self.findings.defects.map(Option::is_some);
        Mask::from_array(bad.insert_axis(Axis(0)).view())
    }
}

impl LostFrames {
    pub fn dropped(&self) -> Vec<usize> {
        let mut lines = [&self.zeros[..], &self.repeats].concat();
        lines.sort_unstable();
        lines
    }
}

/// Reads each line once and pools them. `go_on` is asked before each strip.
pub fn detect(
    sources: &[&Source],
    settings: &DetectSettings,
    go_on: &dyn Fn() -> Result<()>,
) -> Result<Detection> {
    let first = sources.first().ok_or_else(|| Error::refused("no line was given"))?;
    let mut band_is_good = first.metadata().band_is_good();
    for source in sources {
        check_same_detector(first, source)?;
        let own = source.metadata().band_is_good();
        band_is_good.iter_mut().zip(own).for_each(|(good, own)| *good &= own);
    }
    let (mut detector, mut warnings) = (Detector::new(*settings, band_is_good), Vec::new());
    let lines = (sources.iter().map(|source| scan(source, &mut detector, &mut warnings, go_on)))
        .collect::<Result<_>>()?;
    let findings = detector.finish()?;
    if findings.unjudged_columns > 0 {
        warnings.push(format!(
            "{} of the detector's columns hold too few whole spectra to be searched for bad \
             elements; give `detect` more lines",
            findings.unjudged_columns
        ));
    }
    Ok(Detection { findings, lines, warnings })
}

/// Says so if the declared map would fit the line clearly better flipped.
pub fn flip_warning(source: &Source) -> Result<Option<String>> {
    let Some(map) = source.elements() else { return Ok(None) };
    let metadata = source.metadata();
    let settings = DetectSettings { threshold: f64::INFINITY, spectra: FLIP_FRAMES };
    let mut detector = Detector::new(settings, metadata.band_is_good());
    let pitch = metadata.shape.lines.div_ceil(FLIP_PLACES).max(1);
    let height = pitch.min(FLIP_FRAMES / FLIP_PLACES);
    for first in (0..metadata.shape.lines).step_by(pitch) {
        let lines = first..metadata.shape.lines.min(first + height);
        let strip = Strip::read(source, lines.clone(), false)?;
        (0..lines.len()).for_each(|line| strip.feed(line, &mut detector));
    }
    let flip = detector.better_flip(map.to_array().index_axis(Axis(0), 0));
    Ok(flip.map(|flip| {
        let keys = match (flip.bands, flip.samples) {
            (true, true) => "detector.flip_bands and detector.flip_samples",
            (true, false) => "detector.flip_bands",
            (false, _) => "detector.flip_samples",
        };
        format!(
            "the bad-element map fits the data clearly better when flipped, so the wrong elements \
             may be repaired; reverse {keys} with --set, or give --sensor"
        )
    }))
}

fn name(source: &Source) -> String {
    source.input().files.first().map_or_else(|| "the line".into(), ToString::to_string)
}

fn check_same_detector(first: &Source, other: &Source) -> Result<()> {
    let (expected, found) = (first.metadata().shape, other.metadata().shape);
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
    go_on: &dyn Fn() -> Result<()>,
) -> Result<LostFrames> {
    let shape = source.metadata().shape;
    let (mut watch, mut lost) = (FrameWatch::default(), LostFrames::default());
    let mut swath_starts = vec![0; shape.samples];
    for lines in strips(shape, source.input().reader.granule()) {
        go_on()?;
        let strip = Strip::read(source, lines.clone(), true)?;
        for (line, number) in lines.enumerate() {
            // The rows of an orthorectified line are not the sensor's frames.
            if strip.lookup.is_some() {
                strip.feed(line, detector);
                continue;
            }
            match watch.check(&strip.tile, line) {
                Some(FrameFault::Zeros) => lost.zeros.push(number),
                Some(FrameFault::Repeat) => lost.repeats.push(number),
                None => strip.feed(line, detector),
            }
            strip.swath_start(line).into_iter().for_each(|start| swath_starts[start] += 1);
        }
    }
    if swath_starts.iter().max().is_some_and(|&most| 2 * most < swath_starts.iter().sum()) {
        warnings.push(format!(
            "the swath's edge wanders in {}, as in an orthorectified line, whose columns are not \
             the detector's; give its lookup table with --glt",
            name(source)
        ));
    }
    Ok(lost)
}

/// The lines of a cube in strips of bounded size that cut none of its file's chunks, unless
/// those are far taller than a strip.
pub fn strips(shape: Shape, granule: Shape) -> impl Iterator<Item = Range<usize>> {
    let fitting = (STRIP_SAMPLES / (shape.samples * shape.bands).max(1)).max(1);
    let height = fitting.next_multiple_of(granule.lines.clamp(1, 32 * fitting));
    (0..shape.lines).step_by(height).map(move |first| first..shape.lines.min(first + height))
}

/// Whole frames, with where on the sensor they were measured.
struct Strip {
    tile: Tile,
    lookup: Option<Lookup>,
}

impl Strip {
    fn read(source: &Source, lines: Range<usize>, is_masked: bool) -> Result<Self> {
        let window = source.metadata().shape.frames(lines);
        let (mut frames, lookup) = (source.read(&window)?, source.lookup(&window)?);
        let widest = lookup.iter().flat_map(|lookup| lookup.columns.iter().flatten()).max();
        if let Some(column) = widest.filter(|&&column| column >= MOST_COLUMNS) {
            return Err(Error::refused(format!(
                "--glt names sensor column {}; expected at most {MOST_COLUMNS}",
                column + 1
            )));
        }
        if !is_masked {
            frames.missing = frames.no_data.clone();
        }
        Ok(Self { tile: frames.tile(Array2::default(frames.region().dim())), lookup })
    }

    fn feed(&self, line: usize, detector: &mut Detector) {
        detector.add(&self.tile, line, |sample| match &self.lookup {
            Some(lookup) if lookup.duplicates[[line, sample]] => None,
            Some(lookup) => lookup.columns[[line, sample]],
            None => Some(sample),
        });
    }

    /// The first sample of a line that holds anything but zeros.
    fn swath_start(&self, line: usize) -> Option<usize> {
        let frame = self.tile.values.index_axis(Axis(0), line);
        frame.columns().into_iter().position(|pixel| pixel.iter().any(|&value| value != 0.0))
    }
}
