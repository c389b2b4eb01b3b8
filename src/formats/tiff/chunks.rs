//! Reads windows of a TIFF image from its strips or tiles.

use std::fs::File;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::codec::{Codec, Packing};
use super::directory::{Directory, tag};
use crate::cube::{DataType, Error, Interleave, Number, Result, Shape, lock, with_number};
use crate::formats::array::{
    Array, BoxInBuffer, StoredArray, copy_box, data_type_of, raw_array, read_vec, swap_bytes,
};
use crate::formats::limits;

/// The photometric interpretation whose colours are stored at a coarser grid than its brightness.
const Y_CB_CR: usize = 6;
/// The most memory that a row of decoded chunks may take between reads.
const KEPT_BYTES: u64 = 1 << 30;

/// How one image is stored.
#[derive(Clone, Copy, PartialEq)]
pub struct Storage {
    pub shape: Shape,
    pub data_type: DataType,
    /// A strip or a tile, with all bands or one.
    chunk: Shape,
    is_tiled: bool,
    codec: Codec,
}

impl Storage {
    /// The storage of a file. Several images of one band each are taken as the bands of a cube.
    pub fn of(images: &[Directory]) -> Result<Self> {
        let [first, rest @ ..] = images else { return Err(Error::refused("it holds no image")) };
        let mut storage = Self::of_image(first)?;
        for image in rest {
            if storage.shape.bands > 1 || Self::of_image(image)? != storage {
                let count = images.len();
                return Err(Error::refused(format!(
                    "it holds {count} images; expected one, or one for each band and all alike"
                )));
            }
        }
        storage.shape.bands *= images.len();
        limits::check_shape(storage.shape, storage.data_type)?;
        Ok(storage)
    }

    fn of_image(image: &Directory) -> Result<Self> {
        let shape = Shape {
            lines: image.integer(tag::LENGTH, 0)?,
            samples: image.integer(tag::WIDTH, 0)?,
            bands: image.integer(tag::SAMPLES_PER_PIXEL, 1)?,
        };
        let (data_type, packing) = sample_type(image)?;
        limits::check_shape(shape, data_type)?;
        let is_tiled = image.has(tag::TILE_WIDTH);
        let (lines, samples) = if is_tiled {
            (image.integer(tag::TILE_LENGTH, 0)?, image.integer(tag::TILE_WIDTH, 0)?)
        } else {
            (image.integer(tag::ROWS_PER_STRIP, shape.lines)?.min(shape.lines), shape.samples)
        };
        let chunk = Shape {
            lines,
            samples,
            bands: if image.integer(tag::PLANAR_CONFIGURATION, 1)? == 2 { 1 } else { shape.bands },
        };
        if lines == 0 || samples == 0 {
            return Err(Error::refused(format!(
                "its strips or tiles have {chunk}; expected at least one pixel"
            )));
        }
        let codec = Codec::new(image, packing)?;
        if image.integer(tag::PHOTOMETRIC, 1)? == Y_CB_CR {
            return Err(Error::refused(
                "its colours are YCbCr; expected bands as they were measured",
            ));
        }
        if is_tiled || !codec.is_plain() {
            let bytes = limits::product([lines, samples, chunk.bands, data_type.size()]);
            limits::at_most("the size in bytes of a strip or tile", bytes, limits::CHUNK_BYTES)?;
        }
        Ok(Self { shape, data_type, chunk, is_tiled, codec })
    }

    /// `value` as the samples hold it. In float16, -9999 is -10000.
    pub fn held(&self, value: f64) -> f64 {
        match self.codec.packing {
            Packing::Float16 => half::f16::from_f64(value).to_f64(),
            _ => value,
        }
    }

    pub fn interleave(&self) -> Interleave {
        if self.chunk.bands == 1 { Interleave::Bsq } else { Interleave::Bip }
    }

