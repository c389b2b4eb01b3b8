//! Encodes one strip's quality layers straight from its mask and its fills.

use std::ops::Range;

use ndarray::{Array2, Array3, s};

use super::sparse_frame::SparseFrame;
use crate::cube::{CoarseFloat, Fill, Flag, Mask, PixelKind, Shape};

/// Four of these bytes are a NaN.
const NOT_A_NUMBER: u8 = 0xFF;

/// The quality layers of one strip. Positions count from its corner.
pub struct Quality<'a> {
    /// Samples outside this have flag 0. Those in it with no fill have flag 4 in a pixel outside
    /// the swath, and otherwise 3.
    pub missing: &'a Mask,
    pub pixels: &'a Array2<PixelKind>,
    /// Sorted by line, band and sample. Each is in `missing`.
    pub fills: &'a [Fill],
    /// With `--denoise`, the standard deviation of each sample.
    pub denoised_sigma: Option<&'a Array3<CoarseFloat>>,
}

/// A stretch of missing samples in one row.
enum Span<'a> {
    Filled(&'a Fill),
    Unfilled(Flag, usize),
}

/// A strip's quality, indexed so that it can be walked band by band.
pub struct StripQuality<'a> {
    quality: &'a Quality<'a>,
    /// Where each row's fills begin, by `line * bands + band`, and where the last one's end.
    starts: Vec<usize>,
    /// The pixels outside the swath, as a mask of one band.
    outside: Mask,
}

impl<'a> StripQuality<'a> {
    pub fn new(quality: &'a Quality<'a>) -> Self {
        let shape = quality.missing.shape();
        let mut starts = vec![0; shape.lines * shape.bands + 1];
        for (line, band, _) in quality.fills.iter().map(Fill::index) {
            starts[line * shape.bands + band + 1] += 1;
        }
        (1..starts.len()).for_each(|row| starts[row] += starts[row - 1]);
        let mut outside = Mask::empty(Shape { bands: 1, ..shape });
        for ((line, sample), _) in
            quality.pixels.indexed_iter().filter(|(_, kind)| **kind == PixelKind::Outside)
        {
            outside.insert(line, 0, sample);
        }
        Self { quality, starts, outside }
    }

    /// The compressed chunk of `flags` that has the shape `chunk` and begins at `first_band`.
    pub fn flags(&self, first_band: usize, chunk: Shape) -> Vec<u8> {
        let mut frame = SparseFrame::new(chunk.count());
        self.walk(first_band, chunk, |index, span| match span {
            Span::Filled(fill) => frame.repeat(index, fill.flag as u8, 1),
            Span::Unfilled(flag, count) => frame.repeat(index, flag as u8, count),
        });
        frame.finish()
    }

    /// The same for `uncertainty`.
    pub fn uncertainty(&self, first_band: usize, chunk: Shape) -> Vec<u8> {
        const SIZE: usize = size_of::<f32>();
        let mut frame = SparseFrame::new(chunk.count() * SIZE);
        self.walk(first_band, chunk, |index, span| match span {
            Span::Filled(fill) => frame.put(index * SIZE, &fill.sigma.to_le_bytes()),
            Span::Unfilled(_, count) => frame.repeat(index * SIZE, NOT_A_NUMBER, count * SIZE),
        });
        frame.finish()
    }

    /// The values of a chunk of `denoised_sigma`.
    pub fn denoised_sigma(&self, first_band: usize, chunk: Shape) -> Vec<f32> {
        let mut values = Array3::from_elem((chunk.bands, chunk.lines, chunk.samples), f32::NAN);
        if let Some(all) = self.quality.denoised_sigma {
            let (lines, bands, _) = all.dim();
            let own = all.slice(s![.., first_band..bands.min(first_band + chunk.bands), ..]);
            let mut covered = values.slice_mut(s![..own.dim().1, ..lines, ..]);
            covered.zip_mut_with(&own.permuted_axes([1, 0, 2]), |to, from| *to = from.get());
        }
        values.into_raw_vec_and_offset().0
    }

    /// The values of a chunk of `filled`.
    pub fn filled(&self, chunk: Shape) -> Vec<u16> {
        let mut counts = vec![0; chunk.pixels()];
        for (line, _, sample) in self.quality.fills.iter().map(Fill::index) {
            counts[line * chunk.samples + sample] += 1;
        }
        counts
    }

    /// Visits what is missing in a chunk, in the order band, line, sample, with its index there.
    fn walk(&self, first_band: usize, chunk: Shape, mut visit: impl FnMut(usize, Span)) {
        let shape = self.quality.missing.shape();
        let bands: Range<usize> = first_band..shape.bands.min(first_band + chunk.bands);
        for (band, line) in bands.flat_map(|band| (0..shape.lines).map(move |line| (band, line))) {
            let origin = ((band - first_band) * chunk.lines + line) * chunk.samples;
            let row = line * shape.bands + band;
            let mut fills =
                self.quality.fills[self.starts[row]..self.starts[row + 1]].iter().peekable();
            let words = self.quality.missing.row(line, band).iter().zip(self.outside.row(line, 0));
            for (word, (&missing, &outside)) in words.enumerate() {
                let mut rest = missing;
                while rest != 0 {
                    let bit = rest.trailing_zeros();
                    let sample = word * 64 + bit as usize;
                    let next_fill = fills.peek().map_or(usize::MAX, |fill| fill.sample as usize);
                    let (count, span) = match fills.next_if(|_| next_fill <= sample) {
                        Some(fill) => (1, Span::Filled(fill)),
                        None => {
                            let (alike, flag) = if outside >> bit & 1 == 1 {
                                (outside, Flag::Outside)
                            } else {
                                (!outside, Flag::Left)
                            };
                            let count = (((rest & alike) >> bit).trailing_ones() as usize)
                                .min(next_fill - sample);
                            (count, Span::Unfilled(flag, count))
                        }
                    };
                    visit(origin + sample, span);
                    rest &= u64::MAX.checked_shl(bit + count as u32).unwrap_or(0);
                }
            }
        }
    }
}
