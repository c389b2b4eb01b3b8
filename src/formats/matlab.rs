//! MATLAB's format of versions 5 to 7: a series of tagged elements, each perhaps compressed.

use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

use flate2::bufread::ZlibDecoder;

use super::array::{Inflated, ReadAt, Wrapping, open_file, raw_array, read_vec};
use super::limits;
use super::store::key_in;
use super::tree::{Tree, TreeAttributes, Variable};
use crate::cube::{DataType, Error, Result};

pub const MAGIC: &[u8] = b"MATLAB";
const HEADER_BYTES: u64 = 128;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT_CLASS: u32 = 2;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u32> = 6..=15;
const COMPLEX_FLAG: u32 = 0x800;
/// Structs within structs are followed this far.
const DEEPEST: usize = 8;

/// The types of elements. A matrix keeps the type it is stored in, as in SciPy's `loadmat`: MATLAB
/// stores doubles that are all small whole numbers as integers.
const TYPES: [(u32, DataType); 10] = [
    (1, DataType::Int8),
    (2, DataType::Uint8),
    (3, DataType::Int16),
    (4, DataType::Uint16),
    (5, DataType::Int32),
    (6, DataType::Uint32),
    (7, DataType::Float32),
    (9, DataType::Float64),
    (12, DataType::Int64),
    (13, DataType::Uint64),
];

pub fn read_tree(path: &Path) -> Result<Tree> {
    let (file, length) = open_file(path)?;
    let big_endian = match &read_vec(&file, 0, HEADER_BYTES)?[124..] {
        b"\x00\x01IM" => false,
        b"\x01\x00MI" => true,
        _ => {
            return Err(Error::refused(
                "it does not begin as a MATLAB file of version 5 to 7.3 does",
            ));
        }
    };
    let file = Arc::new(file);
    let mut tree = Tree { column_major: true, ..Tree::default() };
    let mut start = HEADER_BYTES;
    let mut count = 0;
    while start + 8 <= length {
        (&*file).seek(SeekFrom::Start(start)).map_err(damaged)?;
        let mut elements =
            Elements { stream: Box::new(BufReader::new(&*file)), position: start, big_endian };
        let Tag { kind, size, end } = elements.tag()?;
        let stored_end = elements.position + size;
        limits::check_length(stored_end, length)?;
        let mut found =
            Found { bytes: file.clone(), variables: &mut tree.variables, count: &mut count };
        match kind {
            MATRIX => found.matrix(&mut elements, stored_end, "", 0)?,
            COMPRESSED => {
                let stream = Box::new(ZlibDecoder::new(BufReader::new(elements.stream)));
                let mut inner = Elements { stream, position: 0, big_endian };
                let tag = inner.tag()?;
                found.bytes =
                    Arc::new(Inflated::new(path, start + 8, size, Wrapping::Zlib, tag.size + 8)?);
                found.matrix(&mut inner, tag.size + 8, "", 0)?;
            }
            other => {
                return Err(damaged(format!("an element has the type {other}; expected a matrix")));
            }
        }
        // Compressed elements alone are not padded.
        start = if kind == COMPRESSED { stored_end } else { end };
    }
    Ok(tree)
}

/// Collects the numeric matrices of one element of the file, whose plain bytes are `bytes`.
struct Found<'a> {
    bytes: Arc<dyn ReadAt>,
    variables: &'a mut Vec<Variable>,
    count: &'a mut u64,
}

