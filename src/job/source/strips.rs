//! One pass over a whole file, in bounded memory.

use std::ops::Range;

use crate::formats::Input;

/// Samples read at a time, unless the file's chunks are taller.
const STRIP_SAMPLES: usize = 1 << 21;

/// The lines of a cube in strips of bounded size that cut none of its file's chunks, unless
/// those are far taller than a strip.
pub fn strips(input: &Input) -> impl Iterator<Item = Range<usize>> + use<> {
    let (shape, granule) = (input.reader.metadata().shape, input.reader.granule());
    let fitting = (STRIP_SAMPLES / (shape.samples * shape.bands).max(1)).max(1);
    let height = fitting.next_multiple_of(granule.lines.clamp(1, 32 * fitting));
    (0..shape.lines).step_by(height).map(move |first| first..shape.lines.min(first + height))
}
