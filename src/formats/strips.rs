//! Which lines to read: all of a file in bounded memory, or a few for a first impression.

use std::ops::Range;

use super::Input;
use crate::cube::Shape;

/// Samples read at a time, unless the file's chunks are taller.
const STRIP_SAMPLES: usize = 1 << 21;
/// A first impression takes so many runs of so many lines.
const RUNS: usize = 8;
const RUN_LINES: usize = 4;

/// The lines of a cube in strips of bounded size that cut none of its file's chunks, unless
/// those are far taller than a strip.
pub fn strips(input: &Input) -> impl Iterator<Item = Range<usize>> + use<> {
    let shape = input.reader.metadata().shape;
    let granule = input.reader.granule();
    let fitting = (STRIP_SAMPLES / (shape.samples * shape.bands).max(1)).max(1);
    let height = fitting.next_multiple_of(granule.lines.clamp(1, 32 * fitting));
    (0..shape.lines).step_by(height).map(move |first| first..shape.lines.min(first + height))
}

/// Runs of lines spread evenly from the first to the last.
pub fn spread_runs(shape: Shape) -> impl Iterator<Item = Range<usize>> {
    let height = RUN_LINES.min(shape.lines);
    let runs = RUNS.min(shape.lines / height);
    let firsts = (0..runs).map(move |run| (shape.lines - height) * run / (runs - 1).max(1));
    firsts.map(move |first| first..first + height)
}