    /// `no_data` stands in for the chunks that a sparse file leaves out.
    pub fn open(
        self,
        file: Arc<File>,
        length: u64,
        images: &[Directory],
        no_data: Option<f64>,
    ) -> Result<Array> {
        let count = limits::product(self.counts());
        limits::at_most("the number of its strips or tiles", count, limits::TIFF_CHUNKS)?;
        let mut extents = Vec::new();
        for image in images {
            // Some writers list their tiles under the tags of strips.
            let tags = if image.has(tag::TILE_OFFSETS) {
                [tag::TILE_OFFSETS, tag::TILE_BYTE_COUNTS]
            } else {
                [tag::STRIP_OFFSETS, tag::STRIP_BYTE_COUNTS]
            };
            let [offsets, sizes] = tags.map(|tag| image.table(tag, count / images.len() as u64));
            extents.extend(
                offsets?
                    .into_iter()
                    .zip(sizes?)
                    .map(|(offset, size)| offset..offset.saturating_add(size)),
            );
        }
        if self.codec.is_plain() {
            // Some writers give a short last strip the size of the others, past the file's end.
            for (number, extent) in extents.iter_mut().enumerate() {
                extent.end = extent.end.min(extent.start.saturating_add(self.bytes_in(number)));
            }
        }
        limits::check_length(extents.iter().map(|extent| extent.end).max().unwrap_or(0), length)?;
        let order = |shape: Shape| self.interleave().order(shape.dim().into()).to_vec();
        if self.is_contiguous(&extents) {
            return Ok(raw_array(
                file,
                extents[0].start,
                order(self.shape),
                self.data_type,
                self.codec.big_endian,
            ));
        }
        let blank = with_number!(self.data_type, T => {
            bytemuck::bytes_of(&no_data.and_then(T::declared).unwrap_or_default()).to_vec()
        });
        let lines = if self.codec.is_plain() { 1 } else { self.chunk.lines };
        let [_, planes, across] = self.counts();
        let can_keep = limits::product([planes, across, lines, self.row_bytes()]) <= KEPT_BYTES;
        let kept =
            (0..if can_keep { planes * across } else { 0 }).map(|_| Mutex::default()).collect();
        let source = Arc::new(Chunks { storage: self, file, extents, blank, kept });
        Ok(Array {
            dims: order(self.shape),
            chunk: order(Shape { lines, ..self.chunk }),
            data_type: self.data_type,
            source,
        })
    }

    /// How many chunks there are along `[line, band, sample]`.
    fn counts(&self) -> [usize; 3] {
        let shape = self.shape;
        let chunk = self.chunk;
        [
            shape.lines.div_ceil(chunk.lines),
            shape.bands / chunk.bands,
            shape.samples.div_ceil(chunk.samples),
        ]
    }

    fn row_bytes(&self) -> usize {
        self.chunk.samples * self.chunk.bands * self.data_type.size()
    }

    /// The decoded size of a chunk, without the lines below the image.
    fn bytes_in(&self, number: usize) -> u64 {
        let [down, _, across] = self.counts();
        let first = number / across % down * self.chunk.lines;
        (self.chunk.lines.min(self.shape.lines - first) * self.row_bytes()) as u64
    }

    fn is_contiguous(&self, extents: &[Range<u64>]) -> bool {
        let is_whole = |(number, extent): (usize, &Range<u64>)| {
            extent.end - extent.start == self.bytes_in(number)
        };
        !self.is_tiled
            && self.codec.is_plain()
            && extents.iter().enumerate().all(is_whole)
            && extents.windows(2).all(|pair| pair[0].end == pair[1].start)
    }
}

fn sample_type(image: &Directory) -> Result<(DataType, Packing)> {
    let bits = image.integer(tag::BITS_PER_SAMPLE, 1)?;
    let format = image.integer(tag::SAMPLE_FORMAT, 1)?;
    for tag in [tag::BITS_PER_SAMPLE, tag::SAMPLE_FORMAT] {
        if image.numbers(tag)?.windows(2).any(|pair| pair[0] != pair[1]) {
            return Err(Error::refused("its bands differ in type; expected one type for all"));
        }
    }
    let (kind, name) = match format {
        1 | 4 => ('u', "unsigned"),
        2 => ('i', "signed"),
        3 => ('f', "floating-point"),
        _ => ('c', "complex"),
    };
    let (size, packing) = match (kind, bits) {
        ('f', 16) => (4, Packing::Float16),
        (_, 8 | 16 | 32 | 64) => (bits / 8, Packing::None),
        // Writers disagree on the byte order of 24 bits.
        ('u', 1..32) if bits != 24 => (bits.div_ceil(8).next_power_of_two(), Packing::Bits(bits)),
        _ => (0, Packing::None),
    };
    data_type_of(kind, size).map(|data_type| (data_type, packing)).ok_or_else(|| {
        Error::refused(format!(
            "its samples are {bits}-bit {name}; expected real numbers of 8, 16, 32 or 64 bits"
        ))
    })
}

/// A chunk's number and its samples.
type Decoded = (usize, Arc<Vec<u8>>);

