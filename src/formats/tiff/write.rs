//! Writes a GeoTIFF, band after band. It is BigTIFF if it has to be.

use std::collections::BTreeMap;

use super::directory::{self, Field, tag};
use super::geo_keys;
use crate::cube::{CubeReader, DataType, Metadata, Result, Shape, Window};
use crate::formats::appender::Appender;
use crate::formats::array::{held_no_data, kind_of};
use crate::formats::gdal::items;
use crate::formats::text::spell_number;
use crate::formats::{Checksum, Compression, limits};

/// Larger strips make the table of them shorter; smaller ones let other programs read less.
const STRIP_BYTES: usize = 256 << 10;
/// GDAL's default. A smaller image gets the next multiple of 16, as TIFF requires.
const TILE_SIDE: usize = 256;
/// The kind of extra sample that leaves the other bands' values as they are.
const UNASSOCIATED_ALPHA: u16 = 2;

/// How each band is cut up and encoded.
struct Chunking {
    lines: usize,
    samples: usize,
    is_tiled: bool,
    compression: Compression,
    data_type: DataType,
}

impl Chunking {
    fn new(metadata: &Metadata, is_tiled: bool, compression: Compression) -> Self {
        let Shape { lines, samples, .. } = metadata.shape;
        let data_type = metadata.data_type;
        let side = |length: usize| length.next_multiple_of(16).min(TILE_SIDE);
        let (lines, samples) = match is_tiled {
            true => (side(lines), side(samples)),
            false => ((STRIP_BYTES / (samples * data_type.size())).clamp(1, lines), samples),
        };
        Self { lines, samples, is_tiled, compression, data_type }
    }

    /// TIFF's number for it. libtiff before 4.4 has none for integers of 64 bits.
    fn predictor(&self) -> u16 {
        match self.data_type {
            _ if self.compression == Compression::None => 1,
            DataType::Float32 | DataType::Float64 => 3,
            DataType::Int64 | DataType::Uint64 => 1,
            _ => 2,
        }
    }

    /// The chunks of some whole lines of one band, from left to right.
    fn encode(&self, lines: &[u8], width: usize) -> Result<Vec<Vec<u8>>> {
        let size = self.data_type.size();
        let rows = lines.chunks(width * self.data_type.size());
        let row_bytes = self.samples * size;
        let height = if self.is_tiled { self.lines } else { rows.len() };
        let chunk = |left: usize| {
            let mut chunk = vec![0; height * row_bytes];
            let own = left * size..width.min(left + self.samples) * size;
            let mut padded = vec![0; row_bytes];
            for (to, from) in chunk.chunks_mut(row_bytes).zip(rows.clone()) {
                padded[..own.len()].copy_from_slice(&from[own.clone()]);
                match (self.predictor(), size) {
                    (2, 1) => difference::<1>(&padded, to),
                    (2, 2) => difference::<2>(&padded, to),
                    (2, _) => difference::<4>(&padded, to),
                    (3, _) => difference_by_significance(&padded, size, to),
                    _ => to.copy_from_slice(&padded),
                }
            }
            self.compression.apply(chunk)
        };
        (0..width).step_by(self.samples).map(chunk).collect()
    }
}

/// Each little-endian integer less the one before it.
fn difference<const SIZE: usize>(row: &[u8], out: &mut [u8]) {
    let mut before = 0;
    for (to, from) in out.as_chunks_mut::<SIZE>().0.iter_mut().zip(row.as_chunks::<SIZE>().0) {
        let value = from.iter().rfold(0, |value, &byte| value << 8 | u32::from(byte));
        to.copy_from_slice(&value.wrapping_sub(before).to_le_bytes()[..SIZE]);
        before = value;
    }
}

/// The highest bytes of all samples, then the next and so on, each less the byte before it.
fn difference_by_significance(row: &[u8], size: usize, out: &mut [u8]) {
    let mut before = 0;
    for (plane, byte) in out.chunks_mut(row.len() / size).zip((0..size).rev()) {
        for (to, sample) in plane.iter_mut().zip(row.chunks_exact(size)) {
            (*to, before) = (sample[byte].wrapping_sub(before), sample[byte]);
        }
    }
}

/// All that comes before uncompressed strips, whose places are fixed, so that any of them can be
/// written at any time.
pub fn head(metadata: &Metadata) -> Vec<u8> {
    let samples = (metadata.shape.count() * metadata.data_type.size()) as u64;
    let classic = plain_head(metadata, false);
    let fits = classic.len() as u64 + samples <= u32::MAX.into();
    if fits { classic } else { plain_head(metadata, true) }
}

fn plain_head(metadata: &Metadata, is_big: bool) -> Vec<u8> {
    let Shape { lines, samples, bands } = metadata.shape;
    let size = metadata.data_type.size();
    let chunking = Chunking::new(metadata, false, Compression::None);
    let bytes = |first: usize| (chunking.lines.min(lines - first) * samples * size) as u64;
    let sizes = (0..lines).step_by(chunking.lines).map(bytes).collect::<Vec<_>>().repeat(bands);
    head_of(metadata, &chunking, &sizes, is_big)
}

