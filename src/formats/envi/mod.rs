//! ENVI: a text header beside a file of bare samples.

pub mod band_tags;
pub mod files;
pub mod header;
pub mod meaning;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::array::{Axes, Inflated, ReadAt, Wrapping, open_file, raw_array, read_vec};
use super::text::{excerpt, parse_number, read_text};
use super::{Input, limits, signature};
use crate::cube::{DataType, Error, Interleave, Metadata, Result, Shape};
use header::{Keys, items, value};

const TYPES: [(usize, DataType); 9] = [
    (1, DataType::Uint8),
    (2, DataType::Int16),
    (3, DataType::Int32),
    (4, DataType::Float32),
    (5, DataType::Float64),
    (12, DataType::Uint16),
    (13, DataType::Uint32),
    (14, DataType::Int64),
    (15, DataType::Uint64),
];
const INTERLEAVES: [(&str, Interleave); 3] =
    [("bil", Interleave::Bil), ("bip", Interleave::Bip), ("bsq", Interleave::Bsq)];

/// So many bytes hold any signature.
const LABEL_BYTES: u64 = 32;

pub fn read_header(path: &Path) -> Result<Keys> {
    header::parse(&read_text(path)?)
}

/// Whether the header describes a TIFF file, and not bare samples.
pub fn describes_tiff(keys: &Keys) -> bool {
    ["file type", "interleave"]
        .iter()
        .filter_map(|name| value(keys, name))
        .any(|text| text.eq_ignore_ascii_case("tif") || text.to_lowercase().contains("tiff"))
}

pub fn shape(keys: &Keys) -> Result<Shape> {
    let count = |name| integer(keys, name, None);
    Ok(Shape { lines: count("lines")?, samples: count("samples")?, bands: count("bands")? })
}

/// Opens the samples of a header. Without `data`, their file is looked for beside it. `complete`
/// may add to the metadata from another file beside that one, which it then names.
pub fn open(
    header: &Path,
    keys: &Keys,
    data: Option<&Path>,
    complete: impl FnOnce(&Path, &mut Metadata) -> Result<Option<PathBuf>>,
) -> Result<Input> {
    let shape = shape(keys)?;
    let data_type = data_type(keys)?;
    limits::check_shape(shape, data_type)?;
    let interleave = interleave(keys, shape)?;
    let big_endian = switch(keys, "byte order")?;
    let offset = integer(keys, "header offset", Some(0))? as u64;
    for name in ["major frame offsets", "minor frame offsets"] {
        if let Some(text) =
            value(keys, name).filter(|text| items(text).any(|item| parse_number(item) != Some(0.0)))
        {
            return Err(Error::refused(format!(
                "`{name}` is {}; only frames without padding can be read",
                excerpt(text)
            )));
        }
    }
    let mut metadata =
        meaning::interpret(keys, &Metadata { interleave, ..Metadata::new(shape, data_type) })?;

    let data =
        data.map_or_else(|| files::data_of(header, &files::DATA_SUFFIXES), |data| Ok(data.into()))?;
    let bytes = open_samples(&data, offset, &metadata, switch(keys, "file compression")?)
        .map_err(|error| error.context(format!("the data file {}", data.display())))?;
    let mut doubts = meaning::doubts(&metadata);
    match offset {
        0 => {}
        _ if begins_another_format(&read_vec(&*bytes, 0, offset.min(LABEL_BYTES))?) => {}
        1..=limits::PREAMBLE_BYTES => metadata.preamble = read_vec(&*bytes, 0, offset)?,
        _ => doubts
            .push(format!("the {offset} bytes before its samples are too many to reach an output")),
    }
    doubts.iter().for_each(|doubt| tracing::warn!("{}: {doubt}", header.display()));
    let sidecar = complete(&data, &mut metadata)?;
    let dims = interleave.order(shape.dim().into());
    let array = raw_array(bytes, offset, dims.into(), data_type, big_endian);
    let reader = array.into_reader(Axes::of(interleave), metadata, data.display().to_string());
    let files: Vec<_> = [header, &data].into_iter().chain(sidecar.as_deref()).collect();
    Ok(Input::local("ENVI", reader, &files))
}

/// The header of a file that holds the preamble and then little-endian samples.
pub fn header_text(metadata: &Metadata) -> Result<String> {
    let Metadata { shape, data_type, .. } = metadata;
    let (code, _) = TYPES.iter().find(|(_, known)| known == data_type).ok_or_else(|| {
        Error::refused(format!(
            "ENVI has no type for {data_type} samples; write .tif, .zarr, .nc or .npy"
        ))
    })?;
    let interleave = INTERLEAVES
        .iter()
        .find(|(_, known)| *known == metadata.interleave)
        .map_or("", |(name, _)| name);
    let typed = |name| value(&metadata.keys, name);
    let file_type = typed("file type").filter(|kind| kind.to_lowercase().starts_with("envi"));
    let structure = [
        ("samples", shape.samples.to_string()),
        ("lines", shape.lines.to_string()),
        ("bands", shape.bands.to_string()),
        ("header offset", metadata.preamble.len().to_string()),
        ("file type", file_type.unwrap_or("ENVI Standard").into()),
        ("data type", code.to_string()),
        ("interleave", interleave.into()),
        ("byte order", "0".into()),
    ];
    let keys = structure.into_iter().map(|(key, value)| (key.into(), value));
    Ok(header::render(&keys.chain(meaning::describe(metadata)).collect::<Keys>()))
}

