//! How much of a line is in memory at once.
//!
//! A strip is usually held whole, from its tiles' solves to its blend. Where that would make memory
//! follow the line's width, each tile is read by itself and the strip is mended in *slabs* of a few
//! lines. The choice follows from the cube alone, since it shapes the output's chunks.

use std::ops::Range;

use ndarray::s;

use super::Survey;
use crate::cube::{Correction, DataType, Fill, Repair, Tiling};

/// A strip that is held whole has at most so many samples across, and bytes.
const WIDEST_STRIP: usize = 2048;
const LARGEST_STRIP: usize = 192 << 20;
/// Large enough to be written past the page cache.
const LARGEST_SLAB: usize = 40 << 20;

/// The height of a slab, which divides that of a strip. None, where strips are held whole.
pub fn slab_height(tiling: &Tiling, data_type: DataType) -> Option<usize> {
    let Tiling { shape, pitch, .. } = *tiling;
    let bytes =
        |lines: usize| lines.min(shape.lines) * shape.samples * shape.bands * data_type.size();
    let fits = |lines: &usize| pitch.is_multiple_of(*lines) && bytes(*lines) <= LARGEST_SLAB;
    (shape.samples > WIDEST_STRIP || bytes(pitch) > LARGEST_STRIP)
        .then(|| (1..=pitch).rfind(fits).unwrap_or(1))
}

impl Survey {
    /// The lines that are mended and written at once.
    pub fn slab_lines(&self) -> usize {
        self.slab_height.unwrap_or(self.tiling.pitch)
    }

    pub fn slabs(&self, strip: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let lines = self.tiling.strip_lines(strip);
        let height = self.slab_lines();
        lines.clone().step_by(height).map(move |first| first..lines.end.min(first + height))
    }

    /// Each slab of a strip, with its part of the strip's repair.
    pub fn slabs_of(
        &self,
        strip: usize,
        mut repair: Repair,
    ) -> impl Iterator<Item = (Range<usize>, Repair)> {
        let whole = self.tiling.strip_lines(strip);
        self.slabs(strip).map(move |lines| {
            let part = match lines == whole {
                true => std::mem::take(&mut repair),
                false => cut(&repair, lines.start - whole.start..lines.end - whole.start),
            };
            (lines, part)
        })
    }
}

/// The fills and corrections of `repair` are sorted by line.
fn cut(repair: &Repair, lines: Range<usize>) -> Repair {
    fn within<'a, T>(all: &'a [T], lines: &Range<usize>, line: fn(&T) -> u32) -> &'a [T] {
        let from = |first: usize| all.partition_point(|item| (line(item) as usize) < first);
        &all[from(lines.start)..from(lines.end)]
    }
    let top = lines.start as u32;
    Repair {
        fills: (within(&repair.fills, &lines, |fill| fill.line).iter())
            .map(|fill| Fill { line: fill.line - top, ..*fill })
            .collect(),
        corrections: (within(&repair.corrections, &lines, |change| change.line).iter())
            .map(|change| Correction { line: change.line - top, ..*change })
            .collect(),
        features: repair.features.iter().filter_map(|it| it.within(lines.clone())).collect(),
        coefficients: (repair.coefficients.as_ref())
            .map(|all| all.slice(s![lines, .., ..]).to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::Shape;

    #[test]
    fn usual_strips_are_held_whole_and_wide_ones_are_cut_into_equal_slabs() {
        let height = |samples, bands, pitch| {
            let shape = Shape { lines: 5000, samples, bands };
            slab_height(&Tiling { shape, pitch, overlap: 8 }, DataType::Float32)
        };
        assert_eq!([height(598, 425, 128), height(1242, 285, 128)], [None, None]);
        assert_eq!([height(5980, 425, 128), height(5980, 425, 127)], [Some(4), Some(1)]);
        assert_eq!([height(3000, 4, 128), height(1 << 20, 425, 128)], [Some(128), Some(1)]);
    }
}
