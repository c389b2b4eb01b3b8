//! The tags of a TIFF or BigTIFF file. The `tiff` crate decodes whole chunks of a few colours,
//! whereas a cube has hundreds of bands and is read by windows, so only this much is needed.

use std::collections::{BTreeMap, HashSet};
use std::fs::File;

use crate::cube::{DataType, Error, Result};
use crate::formats::array::{read_vec, swap_bytes, to_numbers};
use crate::formats::limits;
use crate::formats::text::decode_text;

pub mod tag {
    pub const SUBFILE_TYPE: u16 = 254;
    pub const WIDTH: u16 = 256;
    pub const LENGTH: u16 = 257;
    pub const BITS_PER_SAMPLE: u16 = 258;
    pub const COMPRESSION: u16 = 259;
    pub const PHOTOMETRIC: u16 = 262;
    pub const FILL_ORDER: u16 = 266;
    pub const DESCRIPTION: u16 = 270;
    pub const STRIP_OFFSETS: u16 = 273;
    pub const SAMPLES_PER_PIXEL: u16 = 277;
    pub const ROWS_PER_STRIP: u16 = 278;
    pub const STRIP_BYTE_COUNTS: u16 = 279;
    pub const PLANAR_CONFIGURATION: u16 = 284;
    pub const PREDICTOR: u16 = 317;
    pub const TILE_WIDTH: u16 = 322;
    pub const TILE_LENGTH: u16 = 323;
    pub const TILE_OFFSETS: u16 = 324;
    pub const TILE_BYTE_COUNTS: u16 = 325;
    pub const EXTRA_SAMPLES: u16 = 338;
    pub const SAMPLE_FORMAT: u16 = 339;
    pub const PIXEL_SCALE: u16 = 33550;
    pub const TIEPOINTS: u16 = 33922;
    pub const TRANSFORMATION: u16 = 34264;
    pub const GEO_KEYS: u16 = 34735;
    pub const GEO_NUMBERS: u16 = 34736;
    pub const GEO_TEXT: u16 = 34737;
    pub const GDAL_METADATA: u16 = 42112;
    pub const GDAL_NO_DATA: u16 = 42113;
    pub const RATIONAL_POLYNOMIALS: u16 = 50844;
}

const TEXT: u16 = 2;
/// Like libtiff, we take a number of any type, whichever the specification asks for.
const FIELD_TYPES: [(u16, DataType); 12] = [
    (1, DataType::Uint8),
    (TEXT, DataType::Uint8),
    (3, DataType::Uint16),
    (4, DataType::Uint32),
    (6, DataType::Int8),
    (7, DataType::Uint8),
    (8, DataType::Int16),
    (9, DataType::Int32),
    (11, DataType::Float32),
    (12, DataType::Float64),
    (16, DataType::Uint64),
    (17, DataType::Int64),
];

/// A file's byte order, and the width of its offsets: 4 bytes, or 8 in BigTIFF.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub big_endian: bool,
    word: usize,
}

impl Dialect {
    pub fn of(magic: &[u8]) -> Option<Self> {
        let (big_endian, word) = match magic.get(..4)? {
            b"II*\0" => (false, 4),
            b"MM\0*" => (true, 4),
            b"II+\0" => (false, 8),
            b"MM\0+" => (true, 8),
            _ => return None,
        };
        Some(Self { big_endian, word })
    }

    fn integer(self, bytes: &[u8]) -> u64 {
        let push = |number: u64, byte: &u8| number << 8 | u64::from(*byte);
        if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
    }

    /// The width of a directory's count of entries.
    fn count_width(self) -> usize {
        if self.word == 8 { 8 } else { 2 }
    }

    fn entry_width(self) -> usize {
        4 + 2 * self.word
    }
}

struct Entry {
    data_type: DataType,
    count: u64,
    /// Where the values lie, be it within the entry.
    offset: u64,
}

/// The tags of one image.
pub struct Directory<'a> {
    file: &'a File,
    length: u64,
    pub dialect: Dialect,
    entries: BTreeMap<u16, Entry>,
}

impl<'a> Directory<'a> {
    /// The images of a file, and then its masks, both without their overviews.
    pub fn images(file: &'a File, length: u64) -> Result<(Vec<Self>, Vec<Self>)> {
        const OVERVIEW: usize = 1;
        const MASK: usize = 4;
        let dialect = Dialect::of(&read_vec(file, 0, 4)?)
            .ok_or_else(|| Error::refused("it does not begin as a TIFF file does"))?;
        let mut next = dialect.integer(&read_vec(file, dialect.word as u64, dialect.word as u64)?);
        let mut images = Vec::new();
        let mut seen = HashSet::new();
        let mut tags = 0;
        let mut masks = Vec::new();
        while next != 0 && seen.insert(next) {
            let directory;
            (directory, next) = Self::read(file, length, dialect, next, &mut tags)?;
            match directory.integer(tag::SUBFILE_TYPE, 0)? & (OVERVIEW | MASK) {
                0 => images.push(directory),
                MASK => masks.push(directory),
                _ => {}
            }
        }
        Ok((images, masks))
    }

