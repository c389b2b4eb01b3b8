//! NetCDF-3, in its classic, 64-bit offset and 64-bit data forms.
//!
//! `netcdf-reader` reads the header. The samples are bare and big-endian, and are read by windows
//! like those of ENVI, since the library would map the whole file.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use netcdf_reader::classic::{data, header};
use netcdf_reader::{NcAttrValue, NcAttribute, NcFormat, NcType, NcVariable};

use super::array::{Array, ReadAt, open_file, raw_array, read_vec, to_numbers};
use super::limits;
use super::text::decode_text;
use super::tree::{Tree, TreeAttributes, Variable, note_default_fill};
use crate::cube::{DataType, Error, Result};

pub fn read_tree(path: &Path) -> Result<Tree> {
    let (file, length) = open_file(path)?;
    let start = read_vec(&file, 0, length.min(limits::HEADER_BYTES))?;
    let format = match start.get(3) {
        Some(1) => NcFormat::Classic,
        Some(2) => NcFormat::Offset64,
        Some(5) => NcFormat::Cdf5,
        _ => return Err(Error::refused("it is no version of NetCDF-3; expected 1, 2 or 5")),
    };
    let damaged = |cause| Error::refused(format!("its header is damaged or cut short: {cause}"));
    let header = header::parse_header(&start, format).map_err(damaged)?;
    limits::at_most(
        "the number of its variables",
        header.variables.len() as u64,
        limits::VARIABLES,
    )?;
    let stride = data::compute_record_stride(&header.variables).map_err(damaged)?;
    let file = Arc::new(file);
    let mut tree = Tree::default();
    tree.groups.insert(String::new(), attributes(&header.global_attributes));
    for stored in &header.variables {
        let dims: Vec<_> = stored.dimensions.iter().map(|it| it.size as usize).collect();
        let records = Records::of(file.clone(), stored, stride);
        limits::check_length(records.end(), length)?;
        let mut variable = Variable {
            path: stored.name.clone(),
            dimensions: stored.dimensions.iter().map(|it| it.name.clone()).collect(),
            attributes: attributes(&stored.attributes),
            texts: texts(stored, &records),
            array: array(stored, records, dims.clone()),
            dims,
        };
        // Texts are arrays of letters, with one more axis than they have in other formats.
        if stored.dtype == NcType::Char {
            variable.dims.pop();
            variable.dimensions.pop();
        }
        note_default_fill(&mut variable);
        tree.variables.push(variable);
    }
    Ok(tree)
}

fn array(stored: &NcVariable, records: Records, dims: Vec<usize>) -> Result<Array> {
    let data_type = match stored.dtype {
        NcType::Byte => DataType::Int8,
        NcType::UByte => DataType::Uint8,
        NcType::Short => DataType::Int16,
        NcType::UShort => DataType::Uint16,
        NcType::Int => DataType::Int32,
        NcType::UInt => DataType::Uint32,
        NcType::Int64 => DataType::Int64,
        NcType::UInt64 => DataType::Uint64,
        NcType::Float => DataType::Float32,
        NcType::Double => DataType::Float64,
        _ => return Err(Error::refused("it holds text; expected numbers")),
    };
    Ok(raw_array(Arc::new(records), 0, dims, data_type, true))
}

/// A short list of texts, such as the names of bands.
fn texts(stored: &NcVariable, records: &Records) -> Vec<String> {
    let ([_, letters], NcType::Char) = (&stored.dimensions[..], &stored.dtype) else {
        return Vec::new();
    };
    let size = records.size.saturating_mul(records.count);
    let bytes = (1..=limits::HEADER_BYTES).contains(&size).then(|| read_vec(records, 0, size).ok());
    let text = |bytes| decode_text(bytes).trim_end_matches('\0').to_owned();
    bytes.flatten().iter().flat_map(|all| all.chunks(letters.size as usize).map(text)).collect()
}

fn attributes(list: &[NcAttribute]) -> TreeAttributes {
    let value = |value: &NcAttrValue| match value {
        NcAttrValue::Chars(text) => Some(text.as_str().into()),
        NcAttrValue::Floats(all) => {
            let numbers = to_numbers(bytemuck::cast_slice(all), DataType::Float32);
            Some(TreeAttributes::typed_value(numbers, DataType::Float32))
        }
        NcAttrValue::Doubles(all) => {
            Some(TreeAttributes::typed_value(all.clone(), DataType::Float64))
        }
        integers => Some(TreeAttributes::typed_value(integers.as_f64_vec()?, DataType::Int64)),
    };
    TreeAttributes(
        list.iter().filter_map(|it| Some((it.name.clone(), value(&it.value)?))).collect(),
    )
}

/// One variable's bytes as if they lay together. Along the unlimited dimension, each step is in a
/// record that it shares with the other variables.
struct Records {
    file: Arc<File>,
    start: u64,
    /// Of the variable's part of one record.
    size: u64,
    stride: u64,
    count: u64,
}

impl Records {
    fn of(file: Arc<File>, stored: &NcVariable, stride: u64) -> Self {
        let unlimited = stored.dimensions.first().filter(|first| first.is_unlimited);
        let lengths = stored.dimensions.iter().skip(usize::from(unlimited.is_some()));
        let item = stored.dtype.size().unwrap_or(1);
        let size = limits::product(lengths.map(|it| it.size as usize).chain([item]));
        let count = unlimited.map_or(1, |dimension| dimension.size);
        Self { file, start: stored.data_offset, size, stride, count }
    }

    fn end(&self) -> u64 {
        let Some(last) = self.count.checked_sub(1) else { return 0 };
        last.saturating_mul(self.stride).saturating_add(self.start).saturating_add(self.size)
    }
}

impl ReadAt for Records {
    fn fill_at(&self, mut offset: u64, mut out: &mut [u8]) -> Result<()> {
        while !out.is_empty() {
            let within = offset % self.size;
            let (piece, rest) = out.split_at_mut(out.len().min((self.size - within) as usize));
            self.file.fill_at(self.start + offset / self.size * self.stride + within, piece)?;
            offset += piece.len() as u64;
            out = rest;
        }
        Ok(())
    }
}
