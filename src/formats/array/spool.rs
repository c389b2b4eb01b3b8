//! Keeps decoded chunks in a temporary file, where windows would decode each of them many times.
//!
//! A chunk that spans a line is cut by every strip, so the cost would grow with the square of the
//! line's length. The file has no name, and goes when the reader does.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Once, OnceLock};

use super::copy::{BoxInBuffer, copy_box};
use super::raw::raw_array;
use crate::cube::{Block, CubeReader, Metadata, Result, Shape, Window, lock};

/// A chunk with more lines than this is cut by too many strips.
const MOST_LINES: usize = 512;
/// A line with more samples than this is read tile by tile, and a few lines at a time.
const MOST_SAMPLES: usize = 2048;

/// A box along `[line, band, sample]`.
type Ranges = [Range<usize>; 3];
type Offset = Arc<Mutex<Option<u64>>>;

pub struct Spooled {
    reader: Box<dyn CubeReader>,
    file: OnceLock<io::Result<Arc<File>>>,
    length: AtomicU64,
    /// Where each chunk lies in the file. Its lock is held while it is decoded.
    offsets: Mutex<HashMap<[usize; 3], Offset>>,
    warned: Once,
}

impl Spooled {
    /// For a reader that decodes whole chunks, and gives blocks in its metadata's interleave.
    pub fn if_needed(reader: Box<dyn CubeReader>) -> Box<dyn CubeReader> {
        if reader.granule().lines <= MOST_LINES && reader.metadata().shape.samples <= MOST_SAMPLES {
            return reader;
        }
        let (length, offsets) = Default::default();
        Box::new(Self { reader, file: OnceLock::new(), length, offsets, warned: Once::new() })
    }

    /// Fills `block` with a part of the chunk at `index`, which covers `chunk`.
    fn read_part(
        &self,
        index: [usize; 3],
        chunk: &Ranges,
        part: &Ranges,
        block: &mut Block,
    ) -> Result<()> {
        let file = self.file.get_or_init(|| tempfile::tempfile().map(Arc::new));
        let place = Arc::clone(lock(&self.offsets).entry(index).or_default());
        let mut place = lock(&place);
        if place.is_none() && part != chunk && !self.warned.is_completed() {
            self.reader.read_into(&window_of(chunk), block)?;
            let offset = self.length.fetch_add(block.bytes().len() as u64, Ordering::Relaxed);
            match file.as_ref().map(|file| file.write_all_at(block.bytes(), offset)) {
                Ok(Ok(())) => *place = Some(offset),
                Ok(Err(cause)) => self.warn(&cause),
                Err(cause) => self.warn(cause),
            }
        }
        let offset = *place;
        drop(place);
        let (Some(offset), Ok(file)) = (offset, file) else {
            return self.reader.read_into(&window_of(part), block);
        };
        let Metadata { data_type, interleave, .. } = *self.metadata();
        let dims = interleave.order(chunk.each_ref().map(Range::len)).to_vec();
        let within = [0, 1, 2]
            .map(|axis| part[axis].start - chunk[axis].start..part[axis].end - chunk[axis].start);
        block.reshape(data_type, interleave, window_of(part).shape());
        let stored = raw_array(file.clone(), offset, dims, data_type, false);
        stored.source.read(&interleave.order(within), block.bytes_mut())
    }

    fn warn(&self, cause: &io::Error) {
        self.warned.call_once(|| {
            tracing::warn!(
                "cannot keep the input's decoded chunks in {} (TMPDIR names another folder), so \
                 reading it will be slow: {cause}",
                std::env::temp_dir().display()
            );
        });
    }
}

