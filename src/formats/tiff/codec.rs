//! Undoes a TIFF chunk's compression, prediction and packing.

use std::io::{self, Read};

use weezl::{BitOrder, LzwStatus};

use super::directory::{Directory, tag};
use crate::cube::{Error, Result};
use crate::formats::array::{swap_bytes, widen_halves};

#[derive(Clone, Copy, PartialEq)]
enum Compression {
    None,
    Lzw,
    Deflate,
    PackBits,
    Zstd,
}

#[derive(Clone, Copy, PartialEq)]
enum Predictor {
    None,
    /// Each sample is the difference from the one in the pixel before.
    Horizontal,
    /// A row's bytes are grouped by significance, and each is such a difference.
    FloatingPoint,
}

/// How a stored sample differs from one of the type that it is read as.
#[derive(Clone, Copy, PartialEq)]
pub enum Packing {
    None,
    Float16,
    /// Unsigned integers of this many bits, the highest first. Each row begins with a new byte.
    Bits(usize),
}

#[derive(Clone, Copy, PartialEq)]
pub struct Codec {
    compression: Compression,
    predictor: Predictor,
    pub packing: Packing,
    /// Whether the bits of each stored byte run from the lowest to the highest.
    is_mirrored: bool,
    pub big_endian: bool,
}

impl Codec {
    pub fn new(image: &Directory, packing: Packing) -> Result<Self> {
        let compression = match image.integer(tag::COMPRESSION, 1)? {
            1 => Compression::None,
            5 => Compression::Lzw,
            8 | 32946 => Compression::Deflate,
            32773 => Compression::PackBits,
            50000 => Compression::Zstd,
            other => {
                let name = match other {
                    2..=4 => " (CCITT)",
                    6 | 7 => " (JPEG)",
                    34887 => " (LERC)",
                    34925 => " (LZMA)",
                    _ => "",
                };
                return Err(Error::refused(format!(
                    "its compression is {other}{name}; expected none, deflate, LZW, zstd or PackBits"
                )));
            }
        };
        let predictor = match image.integer(tag::PREDICTOR, 1)? {
            // As in libtiff, the predictor is part of the codecs that have one.
            _ if matches!(compression, Compression::None | Compression::PackBits) => {
                Predictor::None
            }
            1 => Predictor::None,
            _ if matches!(packing, Packing::Bits(_)) => {
                return Err(Error::refused(
                    "it has a predictor, which needs samples of whole bytes",
                ));
            }
            2 => Predictor::Horizontal,
            3 => Predictor::FloatingPoint,
            other => {
                return Err(Error::refused(format!(
                    "its predictor is {other}; expected 1, 2 or 3"
                )));
            }
        };
        let is_mirrored = image.integer(tag::FILL_ORDER, 1)? == 2;
        let big_endian = image.dialect.big_endian;
        Ok(Self { compression, predictor, packing, is_mirrored, big_endian })
    }

    /// Whether any row can be read from where it lies, with no more than a swap of bytes.
    pub fn is_plain(self) -> bool {
        self.compression == Compression::None && self.packing == Packing::None && !self.is_mirrored
    }

    /// Fills `out` with rows of `width` pixels, each of `depth` samples of `size` bytes.
    pub fn decode(
        self,
        mut stored: Vec<u8>,
        out: &mut [u8],
        [width, depth, size]: [usize; 3],
    ) -> io::Result<()> {
        if self.is_mirrored {
            stored.iter_mut().for_each(|byte| *byte = byte.reverse_bits());
        }
        match self.packing {
            Packing::None => self.restore(&stored, out, [width, depth, size])?,
            Packing::Float16 => {
                let mut halves = vec![0; out.len() / 2];
                self.restore(&stored, &mut halves, [width, depth, 2])?;
                widen_halves(&halves, out);
            }
            Packing::Bits(bits) => {
                let rows = out.chunks_mut(width * depth * size);
                let row_bytes = (width * depth * bits).div_ceil(8);
                let mut packed = vec![0; rows.len() * row_bytes];
                self.restore(&stored, &mut packed, [row_bytes, 1, 1])?;
                for (packed, row) in packed.chunks(row_bytes).zip(rows) {
                    spread_bits(packed, bits, row, size);
                }
            }
        }
        Ok(())
    }