fn open_samples(
    path: &Path,
    offset: u64,
    metadata: &Metadata,
    compressed: bool,
) -> Result<Arc<dyn ReadAt>> {
    let Metadata { shape, data_type, .. } = metadata;
    let (file, found) = open_file(path)?;
    let frame = (shape.samples * shape.bands * data_type.size()) as u64;
    let expected = offset.saturating_add(frame * shape.lines as u64);
    let start = read_vec(&file, 0, found.min(16))?;
    let is_gzip = start.starts_with(&[0x1f, 0x8b, 8]);
    let is_named_so = path.extension().is_some_and(|suffix| suffix.eq_ignore_ascii_case("gz"));
    if is_gzip && (compressed || is_named_so || found < expected) {
        return open_gzip(path, &file, found, expected);
    }
    // Bare samples can begin with anything, but then their file has just the expected length.
    if let Some(format) = container(&start).filter(|_| offset == 0 && found != expected) {
        return Err(Error::refused(format!("it is {format}; expected bare samples")));
    }
    if let Some(format) = container(&start).filter(|_| offset > 0) {
        if format == "PCIDSK" && metadata.interleave != Interleave::Bsq && shape.bands > 1 {
            return Err(Error::refused(
                "it is PCIDSK with interleaved bands, whose lines are padded; expected bare \
                 samples, which `gdal_translate -of ENVI` makes",
            ));
        }
        tracing::warn!(
            "{} is {format}, and is read as bare samples from byte {offset} on, as its header \
             says; that is wrong if it is tiled, padded or compressed",
            path.display()
        );
    }
    let behind = if offset > 0 { format!(" behind {offset} bytes") } else { String::new() };
    let account =
        format!("expected {expected} bytes for {shape} of {data_type}{behind}, found {found}");
    if found < expected {
        return Err(Error::refused(format!("it is cut short: {account}")));
    }
    if found - expected >= frame.max(2) {
        tracing::warn!(
            "{} is longer than its header says, and the rest is ignored: {account}",
            path.display()
        );
    }
    Ok(Arc::new(file))
}

/// Whether a copy that began with these bytes would be opened as that format, not by its header.
fn begins_another_format(start: &[u8]) -> bool {
    const LABELS: [&[u8]; 9] = [
        b"LBLSIZE",
        b"PDS_VERSION_ID",
        b"ODL_VERSION_ID",
        b"Object = IsisCube",
        b"SIMPLE  =",
        b"HEAD74",
        b"\x93NUMPY",
        b"CDF\x01",
        b"CDF\x02",
    ];
    container(start).is_some() || LABELS.iter().any(|label| start.starts_with(label))
}

/// The format of a file that begins so, among those beside which ENVI leaves a header of its own.
fn container(start: &[u8]) -> Option<&'static str> {
    let signatures: [(&[u8], _); 5] = [
        (b"EHFA_HEADER_TAG", "ERDAS Imagine"),
        (signature::HDF5, "HDF5"),
        (b"\x0e\x03\x13\x01", "HDF4"),
        (b"NITF0", "NITF"),
        (b"PCIDSK  ", "PCIDSK"),
    ];
    let known = signatures.into_iter().find(|(magic, _)| start.starts_with(magic));
    known.map(|(_, format)| format).or(signature::is_tiff(start).then_some("TIFF"))
}

fn open_gzip(path: &Path, file: &File, stored: u64, expected: u64) -> Result<Arc<dyn ReadAt>> {
    let stream = Inflated::new(path, 0, stored, Wrapping::Gzip, expected)?;
    // The trailer gives the length modulo 2^32. Where it differs, only decompressing can tell.
    if read_vec(file, stored.saturating_sub(4), 4)? != (expected as u32).to_le_bytes() {
        stream.plain()?;
    }
    Ok(Arc::new(stream))
}

/// A whole number, which may be typed as a decimal or be followed by a comment.
fn integer(keys: &Keys, name: &str, default: Option<usize>) -> Result<usize> {
    let Some(text) = value(keys, name) else {
        return default.ok_or_else(|| Error::refused(format!("the header has no `{name}`")));
    };
    let number = text.split(';').next().and_then(parse_number);
    (number.filter(|number| *number >= 0.0 && number.fract() == 0.0).map(|number| number as usize))
        .ok_or_else(|| {
            Error::refused(format!("`{name}` is {}; expected a whole number", excerpt(text)))
        })
}

fn switch(keys: &Keys, name: &str) -> Result<bool> {
    match integer(keys, name, Some(0))? {
        found @ 2.. => Err(Error::refused(format!("`{name}` is {found}; expected 0 or 1"))),
        found => Ok(found == 1),
    }
}

fn data_type(keys: &Keys) -> Result<DataType> {
    let code = integer(keys, "data type", None)?;
    TYPES.iter().find(|(known, _)| *known == code).map(|(_, data_type)| *data_type).ok_or_else(
        || {
            let kind = if matches!(code, 6 | 9) { ", which is complex" } else { "" };
            Error::refused(format!(
                "`data type` is {code}{kind}; expected a real type: 1 to 5 or 12 to 15"
            ))
        },
    )
}

fn interleave(keys: &Keys, shape: Shape) -> Result<Interleave> {
    let text = match value(keys, "interleave") {
        None if shape.bands == 1 => return Ok(Interleave::Bsq),
        text => text.and_then(|text| text.split(';').next()).unwrap_or_default().trim(),
    };
    (INTERLEAVES
        .iter()
        .find(|(name, _)| text.eq_ignore_ascii_case(name))
        .map(|(_, interleave)| *interleave))
    .ok_or_else(|| {
        Error::refused(format!("`interleave` is {}; expected bil, bip or bsq", excerpt(text)))
    })
}