impl CubeReader for Spooled {
    fn metadata(&self) -> &Metadata {
        self.reader.metadata()
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        let Metadata { shape, data_type, interleave, .. } = *self.metadata();
        let wanted = [&window.lines, &window.bands, &window.samples];
        let whole: [usize; 3] = shape.dim().into();
        if window.shape().count() == 0 || (0..3).any(|axis| wanted[axis].end > whole[axis]) {
            return self.reader.read_into(window, block);
        }
        let sizes: [usize; 3] = self.reader.granule().dim().into();
        let first = [0, 1, 2].map(|axis| wanted[axis].start / sizes[axis]);
        let counts = [0, 1, 2].map(|axis| wanted[axis].end.div_ceil(sizes[axis]) - first[axis]);
        block.reshape(data_type, interleave, window.shape());
        let target = BoxInBuffer::of(interleave, window.shape());
        let mut piece = Block::default();
        for step in ndarray::indices(counts) {
            let step: [usize; 3] = step.into();
            let index = [0, 1, 2].map(|axis| first[axis] + step[axis]);
            let chunk = [0, 1, 2].map(|axis| {
                index[axis] * sizes[axis]..whole[axis].min((index[axis] + 1) * sizes[axis])
            });
            let part = [0, 1, 2].map(|axis| {
                wanted[axis].start.max(chunk[axis].start)..wanted[axis].end.min(chunk[axis].end)
            });
            self.read_part(index, &chunk, &part, &mut piece)?;
            let from = (piece.bytes(), BoxInBuffer::of(piece.interleave(), piece.shape()));
            let to = target.at([0, 1, 2].map(|axis| part[axis].start - wanted[axis].start));
            copy_box(piece.shape(), data_type.size(), from, (block.bytes_mut(), to));
        }
        Ok(())
    }

    fn granule(&self) -> Shape {
        Shape { lines: 1, ..self.reader.granule() }
    }
}

fn window_of(ranges: &Ranges) -> Window {
    let [lines, bands, samples] = ranges.clone();
    Window { lines, samples, bands }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicUsize;

    use ndarray::{Array3, s};
    use proptest::prelude::*;

    use super::*;
    use crate::cube::{DataType, Interleave};

    const SHAPE: Shape = Shape { lines: 1300, samples: 7, bands: 5 };

    fn truth() -> Array3<i32> {
        Array3::from_shape_fn(SHAPE.dim(), |(y, band, x)| (y * 100 + band * 10 + x) as i32)
    }

    /// Counts the chunks that it decodes. Each read must lie within one.
    struct Chunked(Metadata, Arc<AtomicUsize>);

    impl CubeReader for Chunked {
        fn metadata(&self) -> &Metadata {
            &self.0
        }

        fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
            self.1.fetch_add(1, Ordering::Relaxed);
            let Window { lines, samples, bands } = window.clone();
            *block = Block::from_array(truth().slice(s![lines, bands, samples]), self.0.interleave);
            Ok(())
        }

        fn granule(&self) -> Shape {
            Shape { lines: 600, samples: 4, bands: 2 }
        }
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(12))]
        #[test]
        fn strips_of_tall_chunks_are_right_and_decode_each_chunk_once(
            interleave in prop::sample::select(&[Interleave::Bil, Interleave::Bip, Interleave::Bsq][..]),
            height in 20..90usize, first_sample in 0..4usize, first_band in 0..2usize,
        ) {
            let (decoded, truth) = (Arc::new(AtomicUsize::new(0)), truth());
            let metadata = Metadata { interleave, ..Metadata::new(SHAPE, DataType::Int32) };
            let reader = Spooled::if_needed(Box::new(Chunked(metadata, decoded.clone())));
            for first in (0..SHAPE.lines).step_by(height) {
                let lines = first..SHAPE.lines.min(first + height);
                let expected = truth.slice(s![lines.clone(), first_band.., first_sample..]);
                let window = Window { lines, samples: first_sample..7, bands: first_band..5 };
                prop_assert!(reader.read(&window).unwrap().view::<i32>() == expected);
            }
            prop_assert_eq!(decoded.load(Ordering::Relaxed), 3 * 2 * 3);
        }
    }
}