    /// Undoes all but the packing.
    fn restore(
        self,
        stored: &[u8],
        out: &mut [u8],
        [width, depth, size]: [usize; 3],
    ) -> io::Result<()> {
        match self.compression {
            Compression::None => drain(stored, out),
            Compression::Deflate => drain(flate2::bufread::ZlibDecoder::new(stored), out),
            Compression::Zstd => drain(zstd::Decoder::with_buffer(stored)?.single_frame(), out),
            Compression::Lzw => expand_lzw(stored, out),
            Compression::PackBits => unpack_bits(stored, out),
        }?;
        if self.big_endian && self.predictor != Predictor::FloatingPoint {
            swap_bytes(out, size);
        }
        for row in out.chunks_mut(width * depth * size) {
            match (self.predictor, size) {
                (Predictor::None, _) => {}
                (Predictor::Horizontal, 1) => accumulate::<1>(row, depth),
                (Predictor::Horizontal, 2) => accumulate::<2>(row, depth),
                (Predictor::Horizontal, 4) => accumulate::<4>(row, depth),
                (Predictor::Horizontal, _) => accumulate::<8>(row, depth),
                (Predictor::FloatingPoint, _) => {
                    accumulate::<1>(row, depth);
                    let planes = row.to_vec();
                    for (byte, plane) in planes.chunks(width * depth).rev().enumerate() {
                        row.chunks_mut(size)
                            .zip(plane)
                            .for_each(|(sample, value)| sample[byte] = *value);
                    }
                }
            }
        }
        Ok(())
    }
}

fn drain(mut stream: impl Read, out: &mut [u8]) -> io::Result<()> {
    stream.read_exact(out)?;
    // One more read reaches the stream's checksum.
    stream.read(&mut [0]).map(drop)
}

fn expand_lzw(mut stored: &[u8], mut out: &mut [u8]) -> io::Result<()> {
    let mut decoder = weezl::decode::Configuration::with_tiff_size_switch(BitOrder::Msb, 8)
        .with_yield_on_full_buffer(true)
        .build();
    while !out.is_empty() {
        let step = decoder.decode_bytes(stored, out);
        (stored, out) = (&stored[step.consumed_in..], &mut out[step.consumed_out..]);
        match step.status {
            _ if out.is_empty() => {}
            Ok(LzwStatus::Ok) => {}
            Ok(LzwStatus::NoProgress) if step.consumed_in + step.consumed_out > 0 => {}
            Ok(_) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Err(cause) => return Err(io::Error::other(cause)),
        }
    }
    Ok(())
}

fn unpack_bits(mut stored: &[u8], mut out: &mut [u8]) -> io::Result<()> {
    let mut byte = [0];
    while !out.is_empty() {
        stored.read_exact(&mut byte)?;
        let code = byte[0] as i8;
        let count = if code == i8::MIN { 0 } else { usize::from(code.unsigned_abs()) + 1 };
        let run;
        (run, out) = out.split_at_mut(count.min(out.len()));
        match code {
            0.. => stored.read_exact(run)?,
            i8::MIN => {}
            _ => stored.read_exact(&mut byte).map(|()| run.fill(byte[0]))?,
        }
    }
    Ok(())
}

/// Gives each number of `bits` bits a sample of `size` bytes.
fn spread_bits(packed: &[u8], bits: usize, row: &mut [u8], size: usize) {
    let mut bytes = packed.iter();
    let mut pending = 0u64;
    let mut count = 0;
    for sample in row.chunks_mut(size) {
        while count < bits {
            pending = pending << 8 | bytes.next().map_or(0, |&byte| u64::from(byte));
            count += 8;
        }
        count -= bits;
        sample.copy_from_slice(&(pending >> count).to_le_bytes()[..size]);
        pending &= (1 << count) - 1;
    }
}

/// Adds to each little-endian integer the one that lies `distance` before it.
fn accumulate<const SIZE: usize>(row: &mut [u8], distance: usize) {
    let value = |bytes: [u8; SIZE]| {
        let mut word = [0; 8];
        word[..SIZE].copy_from_slice(&bytes);
        u64::from_le_bytes(word)
    };
    let samples = row.as_chunks_mut::<SIZE>().0;
    for index in distance..samples.len() {
        let sum = value(samples[index]).wrapping_add(value(samples[index - distance]));
        samples[index].copy_from_slice(&sum.to_le_bytes()[..SIZE]);
    }
}