struct Chunks {
    storage: Storage,
    file: Arc<File>,
    /// Where each chunk lies in the file, by band, then down, then across.
    extents: Vec<Range<u64>>,
    /// One sample of a chunk that is not stored.
    blank: Vec<u8>,
    /// By band and then across, the chunk that was last read in part. Windows move down the image
    /// in steps shorter than a tile, so the next one wants it too. Empty if a row is too large.
    kept: Vec<Mutex<Option<Decoded>>>,
}

impl Chunks {
    /// Gives at least these `rows` of a chunk, and the first row that it gives.
    fn load(&self, index: [usize; 3], rows: Range<usize>) -> Result<(Arc<Vec<u8>>, usize)> {
        let Storage { codec, data_type, .. } = self.storage;
        let [down, plane, across] = index;
        let counts = self.storage.counts();
        let number = (plane * counts[0] + down) * counts[2] + across;
        let extent = &self.extents[number];
        let row_bytes = self.storage.row_bytes();
        let length = rows.len() * row_bytes;
        if extent.is_empty() {
            return Ok((self.blank.repeat(length / data_type.size()).into(), rows.start));
        }
        if codec.is_plain() {
            if extent.end - extent.start < (rows.end * row_bytes) as u64 {
                return Err(damaged(number, "it is too short"));
            }
            let start = extent.start + (rows.start * row_bytes) as u64;
            let mut samples = read_vec(&*self.file, start, length as u64)?;
            swap_bytes(&mut samples, if codec.big_endian { data_type.size() } else { 1 });
            return Ok((samples.into(), rows.start));
        }
        let slot = || {
            let slot = self.kept.get(plane * counts[2] + across)?;
            Some(lock(slot))
        };
        // Another chunk gives up its memory before this one takes any.
        let kept = slot().and_then(|mut slot| {
            slot.take_if(|(kept, _)| *kept != number);
            slot.clone()
        });
        if let Some((_, samples)) = kept {
            return Ok((samples, 0));
        }
        let samples = Arc::new(self.decode(number)?);
        if let Some(mut slot) = slot().filter(|_| length < samples.len()) {
            *slot = Some((number, samples.clone()));
        }
        Ok((samples, 0))
    }

    fn decode(&self, number: usize) -> Result<Vec<u8>> {
        let Storage { chunk, codec, data_type, .. } = self.storage;
        let Range { start, end } = self.extents[number];
        let what = "the stored size in bytes of a strip or tile";
        limits::at_most(what, end - start, 2 * limits::CHUNK_BYTES)?;
        let stored = read_vec(&*self.file, start, end - start)?;
        // Fresh zeros take no memory until they are written, which a false size never is.
        let mut samples = vec![0; self.storage.bytes_in(number) as usize];
        codec
            .decode(stored, &mut samples, [chunk.samples, chunk.bands, data_type.size()])
            .map_err(|cause| damaged(number, cause))?;
        Ok(samples)
    }
}

fn damaged(number: usize, cause: impl std::fmt::Display) -> Error {
    Error::refused(format!("its strip or tile {number} is damaged: {cause}"))
}

impl StoredArray for Chunks {
    fn decodes_whole_chunks(&self) -> bool {
        !self.storage.codec.is_plain()
    }

    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let storage = &self.storage;
        let interleave = self.storage.interleave();
        let wanted = interleave.order([0, 1, 2]).map(|axis| ranges[axis].clone());
        let sizes: [usize; 3] = storage.chunk.dim().into();
        let lengths =
            |ranges: &[Range<usize>; 3]| Shape::from_dim(ranges.each_ref().map(Range::len).into());
        let touched = [0, 1, 2]
            .map(|axis| wanted[axis].start / sizes[axis]..wanted[axis].end.div_ceil(sizes[axis]));
        let target = BoxInBuffer::of(interleave, lengths(&wanted));
        for step in ndarray::indices(lengths(&touched).dim()) {
            let step: [usize; 3] = step.into();
            let index = [0, 1, 2].map(|axis| touched[axis].start + step[axis]);
            let corner = [0, 1, 2].map(|axis| index[axis] * sizes[axis]);
            let part = [0, 1, 2].map(|axis| {
                wanted[axis].start.max(corner[axis])
                    ..wanted[axis].end.min(corner[axis] + sizes[axis])
            });
            let mut within = [0, 1, 2].map(|axis| part[axis].start - corner[axis]);
            let (samples, first) = self.load(index, within[0]..within[0] + part[0].len())?;
            within[0] -= first;
            let from = BoxInBuffer::of(Interleave::Bip, storage.chunk).at(within);
            let to = target.at([0, 1, 2].map(|axis| part[axis].start - wanted[axis].start));
            copy_box(lengths(&part), storage.data_type.size(), (&samples, from), (out, to));
        }
        Ok(())
    }
}
