//! An array that lies in a file sample after sample, as in ENVI, NPY and MATLAB v5.

use std::ops::Range;
use std::sync::Arc;

use super::{Array, ReadAt, StoredArray, swap_bytes};
use crate::cube::{DataType, Result};

/// Reading past this many unwanted bytes costs about as much as another system call.
const WORTH_SKIPPING: usize = 4096;
/// The most that is read at once in order to pick rows from it.
const LARGEST_SPAN: usize = 1 << 20;

/// The array of `dims` in C order that begins at `offset`.
pub fn raw_array(
    bytes: Arc<dyn ReadAt>,
    offset: u64,
    dims: Vec<usize>,
    data_type: DataType,
    big_endian: bool,
) -> Array {
    let mut chunk = vec![1; dims.len()];
    if let Some(fastest) = dims.iter().rposition(|&length| length > 1) {
        chunk[fastest] = dims[fastest];
    }
    let source = Raw { bytes, offset, dims: dims.clone(), size: data_type.size(), big_endian };
    Array { dims, chunk, data_type, source: Arc::new(source) }
}

struct Raw {
    bytes: Arc<dyn ReadAt>,
    offset: u64,
    dims: Vec<usize>,
    size: usize,
    big_endian: bool,
}

/// An axis of the wanted box: `count` steps of `stride` bytes.
#[derive(Clone, Copy)]
struct Steps {
    count: usize,
    stride: usize,
}

impl Raw {
    /// Reads `out` from `start` on. The axes come slowest first, and end in runs of `run` bytes.
    fn gather(
        &self,
        start: u64,
        axes: &[Steps],
        run: usize,
        out: &mut [u8],
        span: &mut Vec<u8>,
    ) -> Result<()> {
        match *axes {
            [] => self.bytes.fill_at(start, out),
            [Steps { stride, .. }] if stride - run <= WORTH_SKIPPING && stride < LARGEST_SPAN => {
                let rows = LARGEST_SPAN / stride;
                for (batch, out) in out.chunks_mut(rows * run).enumerate() {
                    span.resize((out.len() / run - 1) * stride + run, 0);
                    self.bytes.fill_at(start + (batch * rows * stride) as u64, span)?;
                    for (row, stored) in out.chunks_mut(run).zip(span.chunks(stride)) {
                        row.copy_from_slice(&stored[..run]);
                    }
                }
                Ok(())
            }
            [Steps { count, stride }, ref rest @ ..] => {
                (out.chunks_mut(out.len() / count).enumerate()).try_for_each(|(step, out)| {
                    self.gather(start + (step * stride) as u64, rest, run, out, span)
                })
            }
        }
    }
}

impl StoredArray for Raw {
    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let mut start = self.offset;
        let mut stride = self.size;
        let mut run = self.size;
        let mut axes = Vec::new();
        for (range, length) in ranges.iter().zip(&self.dims).rev() {
            start += (range.start * stride) as u64;
            if run == stride {
                run *= range.len();
            } else if range.len() > 1 {
                axes.insert(0, Steps { count: range.len(), stride });
            }
            stride *= length;
        }
        self.gather(start, &axes, run, out, &mut Vec::new())?;
        if self.big_endian {
            swap_bytes(out, self.size);
        }
        Ok(())
    }
}
