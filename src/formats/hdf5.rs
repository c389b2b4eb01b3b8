//! HDF5, and so NetCDF-4 and MATLAB v7.3, through `hdf5-reader`.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::group::Group;
use hdf5_reader::{
    Attribute, ByteOrder, Dataset, Datatype, H5Type, Hdf5File, SliceInfo, SliceInfoElem,
};
use serde_json::Value;

use super::array::{Array, Source, data_type_of, open_file, swap_bytes, to_numbers};
use super::limits;
use super::store::key_in;
use super::tree::{Attributes, Tree, Variable};
use crate::cube::{DataType, Error, Result};

pub const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";
/// NetCDF stores a dimension that has no values as a dataset that says so.
const BARE_DIMENSION: &str = "This is a netCDF dimension but not a netCDF variable";

type Outcome<T> = hdf5_reader::error::Result<T>;

pub fn read_tree(path: &Path) -> Result<Tree> {
    let options = hdf5_reader::OpenOptions {
        max_chunk_bytes: limits::CHUNK_BYTES as usize,
        ..Default::default()
    };
    let file = guarded(|| Hdf5File::open_with_options(path, options))?;
    limits::check_length(file.superblock().eof_address, open_file(path)?.1)?;
    let root = guarded(|| file.root_group())?;
    let (mut tree, mut datasets) = (Tree::default(), Vec::new());
    let (mut waiting, mut seen) = (vec![(String::new(), root)], HashSet::new());
    while let Some((path, group)) = waiting.pop() {
        // Hard links can form a ring. MATLAB keeps the contents of cells in groups that begin with #.
        if !seen.insert(group.address()) || path.starts_with('#') {
            continue;
        }
        let (groups, members) = guarded(|| group.members())?;
        datasets
            .extend(members.into_iter().map(|dataset| (key_in(&path, dataset.name()), dataset)));
        waiting.extend(groups.into_iter().map(|group: Group| (key_in(&path, group.name()), group)));
        limits::at_most(
            "the number of its variables and groups",
            (datasets.len() + waiting.len() + seen.len()) as u64,
            limits::VARIABLES,
        )?;
        tree.groups.insert(path, attributes(guarded(|| group.attributes()).unwrap_or_default()));
    }
    datasets.sort_by(|a, b| a.0.cmp(&b.0));
    let scales = Scales::of(&datasets);
    tree.variables = datasets
        .into_iter()
        .filter_map(|(path, dataset)| variable(path, dataset, &scales))
        .collect();
    tree.column_major =
        tree.variables.iter().any(|variable| variable.attributes.0.contains_key("MATLAB_class"));
    Ok(tree)
}

fn variable(path: String, dataset: Dataset, scales: &Scales) -> Option<Variable> {
    let attributes = attributes(dataset.attributes());
    let is_bare = attributes.text("NAME").is_some_and(|name| name.starts_with(BARE_DIMENSION));
    let is_matlab_text =
        attributes.text("MATLAB_class").is_some_and(|class| class == "char" || class == "cell");
    if is_bare || is_matlab_text {
        return None;
    }
    let dims: Vec<_> = dataset.shape().iter().map(|&length| length as usize).collect();
    let is_short_text = number_type(dataset.dtype()).is_none()
        && dims.len() < 2
        && limits::product(dims.clone()) <= limits::BANDS;
    let texts = is_short_text
        .then(|| guarded(|| dataset.read_strings()).ok())
        .flatten()
        .unwrap_or_default();
    let dimensions = scales
        .dimensions(&dataset, &attributes)
        .filter(|names| names.len() == dims.len())
        .unwrap_or_default();
    Some(Variable {
        path,
        dimensions,
        texts,
        array: array(dataset, dims.clone(), &attributes),
        dims,
        attributes,
    })
}

fn array(dataset: Dataset, dims: Vec<usize>, attributes: &Attributes) -> Result<Array> {
    let (mut data_type, order) = number_type(dataset.dtype())
        .ok_or_else(|| Error::refused("it does not hold integers, float32 or float64"))?;
    if attributes.text("_Unsigned").is_some_and(|word| word == "true") && !data_type.is_float() {
        data_type = data_type_of('u', data_type.size()).unwrap_or(data_type);
    }
    let row = (1..=dims.len()).map(|place| if place == dims.len() { dims[place - 1] } else { 1 });
    let chunk = dataset.chunks().map_or_else(
        || row.collect(),
        |chunk| chunk.iter().map(|&length| length as usize).collect::<Vec<_>>(),
    );
    let chunk = chunk.into_iter().chain(std::iter::repeat(1)).take(dims.len()).collect();
    let source =
        Slices { dataset, size: data_type.size(), big_endian: order == ByteOrder::BigEndian };
    Ok(Array { dims, chunk, data_type, source: Arc::new(source) })
}

fn number_type(datatype: &Datatype) -> Option<(DataType, ByteOrder)> {
    let (kind, size, order) = match *datatype {
        Datatype::FixedPoint { size, signed, byte_order } => {
            (if signed { 'i' } else { 'u' }, size, byte_order)
        }
        Datatype::FloatingPoint { size, byte_order } => ('f', size, byte_order),
        Datatype::Bitfield { size, byte_order } => ('u', size, byte_order),
        // This is how h5py stores truth values.
        Datatype::Enum { ref members, .. }
            if members.len() == 2 && hdf5_reader::dtype_element_size(datatype).ok() == Some(1) =>
        {
            ('u', 1, ByteOrder::LittleEndian)
        }
        Datatype::Enum { ref base, .. } => return number_type(base),
        _ => return None,
    };
    Some((data_type_of(kind, size.into())?, order))
}

