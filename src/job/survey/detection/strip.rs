//! Whole frames, with where on the sensor they were measured.

use std::ops::Range;

use ndarray::{Array2, Axis, s};

use crate::cube::{Error, Result, Tile};
use crate::job::source::{Lookup, Source};
use crate::solver::{Detector, PixelWatch, pixels_with_data};

/// Far above any detector. A larger entry in a lookup table is no sensor's column.
const MOST_COLUMNS: usize = 1 << 16;

pub struct Strip {
    pub tile: Tile,
    pub lookup: Option<Lookup>,
}

impl Strip {
    pub fn read(source: &Source, lines: Range<usize>, is_masked: bool) -> Result<Self> {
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

    pub fn feed(&self, line: usize, detector: &mut Detector) {
        detector.add(&self.tile, line, |sample| match &self.lookup {
            Some(lookup) if lookup.duplicates[[line, sample]] => None,
            Some(lookup) => lookup.columns[[line, sample]],
            None => Some(sample),
        });
    }

    /// Shows `watch` the pixels of a line whose frames the lookup table names.
    pub fn show(&self, line: usize, watch: &mut PixelWatch) {
        let Some(Lookup { columns, frames: Some(frames), .. }) = &self.lookup else { return };
        for (sample, has_data) in pixels_with_data(&self.tile, line).into_iter().enumerate() {
            if let (true, Some(frame), Some(column)) =
                (has_data, frames[[line, sample]], columns[[line, sample]])
            {
                watch.see(self.tile.values.slice(s![line, .., sample]), frame, column as u16);
            }
        }
    }

    /// The first sample of a line that holds anything but zeros.
    pub fn swath_start(&self, line: usize) -> Option<usize> {
        let frame = self.tile.values.index_axis(Axis(0), line);
        frame.columns().into_iter().position(|pixel| pixel.iter().any(|&value| value != 0.0))
    }
}
