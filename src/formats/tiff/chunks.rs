//! Reads windows of a TIFF image from its strips or tiles.

use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use super::codec::{Codec, Compression};
use super::directory::{Directory, tag};
use crate::cube::{DataType, Error, Interleave, Number, Result, Shape, with_number};
use crate::formats::array::{
    Array, Placement, ReadAt, Source, copy_box, data_type_of, raw_array, read_vec, swap_bytes,
};
use crate::formats::limits;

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
        let data_type = data_type(image)?;
        limits::check_shape(shape, data_type)?;
        let is_tiled = image.has(tag::TILE_OFFSETS);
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
        let codec = Codec::new(
            image.integer(tag::COMPRESSION, 1)?,
            image.integer(tag::PREDICTOR, 1)?,
            image.dialect.big_endian,
        )?;
        if is_tiled || codec.compression != Compression::None {
            let bytes = limits::product([lines, samples, chunk.bands, data_type.size()]);
            limits::at_most("the size in bytes of a strip or tile", bytes, limits::CHUNK_BYTES)?;
        }
        Ok(Self { shape, data_type, chunk, is_tiled, codec })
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
        let tags = if self.is_tiled {
            [tag::TILE_OFFSETS, tag::TILE_BYTE_COUNTS]
        } else {
            [tag::STRIP_OFFSETS, tag::STRIP_BYTE_COUNTS]
        };
        let count = limits::product(self.counts());
        limits::at_most("the number of its strips or tiles", count, limits::TIFF_CHUNKS)?;
        let mut extents = Vec::new();
        for image in images {
            let [offsets, sizes] = tags.map(|tag| image.table(tag, count / images.len() as u64));
            extents.extend(
                offsets?
                    .into_iter()
                    .zip(sizes?)
                    .map(|(offset, size)| offset..offset.saturating_add(size)),
            );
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
        let lines = if self.codec.compression == Compression::None { 1 } else { self.chunk.lines };
        let source = Arc::new(Chunks { storage: self, file, extents, blank });
        Ok(Array {
            dims: order(self.shape),
            chunk: order(Shape { lines, ..self.chunk }),
            data_type: self.data_type,
            source,
        })
    }

    /// How many chunks there are along `[line, band, sample]`.
    fn counts(&self) -> [usize; 3] {
        let (shape, chunk) = (self.shape, self.chunk);
        [
            shape.lines.div_ceil(chunk.lines),
            shape.bands / chunk.bands,
            shape.samples.div_ceil(chunk.samples),
        ]
    }

    fn row_bytes(&self) -> usize {
        self.chunk.samples * self.chunk.bands * self.data_type.size()
    }

    /// The lines of the image in a chunk of the `down`th row.
    fn lines_in(&self, down: usize) -> usize {
        self.chunk.lines.min(self.shape.lines - down * self.chunk.lines)
    }

    fn is_contiguous(&self, extents: &[Range<u64>]) -> bool {
        let is_whole = |(index, extent): (usize, &Range<u64>)| {
            extent.end - extent.start
                == (self.lines_in(index % self.counts()[0]) * self.row_bytes()) as u64
        };
        !self.is_tiled
            && self.codec.compression == Compression::None
            && extents.iter().enumerate().all(is_whole)
            && extents.windows(2).all(|pair| pair[0].end == pair[1].start)
    }
}

fn data_type(image: &Directory) -> Result<DataType> {
    let (bits, format) =
        (image.integer(tag::BITS_PER_SAMPLE, 1)?, image.integer(tag::SAMPLE_FORMAT, 1)?);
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
    data_type_of(kind, bits / 8).filter(|_| bits % 8 == 0).ok_or_else(|| {
        Error::refused(format!("its samples are {bits}-bit {name}; expected integers of 8 to 64 bits, float32 or float64"))
    })
}

struct Chunks {
    storage: Storage,
    file: Arc<File>,
    /// Where each chunk lies in the file, by band, then down, then across.
    extents: Vec<Range<u64>>,
    /// One sample of a chunk that is not stored.
    blank: Vec<u8>,
}

impl Chunks {
    /// Loads at least these `rows` of a chunk into `buffer`, and gives the first row that it holds.
    fn load(
        &self,
        number: usize,
        down: usize,
        rows: Range<usize>,
        buffer: &mut Vec<u8>,
    ) -> Result<usize> {
        let Storage { chunk, codec, data_type, .. } = self.storage;
        let (extent, row_bytes) = (&self.extents[number], self.storage.row_bytes());
        let damaged = |cause: &dyn std::fmt::Display| {
            Error::refused(format!("its strip or tile {number} is damaged: {cause}"))
        };
        if extent.is_empty() {
            *buffer = self.blank.repeat(rows.len() * row_bytes / data_type.size());
        } else if codec.compression == Compression::None {
            if extent.end - extent.start < (rows.end * row_bytes) as u64 {
                return Err(damaged(&"it is too short"));
            }
            buffer.resize(rows.len() * row_bytes, 0);
            self.file.fill_at(extent.start + (rows.start * row_bytes) as u64, buffer)?;
            swap_bytes(buffer, if codec.big_endian { data_type.size() } else { 1 });
        } else {
            limits::at_most(
                "the stored size in bytes of a strip or tile",
                extent.end - extent.start,
                2 * limits::CHUNK_BYTES,
            )?;
            let stored = read_vec(&*self.file, extent.start, extent.end - extent.start)?;
            let length = self.storage.lines_in(down) * row_bytes;
            if buffer.len() != length {
                // Fresh zeros take no memory until they are written, which a false size never is.
                *buffer = vec![0; length];
            }
            codec
                .decode(&stored, buffer, [chunk.samples, chunk.bands, data_type.size()])
                .map_err(|cause| damaged(&cause))?;
            return Ok(0);
        }
        Ok(rows.start)
    }
}

impl Source for Chunks {
    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let (storage, interleave) = (&self.storage, self.storage.interleave());
        let wanted = interleave.order([0, 1, 2]).map(|axis| ranges[axis].clone());
        let (sizes, counts): ([usize; 3], _) = (storage.chunk.dim().into(), storage.counts());
        let lengths =
            |ranges: &[Range<usize>; 3]| Shape::from_dim(ranges.each_ref().map(Range::len).into());
        let touched = [0, 1, 2]
            .map(|axis| wanted[axis].start / sizes[axis]..wanted[axis].end.div_ceil(sizes[axis]));
        let (target, mut buffer) = (Placement::of(interleave, lengths(&wanted)), Vec::new());
        for step in ndarray::indices(lengths(&touched).dim()) {
            let step: [usize; 3] = step.into();
            let index @ [down, plane, across] =
                [0, 1, 2].map(|axis| touched[axis].start + step[axis]);
            let corner = [0, 1, 2].map(|axis| index[axis] * sizes[axis]);
            let part = [0, 1, 2].map(|axis| {
                wanted[axis].start.max(corner[axis])
                    ..wanted[axis].end.min(corner[axis] + sizes[axis])
            });
            let mut within = [0, 1, 2].map(|axis| part[axis].start - corner[axis]);
            let number = (plane * counts[0] + down) * counts[2] + across;
            within[0] -=
                self.load(number, down, within[0]..within[0] + part[0].len(), &mut buffer)?;
            let from = Placement::of(Interleave::Bip, storage.chunk).at(within);
            let to = target.at([0, 1, 2].map(|axis| part[axis].start - wanted[axis].start));
            copy_box(lengths(&part), storage.data_type.size(), (&buffer, from), (out, to));
        }
        Ok(())
    }
}
