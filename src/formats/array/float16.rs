//! Float16, which is read as float32: that holds each of its values exactly.

use std::ops::Range;
use std::sync::Arc;

use half::f16;

use super::{Array, StoredArray};
use crate::cube::{DataType, Result};

/// The float32 array of one whose 16-bit samples are the bits of float16 values.
pub fn widened(halves: Array) -> Array {
    Array { data_type: DataType::Float32, source: Arc::new(Halves(halves.source)), ..halves }
}

pub fn widen_halves(halves: &[u8], singles: &mut [u8]) {
    for (half, single) in halves.as_chunks().0.iter().zip(singles.as_chunks_mut().0) {
        *single = f16::from_le_bytes(*half).to_f32().to_le_bytes();
    }
}

struct Halves(Arc<dyn StoredArray>);

impl StoredArray for Halves {
    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let mut halves = vec![0; out.len() / 2];
        self.0.read(ranges, &mut halves).map(|()| widen_halves(&halves, out))
    }
}