fn attributes(list: Vec<Attribute>) -> Attributes {
    let value = |attribute: &Attribute| -> Option<Value> {
        let Some((data_type, order)) = number_type(&attribute.datatype) else {
            return guarded(|| {
                attribute.read_strings().or_else(|_| attribute.read_string().map(|text| vec![text]))
            })
            .ok()
            .map(Value::from);
        };
        let mut bytes = attribute.raw_data.clone();
        bytes.truncate((attribute.num_elements().ok()? as usize).saturating_mul(data_type.size()));
        swap_bytes(&mut bytes, if order == ByteOrder::BigEndian { data_type.size() } else { 1 });
        Some(to_numbers(&bytes, data_type).into_iter().map(Attributes::number_value).collect())
    };
    Attributes(
        list.iter()
            .filter_map(|attribute| Some((attribute.name.clone(), value(attribute)?)))
            .collect(),
    )
}

/// The names of a file's dimensions, by the address and by the NetCDF number of their datasets.
struct Scales {
    by_address: HashMap<u64, String>,
    by_number: HashMap<i64, String>,
}

impl Scales {
    fn of(datasets: &[(String, Dataset)]) -> Self {
        let scales = || {
            datasets
                .iter()
                .map(|(_, dataset)| dataset)
                .filter(|dataset| dataset.attribute("CLASS").is_ok())
        };
        let number = |scale: &Dataset| {
            Some(scale.attribute("_Netcdf4Dimid").ok()?.read_as_f64().ok()? as i64)
        };
        Self {
            by_address: scales().map(|scale| (scale.address(), scale.name().into())).collect(),
            by_number: scales()
                .filter_map(|scale| Some((number(scale)?, scale.name().into())))
                .collect(),
        }
    }

    fn dimensions(&self, dataset: &Dataset, attributes: &Attributes) -> Option<Vec<String>> {
        let attached = || {
            let references = dataset.attribute("DIMENSION_LIST").ok()?.raw_data;
            let name = |reference| {
                let addresses =
                    guarded(|| dataset.resolve_vlen_reference_bytes(reference, size_of::<u64>()))
                        .ok()?;
                self.by_address.get(&u64::from_le_bytes(*addresses.first_chunk()?)).cloned()
            };
            Some(
                references
                    .chunks(dataset.vlen_reference_size())
                    .take(dataset.ndim())
                    .map(|reference| name(reference).unwrap_or_default())
                    .collect(),
            )
        };
        let numbered = || {
            attributes
                .numbers("_Netcdf4Coordinates")?
                .iter()
                .map(|&number| self.by_number.get(&(number as i64)).cloned())
                .collect()
        };
        // HDF5's own labels are a list, and NEON's are one string.
        let labelled = || {
            let labels =
                [attributes.texts("DIMENSION_LABELS"), attributes.texts("Dimension_Labels")]
                    .concat();
            Some(
                labels
                    .iter()
                    .flat_map(|label| label.split(','))
                    .map(|label| label.trim().into())
                    .collect(),
            )
        };
        attached().or_else(numbered).or_else(labelled)
    }
}

struct Slices {
    dataset: Dataset,
    size: usize,
    big_endian: bool,
}

impl Slices {
    fn copy<const SIZE: usize>(&self, selection: &SliceInfo, out: &mut [u8]) -> Outcome<()> {
        let samples = self.dataset.read_slice::<Stored<SIZE>>(selection)?;
        out.as_chunks_mut().0.iter_mut().zip(&samples).for_each(|(out, sample)| *out = sample.0);
        Ok(())
    }
}

impl Source for Slices {
    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let slice = |range: &Range<usize>| SliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let selection = SliceInfo { selections: ranges.iter().map(slice).collect() };
        guarded(|| match self.size {
            1 => self.copy::<1>(&selection, out),
            2 => self.copy::<2>(&selection, out),
            4 => self.copy::<4>(&selection, out),
            _ => self.copy::<8>(&selection, out),
        })?;
        swap_bytes(out, if self.big_endian { self.size } else { 1 });
        Ok(())
    }
}

/// A sample's bytes as they are stored, so that one reader serves every type of a size.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Stored<const SIZE: usize>([u8; SIZE]);

impl<const SIZE: usize> H5Type for Stored<SIZE> {
    fn hdf5_type() -> Datatype {
        Datatype::Opaque { size: SIZE as u32, tag: String::new() }
    }

    fn from_bytes(bytes: &[u8], _: &Datatype) -> Outcome<Self> {
        let short = || hdf5_reader::error::Error::InvalidData("a sample is cut short".into());
        bytes.first_chunk().copied().map(Self).ok_or_else(short)
    }

    fn element_size(_: &Datatype) -> usize {
        SIZE
    }

    fn native_copy_compatible(_: &Datatype) -> bool {
        true
    }

    fn decode_vec(raw: &[u8], _: &Datatype, count: usize) -> Option<Outcome<Vec<Self>>> {
        Some(Ok(raw.as_chunks().0.get(..count)?.iter().copied().map(Self).collect()))
    }
}

/// Makes whatever a damaged file causes in the library, even a panic, a refusal.
fn guarded<T>(call: impl FnOnce() -> Outcome<T>) -> Result<T> {
    match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(hdf5_reader::error::Error::Io(cause))) if cause.raw_os_error().is_some() => {
            Err(Error::failed(format!("cannot read it: {cause}")))
        }
        Ok(Err(cause)) => Err(Error::refused(format!(
            "it is damaged, cut short, or uses a part of HDF5 that cannot be read: {cause}"
        ))),
        Err(_) => Err(Error::refused("it is damaged")),
    }
}
