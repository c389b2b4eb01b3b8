//! Reads a part of a cube as a cube of its own.

use std::sync::Arc;

use super::Subset;
use crate::cube::{Block, CubeReader, Error, Metadata, Result, Shape, Window};
use crate::formats::array::{BoxInBuffer, copy_box};

/// The most that is read at once in order to pick bands from it, unless one chunk is taller.
const SPAN_BYTES: usize = 32 << 20;

pub struct SubsetReader {
    pub whole: Arc<dyn CubeReader>,
    pub subset: Subset,
    pub metadata: Metadata,
}

impl CubeReader for SubsetReader {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        let Metadata { shape, data_type, interleave, .. } = self.metadata;
        let is_inside = window.lines.end <= shape.lines && window.samples.end <= shape.samples;
        let Some(bands) = self.subset.bands.get(window.bands.clone()).filter(|_| is_inside) else {
            return Err(Error::refused(format!("{window:?} lies outside the chosen {shape}")));
        };
        let top = self.subset.lines.start;
        let left = self.subset.samples.start;
        let span = Window {
            lines: top + window.lines.start..top + window.lines.end,
            samples: left + window.samples.start..left + window.samples.end,
            bands: bands.first().copied().unwrap_or(0)..bands.last().map_or(0, |last| last + 1),
        };
        if span.bands.len() == bands.len() {
            return self.whole.read_into(&span, block);
        }
        block.reshape(data_type, interleave, window.shape());
        let frame_bytes = (span.samples.len() * span.bands.len() * data_type.size()).max(1);
        let height =
            (SPAN_BYTES / frame_bytes).max(1).next_multiple_of(self.granule().lines.min(256));
        let target = BoxInBuffer::of(interleave, window.shape());
        let mut read = Block::default();
        for first in span.lines.clone().step_by(height) {
            let lines = first..span.lines.end.min(first + height);
            self.whole.read_into(&Window { lines, ..span.clone() }, &mut read)?;
            let source = BoxInBuffer::of(read.interleave(), read.shape());
            let mut place = 0;
            for run in bands.chunk_by(|a, b| a + 1 == *b) {
                let from = (read.bytes(), source.at([0, run[0] - span.bands.start, 0]));
                let to = (block.bytes_mut(), target.at([first - span.lines.start, place, 0]));
                copy_box(Shape { bands: run.len(), ..read.shape() }, data_type.size(), from, to);
                place += run.len();
            }
        }
        Ok(())
    }

    fn granule(&self) -> Shape {
        let whole = self.whole.granule();
        let shape = self.metadata.shape;
        Shape {
            lines: whole.lines.min(shape.lines),
            samples: whole.samples.min(shape.samples),
            bands: whole.bands.min(shape.bands),
        }
    }
}
