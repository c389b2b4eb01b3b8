//! Bounds on what a file may claim. They lie far above real use, and are checked before anything
//! of the claimed size is allocated.

use std::fmt::Display;

use crate::cube::{DataType, Error, Result, Shape};

const LINES: u64 = 1 << 24;
const SAMPLES: u64 = 1 << 20;
/// TIFF and the `filled` layer count bands in 16 bits.
pub const BANDS: u64 = u16::MAX as u64;
const PIXELS: u64 = 1 << 32;
const FRAME_BYTES: u64 = 256 << 20;
const CUBE_BYTES: u64 = 4 << 40;

/// A header, a TIFF tag's text or a Zarr metadata document.
pub const HEADER_BYTES: u64 = 16 << 20;
/// The bytes before an ENVI file's samples that are carried to an output.
pub const PREAMBLE_BYTES: u64 = 64 << 20;
/// One compressed chunk, strip or tile, once it is decompressed.
pub const CHUNK_BYTES: u64 = 1 << 30;
/// The arrays and groups in one file.
pub const VARIABLES: u64 = 10_000;
/// The strips or tiles of a TIFF file, and the tags of all its images.
pub const TIFF_CHUNKS: u64 = 1 << 25;
pub const TIFF_TAGS: u64 = 1 << 20;
pub const CHUNKS_IN_SHARD: u64 = 1 << 24;
/// A MATLAB variable's name, its shape or the names of its fields.
pub const MATLAB_DESCRIPTION_BYTES: u64 = 1 << 16;

/// Refuses a file of `found` bytes whose contents reach to `expected`.
pub fn check_length(expected: u64, found: u64) -> Result<()> {
    if found < expected {
        return Err(Error::refused(format!(
            "it is cut short: expected {expected} bytes, found {found}"
        )));
    }
    Ok(())
}

pub fn at_most(what: impl Display, found: u64, limit: u64) -> Result<()> {
    if found > limit {
        return Err(Error::refused(format!("{what} is {found}; expected at most {limit}")));
    }
    Ok(())
}

/// The product of `factors`, or the largest number where that overflows.
pub fn product(factors: impl IntoIterator<Item = usize>) -> u64 {
    factors.into_iter().fold(1, |product: u64, factor| product.saturating_mul(factor as u64))
}

pub fn check_shape(shape: Shape, data_type: DataType) -> Result<()> {
    let Shape { lines, samples, bands } = shape;
    for (name, found, limit) in
        [("lines", lines, LINES), ("samples", samples, SAMPLES), ("bands", bands, BANDS)]
    {
        if !(1..=limit).contains(&(found as u64)) {
            return Err(Error::refused(format!("`{name}` is {found}; expected 1 to {limit}")));
        }
    }
    let frame = [samples, bands, data_type.size()];
    at_most("`lines` times `samples`", product([lines, samples]), PIXELS)?;
    at_most("the size in bytes of one line's `samples` and `bands`", product(frame), FRAME_BYTES)?;
    at_most(
        "the size in bytes of all `lines`",
        product(frame.into_iter().chain([lines])),
        CUBE_BYTES,
    )
}