impl Found<'_> {
    /// Reads no more of a matrix than says where its numbers are. A struct's field has a `path` already.
    fn matrix(
        &mut self,
        elements: &mut Elements,
        end: u64,
        path: &str,
        depth: usize,
    ) -> Result<()> {
        *self.count += 1;
        limits::at_most("the number of its variables", *self.count, limits::VARIABLES)?;
        if elements.position == end {
            return Ok(());
        }
        let flags = elements.words()?.first().copied().unwrap_or(0);
        let class = flags & 0xff;
        if class != STRUCT_CLASS && !NUMERIC_CLASSES.contains(&class) {
            return Ok(());
        }
        let dims: Vec<_> =
            elements.words()?.into_iter().rev().map(|length| length as usize).collect();
        let path = key_in(path, &name(&elements.short()?));
        if class == STRUCT_CLASS {
            let is_single = dims.iter().all(|&length| length == 1);
            return if is_single && depth < DEEPEST {
                self.fields(elements, &path, depth)
            } else {
                Ok(())
            };
        }
        let Tag { kind, size, .. } = elements.tag()?;
        let data_type =
            TYPES.iter().find(|(code, _)| *code == kind).map(|(_, data_type)| *data_type);
        let fills = |data_type: &DataType| {
            limits::product(dims.iter().copied().chain([data_type.size()])) == size
                && elements.position + size <= end
        };
        let array = match data_type.filter(fills) {
            _ if flags & COMPLEX_FLAG != 0 => {
                Err(Error::refused("it is complex; expected real numbers"))
            }
            Some(data_type) => Ok(raw_array(
                self.bytes.clone(),
                elements.position,
                dims.clone(),
                data_type,
                elements.big_endian,
            )),
            None => Err(damaged(format!("{size} bytes of the type {kind} do not fill its shape"))),
        };
        // Of a variable that was appended again, the last counts, as in SciPy.
        self.variables.retain(|earlier| earlier.path != path);
        self.variables.push(Variable {
            path,
            dims,
            dimensions: Vec::new(),
            attributes: TreeAttributes::default(),
            array,
            texts: Vec::new(),
        });
        Ok(())
    }

    fn fields(&mut self, elements: &mut Elements, path: &str, depth: usize) -> Result<()> {
        let width = elements.words()?.first().map_or(1, |&width| width.max(1) as usize);
        for field in elements.short()?.chunks(width) {
            let end = elements.tag()?.end;
            self.matrix(elements, end, &key_in(path, &name(field)), depth + 1)?;
            elements.skip_to(end)?;
        }
        Ok(())
    }
}

struct Tag {
    kind: u32,
    size: u64,
    /// Where the next element begins.
    end: u64,
}

struct Elements<'a> {
    stream: Box<dyn Read + 'a>,
    position: u64,
    big_endian: bool,
}

impl Elements<'_> {
    fn tag(&mut self) -> Result<Tag> {
        let start = self.position;
        let first = self.word()?;
        // An element of up to four bytes shares a word between its type and its size.
        let (kind, size) = if first >> 16 != 0 {
            (first & 0xffff, (first >> 16).min(4))
        } else {
            (first, self.word()?)
        };
        let end = start + (self.position - start + u64::from(size)).next_multiple_of(8);
        Ok(Tag { kind, size: size.into(), end })
    }

    /// The contents of an element that describes a matrix.
    fn short(&mut self) -> Result<Vec<u8>> {
        let Tag { size, end, .. } = self.tag()?;
        limits::at_most(
            "the size in bytes of a variable's description",
            size,
            limits::MATLAB_DESCRIPTION_BYTES,
        )?;
        let mut bytes = vec![0; size as usize];
        self.fill(&mut bytes)?;
        self.skip_to(end).map(|()| bytes)
    }

    fn words(&mut self) -> Result<Vec<u32>> {
        Ok(self.short()?.as_chunks().0.iter().map(|&bytes| self.decode(bytes)).collect())
    }

    fn word(&mut self) -> Result<u32> {
        let mut bytes = [0; 4];
        self.fill(&mut bytes).map(|()| self.decode(bytes))
    }

    fn decode(&self, bytes: [u8; 4]) -> u32 {
        if self.big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.position += bytes.len() as u64;
        self.stream.read_exact(bytes).map_err(damaged)
    }

    fn skip_to(&mut self, end: u64) -> Result<()> {
        let count = end
            .checked_sub(self.position)
            .ok_or_else(|| damaged("an element runs past its end"))?;
        self.position = end;
        io::copy(&mut self.stream.by_ref().take(count), &mut io::sink()).map(drop).map_err(damaged)
    }
}

fn name(bytes: &[u8]) -> String {
    // MATLAB's names have at most 63 letters.
    String::from_utf8_lossy(bytes).chars().take_while(|&letter| letter != '\0').take(255).collect()
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::refused(format!("it is damaged: {cause}"))
}
