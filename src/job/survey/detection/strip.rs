//! Whole frames, with where on the sensor they were measured.

use std::ops::Range;
use std::sync::mpsc;

use ndarray::{Array2, Axis, s};

use crate::cube::{Block, Error, Result, Tile};
use crate::job::source::{Frames, Lookup, Source, strips};
use crate::solver::{Detector, PixelWatch, pixels_with_data};

/// Far above any detector. A larger entry in a lookup table is no sensor's column.
const MOST_COLUMNS: usize = 1 << 16;

pub struct Strip {
    pub tile: Tile,
    pub lookup: Option<Lookup>,
}

impl Strip {
    /// Shows `see` the whole line in order, while the next strip is read.
    pub fn for_each(source: &Source, mut see: impl FnMut(&Self) -> Result<()>) -> Result<()> {
        let (read, ready) = mpsc::sync_channel(1);
        let (seen, spare) = mpsc::channel();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                let mut block = Block::default();
                strips(source.input()).try_for_each(|lines| {
                    let values = spare.try_recv().unwrap_or_default();
                    read.send(Self::read_into(source, lines, true, &mut block, values)).ok()
                })
            });
            ready.into_iter().try_for_each(|strip| {
                let strip: Self = strip?;
                see(&strip)?;
                _ = seen.send(strip.tile.values.into_raw_vec_and_offset().0);
                Ok(())
            })
        })
    }

    pub fn read(source: &Source, lines: Range<usize>, is_masked: bool) -> Result<Self> {
        Self::read_into(source, lines, is_masked, &mut Block::default(), Vec::new())
    }

    /// Reuses the memory of `block` and `values`.
    fn read_into(
        source: &Source,
        lines: Range<usize>,
        is_masked: bool,
        block: &mut Block,
        values: Vec<f32>,
    ) -> Result<Self> {
        let window = source.metadata().shape.frames(lines);
        let mut frames = source.read_into(&window, std::mem::take(block))?;
        let lookup = source.lookup(&window)?;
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
        let pixels = Array2::default(frames.region().dim());
        let mut tile = Frames::cut(&[&frames], frames.region(), pixels, values);
        source.impulses().inspect(|impulses| impulses.replace(&mut tile));
        *block = frames.block;
        Ok(Self { tile, lookup })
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
