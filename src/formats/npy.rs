//! NumPy's `.npy`. A cube in it is (lines, samples, bands).

use std::path::Path;
use std::sync::Arc;

use super::array::{Axes, data_type_of, kind_of, open_file, raw_array, read_vec, widened};
use super::text::{decode_text, excerpt};
use super::{Input, limits};
use crate::cube::{DataType, Error, Metadata, Result, Shape};

pub const MAGIC: &[u8] = b"\x93NUMPY";

pub fn open(path: &Path, axes: Option<&str>) -> Result<Input> {
    let (file, found) = open_file(path)?;
    let (start, length) = match read_vec(&file, 0, 12)?.strip_prefix(MAGIC) {
        Some(&[1, _, low, high, ..]) => (10, u16::from_le_bytes([low, high]).into()),
        Some(&[2 | 3, _, a, b, c, d]) => (12, u32::from_le_bytes([a, b, c, d]).into()),
        _ => return Err(Error::refused("it does not begin as an NPY file of version 1 to 3 does")),
    };
    limits::at_most("the header's size in bytes", length, limits::HEADER_BYTES)?;
    let Header { data_type, is_half, big_endian, fortran_order, mut dims } =
        parse(&decode_text(&read_vec(&file, start, length)?))?;
    let mut axes = axes.map_or_else(|| Axes::usual(&dims), |text| Axes::parse(text, &dims))?;
    if fortran_order {
        dims.reverse();
        axes = axes.reversed();
    }
    let array = raw_array(Arc::new(file), start + length, dims, data_type, big_endian);
    let array = if is_half { widened(array) } else { array };
    let metadata = array.metadata(&axes)?;
    let expected = start + length + (metadata.shape.count() * data_type.size()) as u64;
    limits::check_length(expected, found)?;
    Ok(Input::local("NPY", array.into_reader(axes, metadata, path.display().to_string()), &[path]))
}

/// The bytes before the samples.
pub fn head(metadata: &Metadata) -> Vec<u8> {
    const ALIGNMENT: usize = 64;
    let Shape { lines, samples, bands } = metadata.shape;
    let code = type_code(metadata.data_type);
    let header = format!(
        "{{'descr': '{code}', 'fortran_order': False, 'shape': ({lines}, {samples}, {bands}), }}"
    );
    let start = MAGIC.len() + 4;
    let width = (start + header.len() + 1).next_multiple_of(ALIGNMENT) - start - 1;
    let header = format!("{header:width$}\n");
    [MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes()].concat()
}

/// NumPy's code for a little-endian type, such as `<f4`.
pub fn type_code(data_type: DataType) -> String {
    let order = if data_type.size() == 1 { '|' } else { '<' };
    format!("{order}{}{}", kind_of(data_type), data_type.size())
}

/// The type of a NumPy code, and whether it is big-endian. Truth values are bytes.
pub fn parse_type_code(code: &str) -> Option<(DataType, bool)> {
    let mut letters = code.trim_start_matches(['<', '>', '|', '=']).chars();
    let kind = letters.next().map(|kind| if kind == 'b' { 'u' } else { kind })?;
    Some((data_type_of(kind, letters.as_str().parse().ok()?)?, code.starts_with('>')))
}

struct Header {
    data_type: DataType,
    /// Whether the samples are float16, for whose bits `data_type` stands.
    is_half: bool,
    big_endian: bool,
    fortran_order: bool,
    dims: Vec<usize>,
}

/// Reads a Python dictionary of three known keys.
fn parse(text: &str) -> Result<Header> {
    let text = text.replace('"', "'").replace(char::is_whitespace, "");
    let between = |start: &str, ends: &[char]| text.split_once(start)?.1.split(ends).next();
    let unreadable = || {
        Error::refused(format!(
            "its header is {}; expected a plain array's `descr`, `fortran_order` and `shape`",
            excerpt(&text)
        ))
    };
    let code = between("'descr':'", &['\'']).ok_or_else(unreadable)?;
    let stored = code.replace("f2", "u2");
    let (data_type, big_endian) = parse_type_code(&stored).ok_or_else(|| {
        Error::refused(format!(
            "its type is {}; expected integers, or floats of 16 to 64 bits",
            excerpt(code)
        ))
    })?;
    let fortran_order = match between("'fortran_order':", &[',', '}']) {
        Some("True") => true,
        Some("False") => false,
        _ => return Err(unreadable()),
    };
    let lengths = between("'shape':(", &[')']).ok_or_else(unreadable)?.split_terminator(',');
    // Python 2 wrote an L after a long integer.
    let dims = lengths.map(|length| length.trim_end_matches('L').parse().map_err(|_| unreadable()));
    let dims = dims.collect::<Result<_>>()?;
    Ok(Header { data_type, is_half: stored != code, big_endian, fortran_order, dims })
}
