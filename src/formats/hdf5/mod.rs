//! HDF5, and so NetCDF-4 and MATLAB v7.3, through `hdf5-reader`.

mod dimensions;
mod filters;
mod slices;

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use hdf5_reader::group::Group;
use hdf5_reader::{Attribute, ByteOrder, Dataset, Datatype, Hdf5File};
use serde_json::Value;

use self::dimensions::Scales;
use super::array::{data_type_of, open_file, swap_bytes, to_numbers};
use super::limits;
use super::store::key_in;
use super::tree::{Tree, TreeAttributes, Variable, note_default_fill};
use crate::cube::{DataType, Error, Result};

/// NetCDF stores a dimension that has no values as a dataset that says so.
pub const BARE_DIMENSION: &str = "This is a netCDF dimension but not a netCDF variable";

type LibraryResult<T> = hdf5_reader::error::Result<T>;

pub fn read_tree(path: &Path) -> Result<Tree> {
    let options = hdf5_reader::OpenOptions {
        max_chunk_bytes: limits::CHUNK_BYTES as usize,
        filter_registry: Some(filters::registry()),
        ..Default::default()
    };
    let file = guarded(|| Hdf5File::open_with_options(path, options))?;
    limits::check_length(file.superblock().eof_address, open_file(path)?.1)?;
    let root = guarded(|| file.root_group())?;
    let mut tree = Tree::default();
    let mut datasets = Vec::new();
    let mut waiting = vec![(String::new(), root)];
    let mut seen = HashSet::new();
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
        .filter_map(|(path, dataset)| variable(&file, path, dataset, &scales))
        .collect();
    tree.column_major = has_attribute(&tree, "MATLAB_class");
    // Every sample of our own outputs was written.
    if is_netcdf(&tree) && !tree.is_ours() {
        tree.variables.iter_mut().for_each(note_default_fill);
    }
    Ok(tree)
}

/// The name, for people, of the format that the file of this tree has.
pub fn format_of(tree: &Tree) -> &'static str {
    match (tree.column_major, is_netcdf(tree)) {
        (true, _) => "MATLAB v7.3",
        (_, true) => "NetCDF-4",
        _ => "HDF5",
    }
}

fn is_netcdf(tree: &Tree) -> bool {
    has_attribute(tree, "_Netcdf4Dimid") || tree.is_ours()
}

fn has_attribute(tree: &Tree, name: &str) -> bool {
    tree.variables.iter().any(|variable| variable.attributes.0.contains_key(name))
}

fn variable(file: &Hdf5File, path: String, dataset: Dataset, scales: &Scales) -> Option<Variable> {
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
        array: slices::array(file, dataset, dims.clone()),
        dims,
        attributes,
    })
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

fn attributes(list: Vec<Attribute>) -> TreeAttributes {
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
        Some(TreeAttributes::typed_value(to_numbers(&bytes, data_type), data_type))
    };
    TreeAttributes(
        list.iter()
            .filter_map(|attribute| Some((attribute.name.clone(), value(attribute)?)))
            .collect(),
    )
}

/// Makes whatever a damaged file causes in the library, even a panic, a refusal.
fn guarded<T>(call: impl FnOnce() -> LibraryResult<T>) -> Result<T> {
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
