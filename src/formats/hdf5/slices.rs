//! Reads a dataset of numbers by boxes.

use std::ops::Range;
use std::sync::Arc;

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout, DataLayoutMessage};
use hdf5_reader::{ByteOrder, Dataset, Datatype, H5Type, Hdf5File, SliceInfo, SliceInfoElem};

use super::{LibraryResult, guarded, number_type};
use crate::cube::{Error, Result};
use crate::formats::array::{Array, StoredArray, swap_bytes};

pub fn array(file: &Hdf5File, dataset: Dataset, dims: Vec<usize>) -> Result<Array> {
    let (data_type, order) = number_type(dataset.dtype())
        .ok_or_else(|| Error::refused("it does not hold integers, float32 or float64"))?;
    check_index(file, &dataset)?;
    let row = (1..=dims.len()).map(|place| if place == dims.len() { dims[place - 1] } else { 1 });
    let chunk = dataset.chunks().map_or_else(
        || row.collect(),
        |chunk| chunk.iter().map(|&length| length as usize).collect::<Vec<_>>(),
    );
    let chunk = chunk.into_iter().chain(std::iter::repeat(1)).take(dims.len()).collect();
    let source =
        Slices { dataset, size: data_type.size(), big_endian: order == ByteOrder::BigEndian };
    Ok(Array { dims, chunk, data_type, source: Arc::new(source) })
}

/// Two of HDF5's indexes number the chunks over a dataset's maximum shape. `hdf5-reader` numbers
/// them over its present shape, and so would return the wrong chunks where the two differ.
fn check_index(file: &Hdf5File, dataset: &Dataset) -> Result<()> {
    let (Some(maximum), Some(chunk)) = (dataset.max_dims(), dataset.chunks()) else {
        return Ok(());
    };
    // Room along the slowest axis only adds numbers at the end.
    let counts = |shape: &[u64]| -> Vec<u64> {
        let count = |(length, &chunk): (&u64, &u32)| length.div_ceil(chunk.max(1).into());
        shape.iter().zip(&chunk).skip(1).map(count).collect()
    };
    let is_numbered = |message: &HdfMessage| {
        let HdfMessage::DataLayout(DataLayoutMessage {
            layout: DataLayout::Chunked { chunk_indexing: Some(index), .. },
        }) = message
        else {
            return false;
        };
        matches!(index, ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit)
    };
    if counts(maximum) != counts(dataset.shape())
        && guarded(|| file.get_or_parse_header(dataset.address()))?.messages.iter().any(is_numbered)
    {
        return Err(Error::refused(format!(
            "its chunks are indexed for the maximum shape {maximum:?}, which cannot be read; \
             expected its own shape {:?}, so save it again without a maximum",
            dataset.shape()
        )));
    }
    Ok(())
}

struct Slices {
    dataset: Dataset,
    size: usize,
    big_endian: bool,
}

impl Slices {
    fn copy<const SIZE: usize>(&self, selection: &SliceInfo, out: &mut [u8]) -> LibraryResult<()> {
        let samples = self.dataset.read_slice::<Stored<SIZE>>(selection)?;
        out.as_chunks_mut().0.iter_mut().zip(&samples).for_each(|(out, sample)| *out = sample.0);
        Ok(())
    }
}

impl StoredArray for Slices {
    fn decodes_whole_chunks(&self) -> bool {
        self.dataset.chunks().is_some()
    }

    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let slice = |range: &Range<usize>| SliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let selection = SliceInfo { selections: ranges.iter().map(slice).collect() };
        guarded(|| match self.size {
            1 => self.copy::<1>(&selection, out),
            2 => self.copy::<2>(&selection, out),
            4 => self.copy::<4>(&selection, out),
            _ => self.copy::<8>(&selection, out),
        })?;
        swap_bytes(out, if self.big_endian { self.size } else { 1 });
        Ok(())
    }
}

/// A sample's bytes as they are stored, so that one reader serves every type of a size.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Stored<const SIZE: usize>([u8; SIZE]);

impl<const SIZE: usize> H5Type for Stored<SIZE> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: SIZE as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> LibraryResult<Self> {
        let short = || hdf5_reader::error::Error::InvalidData("a sample is cut short".into());
        bytes.first_chunk().copied().map(Self).ok_or_else(short)
    }

    fn element_size(_: &Datatype) -> usize {
        SIZE
    }

    fn native_copy_compatible(_: &Datatype) -> bool {
        true
    }

    fn decode_vec(raw: &[u8], _: &Datatype, count: usize) -> Option<LibraryResult<Vec<Self>>> {
        Some(Ok(raw.as_chunks().0.get(..count)?.iter().copied().map(Self).collect()))
    }
}