    /// Also gives the next directory's offset, and adds to the count of the file's `tags`.
    fn read(
        file: &'a File,
        length: u64,
        dialect: Dialect,
        offset: u64,
        tags: &mut u64,
    ) -> Result<(Self, u64)> {
        let word = dialect.word;
        let width = dialect.entry_width();
        let count = dialect.integer(&read_vec(file, offset, dialect.count_width() as u64)?);
        *tags = tags.saturating_add(count.max(1));
        limits::at_most("the number of its tags", *tags, limits::TIFF_TAGS)?;
        let start = offset + dialect.count_width() as u64;
        let table = read_vec(file, start, count * width as u64 + word as u64)?;
        let (table, next) = table.split_at(table.len() - word);
        let entries = table.chunks(width).enumerate().filter_map(|(index, entry)| {
            let (_, data_type) = *FIELD_TYPES
                .iter()
                .find(|(code, _)| u64::from(*code) == dialect.integer(&entry[2..4]))?;
            let count = dialect.integer(&entry[4..4 + word]);
            let is_within = count <= (word / data_type.size()) as u64;
            let offset = if is_within {
                start + (index * width + 4 + word) as u64
            } else {
                dialect.integer(&entry[4 + word..])
            };
            Some((dialect.integer(&entry[..2]) as u16, Entry { data_type, count, offset }))
        });
        Ok((Self { file, length, dialect, entries: entries.collect() }, dialect.integer(next)))
    }

    pub fn has(&self, tag: u16) -> bool {
        self.entries.contains_key(&tag)
    }

    pub fn integer(&self, tag: u16, default: usize) -> Result<usize> {
        Ok(self.numbers(tag)?.first().map_or(default, |&number| number as usize))
    }

    /// The values of a short list. An absent tag has none.
    pub fn numbers(&self, tag: u16) -> Result<Vec<f64>> {
        let (bytes, data_type) = self.values(tag, limits::BANDS)?;
        Ok(to_numbers(&bytes, data_type))
    }

    /// The `count` offsets or sizes of an image's strips or tiles.
    pub fn table(&self, tag: u16, count: u64) -> Result<Vec<u64>> {
        let (bytes, data_type) = self.values(tag, limits::TIFF_CHUNKS)?;
        let little_endian = Dialect { big_endian: false, ..self.dialect };
        let table: Vec<_> = bytes
            .chunks(data_type.size())
            .take(count as usize)
            .map(|bytes| little_endian.integer(bytes))
            .collect();
        if (table.len() as u64) < count {
            return Err(Error::refused(format!(
                "its tag {tag} lists {} strips or tiles; expected {count}",
                table.len()
            )));
        }
        Ok(table)
    }

    pub fn bytes(&self, tag: u16) -> Result<Vec<u8>> {
        Ok(self.values(tag, limits::HEADER_BYTES)?.0)
    }

    pub fn text(&self, tag: u16) -> Result<String> {
        Ok(decode_text(&self.bytes(tag)?).replace('\0', ""))
    }

    fn values(&self, tag: u16, most: u64) -> Result<(Vec<u8>, DataType)> {
        let Some(&Entry { data_type, count, offset }) = self.entries.get(&tag) else {
            return Ok((Vec::new(), DataType::Uint8));
        };
        limits::at_most(format_args!("the number of values in its tag {tag}"), count, most)?;
        let size = count * data_type.size() as u64;
        limits::check_length(offset.saturating_add(size), self.length)?;
        let mut bytes = read_vec(self.file, offset, size)?;
        if self.dialect.big_endian {
            swap_bytes(&mut bytes, data_type.size());
        }
        Ok((bytes, data_type))
    }
}

/// The values of a tag that is to be written.
pub enum Field {
    Shorts(Vec<u16>),
    Long(usize),
    /// As wide as the file's offsets.
    Offsets(Vec<u64>),
    Doubles(Vec<f64>),
    Text(String),
}

/// The start of a little-endian file with one image: its header, its tags and their values.
pub fn encode(fields: &BTreeMap<u16, Field>, is_big: bool) -> Vec<u8> {
    const ALIGNMENT: usize = 8;
    let dialect = Dialect { big_endian: false, word: if is_big { 8 } else { 4 } };
    let word = |number: u64| number.to_le_bytes().into_iter().take(dialect.word);
    let mut head: Vec<u8> = if is_big { b"II+\0\x08\0\0\0".into() } else { b"II*\0".into() };
    head.extend(word(2 * dialect.word as u64));
    head.extend(&(fields.len() as u64).to_le_bytes()[..dialect.count_width()]);
    let values_start = (head.len() + fields.len() * dialect.entry_width() + dialect.word)
        .next_multiple_of(ALIGNMENT);
    let mut values = Vec::new();
    for (tag, field) in fields {
        let (code, count, mut bytes): (u16, _, Vec<u8>) = match field {
            Field::Shorts(list) => (3, list.len(), bytemuck::cast_slice(list).into()),
            Field::Long(number) => (4, 1, (*number as u32).to_le_bytes().into()),
            Field::Offsets(list) => (
                if is_big { 16 } else { 4 },
                list.len(),
                list.iter().copied().flat_map(word).collect(),
            ),
            Field::Doubles(list) => (12, list.len(), bytemuck::cast_slice(list).into()),
            Field::Text(text) => (TEXT, text.len() + 1, format!("{text}\0").into()),
        };
        head.extend([tag.to_le_bytes(), code.to_le_bytes()].as_flattened());
        head.extend(word(count as u64));
        if bytes.len() <= dialect.word {
            bytes.resize(dialect.word, 0);
            head.extend(bytes);
        } else {
            head.extend(word((values_start + values.len()) as u64));
            bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
            values.extend(bytes);
        }
    }
    // The zeros also say that no directory follows.
    head.resize(values_start, 0);
    head.extend(values);
    head
}