/// Writes a whole file of the samples of `reader`, and gives its checksums.
pub fn write(
    metadata: &Metadata,
    reader: &dyn CubeReader,
    is_tiled: bool,
    compression: Compression,
    file: &mut Appender,
) -> Result<Vec<Checksum>> {
    let shape = metadata.shape;
    let chunking = Chunking::new(metadata, is_tiled, compression);
    let firsts = (0..shape.lines).step_by(chunking.lines);
    let rows: Vec<_> =
        (0..shape.bands).flat_map(|band| firsts.clone().map(move |line| (band, line))).collect();
    let unknown = vec![0; rows.len() * shape.samples.div_ceil(chunking.samples)];
    let bytes = limits::product([
        unknown.len(),
        chunking.lines,
        chunking.samples,
        metadata.data_type.size(),
    ]);
    // What does not shrink can grow by an eighth.
    let classic = head_of(metadata, &chunking, &unknown, false).len() as u64;
    let is_big = classic + bytes + bytes / 4 > u32::MAX.into();
    file.start_at(head_of(metadata, &chunking, &unknown, is_big).len() as u64);
    let places = file.append_all(&rows, |&(band, first)| {
        let lines = shape.frames(first..shape.lines.min(first + chunking.lines));
        chunking
            .encode(reader.read(&Window { bands: band..band + 1, ..lines })?.bytes(), shape.samples)
    })?;
    let sizes: Vec<_> = places.into_iter().map(|(_, size)| size).collect();
    file.close(&head_of(metadata, &chunking, &sizes, is_big))
}

/// The head before chunks of these `sizes`, which follow it without a gap.
fn head_of(metadata: &Metadata, chunking: &Chunking, sizes: &[u64], is_big: bool) -> Vec<u8> {
    let Shape { lines, samples, bands } = metadata.shape;
    let size = metadata.data_type.size();
    let offsets = |start: usize| {
        let ends =
            sizes.iter().scan(start as u64, |end, size| Some(std::mem::replace(end, *end + size)));
        Field::Offsets(ends.collect())
    };
    let one = |value: u16| Field::Shorts(vec![value]);
    let format = match kind_of(metadata.data_type) {
        'u' => 1,
        'i' => 2,
        _ => 3,
    };
    let compression = match chunking.compression {
        Compression::None => 1,
        Compression::Deflate => 8,
        Compression::Zstd => 50000,
    };
    let [of_offsets, of_sizes, of_lines] = match chunking.is_tiled {
        true => [tag::TILE_OFFSETS, tag::TILE_BYTE_COUNTS, tag::TILE_LENGTH],
        false => [tag::STRIP_OFFSETS, tag::STRIP_BYTE_COUNTS, tag::ROWS_PER_STRIP],
    };
    let mut fields = BTreeMap::from([
        (tag::WIDTH, Field::Long(samples)),
        (tag::LENGTH, Field::Long(lines)),
        (tag::BITS_PER_SAMPLE, Field::Shorts(vec![8 * size as u16; bands])),
        (tag::COMPRESSION, one(compression)),
        (tag::PHOTOMETRIC, one(1)),
        (of_offsets, offsets(0)),
        (tag::SAMPLES_PER_PIXEL, one(bands as u16)),
        (of_lines, Field::Long(chunking.lines)),
        (of_sizes, Field::Offsets(sizes.into())),
        (tag::PLANAR_CONFIGURATION, one(if bands > 1 { 2 } else { 1 })),
        (tag::SAMPLE_FORMAT, Field::Shorts(vec![format; bands])),
    ]);
    fields.extend(chunking.is_tiled.then_some((tag::TILE_WIDTH, Field::Long(chunking.samples))));
    fields.extend((chunking.predictor() > 1).then(|| (tag::PREDICTOR, one(chunking.predictor()))));
    let alpha = items::alpha_band(metadata);
    let extras = (1..bands).map(|band| if Some(band) == alpha { UNASSOCIATED_ALPHA } else { 0 });
    fields.extend((bands > 1).then(|| (tag::EXTRA_SAMPLES, Field::Shorts(extras.collect()))));
    fields.extend(metadata.grid.iter().flat_map(geo_keys::write));
    fields.extend(items::write(metadata).map(|xml| (tag::GDAL_METADATA, Field::Text(xml))));
    fields.extend(
        held_no_data(metadata).map(|value| (tag::GDAL_NO_DATA, Field::Text(spell_number(value)))),
    );
    // The offsets change nothing about the length of what holds them.
    let length = directory::encode(&fields, is_big).len();
    fields.insert(of_offsets, offsets(length));
    directory::encode(&fields, is_big)
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use ::tiff::decoder::{Decoder, DecodingResult};

    use super::*;

    #[test]
    fn another_decoder_reads_both_kinds_of_file() {
        let metadata = Metadata::new(Shape { lines: 700, samples: 300, bands: 1 }, DataType::Int16);
        let values: Vec<i16> = (0..700 * 300).map(|index| (index * 7) as i16).collect();
        for is_big in [false, true] {
            let file = [&plain_head(&metadata, is_big), bytemuck::cast_slice(&values)].concat();
            let read = Decoder::new(Cursor::new(file)).unwrap().read_image().unwrap();
            assert!(matches!(read, DecodingResult::I16(read) if read == values));
        }
    }

    #[test]
    fn bigtiff_is_written_only_when_needed() {
        let magic = |lines| {
            head(&Metadata::new(Shape { lines, samples: 598, bands: 425 }, DataType::Float32))[2]
        };
        assert_eq!([magic(4200), magic(4230)], *b"*+");
    }
}
