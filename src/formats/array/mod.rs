//! What all formats come down to: an array in C order, and the meaning of its axes.

mod axes;
mod bytes;
mod copy;
mod float16;
mod raw;
mod spool;

use std::ops::Range;
use std::sync::Arc;

pub use axes::{Axes, Axis};
pub use bytes::{Inflated, ReadAt, Wrapping, open_file, read_vec};
pub use copy::{BoxInBuffer, copy_box, reorder, swap_bytes};
pub use float16::{widen_halves, widened};
pub use raw::raw_array;
use spool::Spooled;

use super::limits;
use crate::cube::{
    Block, CubeReader, DataType, Error, Interleave, Metadata, Number, Result, Shape, Window,
    with_number,
};

/// Stored samples that can be read by boxes.
pub trait StoredArray: Send + Sync {
    /// Fills `out` with the box of these ranges, none empty, in C order and this machine's byte order.
    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()>;

    /// Whether reading a part of a chunk costs as much as reading all of it.
    fn decodes_whole_chunks(&self) -> bool {
        false
    }
}

/// A stored array with any number of axes.
#[derive(Clone)]
pub struct Array {
    pub dims: Vec<usize>,
    /// The smallest box that costs no more than its own size to read.
    pub chunk: Vec<usize>,
    pub data_type: DataType,
    pub source: Arc<dyn StoredArray>,
}

impl Array {
    /// All the values of a small array, such as a list of wavelengths.
    pub fn numbers(&self) -> Result<Vec<f64>> {
        let size = self.data_type.size();
        let bytes = limits::product(self.dims.iter().copied().chain([size]));
        limits::at_most("the size in bytes of a list of numbers", bytes, limits::HEADER_BYTES)?;
        let mut bytes = vec![0; bytes as usize];
        if !bytes.is_empty() {
            self.source
                .read(&self.dims.iter().map(|&length| 0..length).collect::<Vec<_>>(), &mut bytes)?;
        }
        Ok(to_numbers(&bytes, self.data_type))
    }

    /// Metadata that holds only the shape, the type and the order, all within the limits.
    pub fn metadata(&self, axes: &Axes) -> Result<Metadata> {
        let shape = axes.shape(&self.dims);
        limits::check_shape(shape, self.data_type)?;
        let interleave = axes.interleave().unwrap_or_default();
        Ok(Metadata { interleave, ..Metadata::new(shape, self.data_type) })
    }

    /// `name` stands before the message of any error.
    pub fn into_reader(self, axes: Axes, metadata: Metadata, name: String) -> Box<dyn CubeReader> {
        let is_chunked = self.source.decodes_whole_chunks();
        let reader = Box::new(ArrayReader { array: self, axes, metadata, name });
        if is_chunked { Spooled::if_needed(reader) } else { reader }
    }
}

/// Values in this machine's byte order, as the numbers that their writer meant.
pub fn to_numbers(bytes: &[u8], data_type: DataType) -> Vec<f64> {
    let number = |bytes| match data_type {
        DataType::Float32 => widen(bytemuck::pod_read_unaligned(bytes)),
        _ => with_number!(data_type, T => bytemuck::pod_read_unaligned::<T>(bytes).to_f64()),
    };
    bytes.chunks_exact(data_type.size()).map(number).collect()
}

/// The number that a 32-bit float was meant to be: 0.1, rather than 0.10000000149.
fn widen(value: f32) -> f64 {
    value.to_string().parse().unwrap_or(value.into())
}

/// The type of a kind (`u`, `i` or `f`, as NumPy has them) and a size in bytes.
pub fn data_type_of(kind: char, size: usize) -> Option<DataType> {
    DataType::ALL.into_iter().find(|&known| kind_of(known) == kind && known.size() == size)
}

pub fn kind_of(data_type: DataType) -> char {
    match data_type {
        DataType::Float32 | DataType::Float64 => 'f',
        DataType::Int8 | DataType::Int16 | DataType::Int32 | DataType::Int64 => 'i',
        _ => 'u',
    }
}

/// The no-data value as the cube's type holds it, if it can.
pub fn held_no_data(metadata: &Metadata) -> Option<f64> {
    with_number!(metadata.data_type, T => T::declared(metadata.no_data?).map(T::to_f64))
}

struct ArrayReader {
    array: Array,
    axes: Axes,
    metadata: Metadata,
    name: String,
}

impl ArrayReader {
    fn fill(&self, window: &Window, block: &mut Block) -> Result<()> {
        let whole = self.metadata.shape;
        let shape = window.shape();
        let data_type = self.array.data_type;
        if window.lines.end > whole.lines
            || window.samples.end > whole.samples
            || window.bands.end > whole.bands
        {
            return Err(Error::refused(format!("{window:?} lies outside its {whole}")));
        }
        block.reshape(data_type, self.axes.interleave().unwrap_or_default(), shape);
        if shape.count() == 0 {
            return Ok(());
        }
        let ranges = self.axes.ranges(window);
        if self.axes.interleave().is_some() {
            return self.array.source.read(&ranges, block.bytes_mut());
        }
        let mut stored = vec![0; block.bytes().len()];
        self.array.source.read(&ranges, &mut stored)?;
        let from = BoxInBuffer { start: 0, strides: self.axes.strides(shape) };
        let to = BoxInBuffer::of(Interleave::default(), shape);
        copy_box(shape, data_type.size(), (&stored, from), (block.bytes_mut(), to));
        Ok(())
    }
}

impl CubeReader for ArrayReader {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        self.fill(window, block).map_err(|error| error.context(&self.name))
    }

    fn granule(&self) -> Shape {
        let within = self
            .array
            .chunk
            .iter()
            .zip(&self.array.dims)
            .map(|(chunk, dim)| *chunk.min(dim).max(&1));
        self.axes.shape(&within.collect::<Vec<_>>())
    }
}
