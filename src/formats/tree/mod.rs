//! What Zarr, HDF5, NetCDF-4 and MATLAB files have in common: named arrays with attributes, of
//! which one is the cube and others describe it.

mod attributes;
mod band_lists;
mod band_variables;
mod choose;
mod companions;
mod describe;
mod hdf_eos;
mod neon;
mod place;
mod projection;
mod spacing;
mod tables;
mod values;

use std::collections::BTreeMap;

pub use attributes::{TreeAttributes, attribute_name};
pub use choose::Chosen;
pub use values::{IMPLIED_FILL, note_default_fill};

use super::array::Array;
use crate::cube::Result;

/// EMIT's and AVIRIS-3's mask of interpolated samples, which is packed eight bands to a byte.
pub const BAND_MASK: &str = "band_mask";
/// The group in which AVIRIS-3 keeps its lookup table.
const AVIRIS_LOOKUP: &str = "geolocation_lookup_table";

pub struct Variable {
    /// Its groups and its name, with `/` between them.
    pub path: String,
    /// Slowest first.
    pub dims: Vec<usize>,
    /// The name of each axis, or none at all.
    pub dimensions: Vec<String>,
    pub attributes: TreeAttributes,
    /// Its numbers, or why they cannot be read.
    pub array: Result<Array>,
    /// What it holds if it is a short list of strings.
    pub texts: Vec<String>,
}

impl Variable {
    pub fn name(&self) -> &str {
        self.path.rsplit('/').next().unwrap_or_default()
    }

    pub fn group(&self) -> &str {
        self.path.rsplit_once('/').map_or("", |(group, _)| group)
    }

    fn long_axes(&self) -> usize {
        self.dims.iter().filter(|&&length| length > 1).count()
    }
}

#[derive(Default)]
pub struct Tree {
    /// The file's name, for messages.
    pub name: String,
    pub variables: Vec<Variable>,
    /// The attributes of each group. The root's path is empty.
    pub groups: BTreeMap<String, TreeAttributes>,
    /// Whether the file's own program lists axes fastest first, as MATLAB does.
    pub column_major: bool,
}

impl Tree {
    /// Whether it is one of our own Zarr or NetCDF outputs.
    pub fn is_ours(&self) -> bool {
        self.groups.contains_key(super::names::OURS)
    }

    /// The variable with one of `names`, in any case, that lies nearest to `beside` and gives something.
    fn nearest<'a, T>(
        &'a self,
        beside: &Variable,
        names: &[&str],
        read: impl Fn(&'a Variable) -> Option<T>,
    ) -> Option<T> {
        let mut found: Vec<_> = self
            .variables
            .iter()
            .filter(|variable| names.iter().any(|name| variable.name().eq_ignore_ascii_case(name)))
            .collect();
        let shared = |variable: &Variable| {
            variable
                .group()
                .split('/')
                .zip(beside.group().split('/'))
                .take_while(|(a, b)| a == b)
                .count()
        };
        found.sort_by_key(|variable| std::cmp::Reverse(shared(variable)));
        found.into_iter().find_map(read)
    }
}
