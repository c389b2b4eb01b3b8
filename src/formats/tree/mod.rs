//! What Zarr, HDF5, NetCDF-4 and MATLAB files have in common: named arrays with attributes, of
//! which one is the cube and others describe it.

mod attributes;
mod describe;
mod neon;
mod place;
mod tables;

use std::collections::BTreeMap;

pub use attributes::{Attributes, attribute_name};

use super::OpenOptions;
use super::array::{Array, Axes, Axis};
use crate::cube::{Error, Metadata, Result};

/// The quality layers of our own outputs.
pub const LAYERS: [&str; 3] = ["flags", "uncertainty", "filled"];
/// EMIT's mask of interpolated samples, which is packed eight bands to a byte.
pub const BAND_MASK: &str = "band_mask";
/// A refusal lists at most this many choices.
const CHOICES_SHOWN: usize = 20;

pub struct Variable {
    /// Its groups and its name, with `/` between them.
    pub path: String,
    /// Slowest first.
    pub dims: Vec<usize>,
    /// The name of each axis, or none at all.
    pub dimensions: Vec<String>,
    pub attributes: Attributes,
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

    /// The values of a list, which MATLAB stores as a matrix of one row.
    fn list(&self, length: usize) -> Option<Vec<f64>> {
        let fits = self.long_axes() <= 1 && self.dims.iter().product::<usize>() == length;
        self.array.as_ref().ok().filter(|_| fits)?.numbers().ok()
    }
}

#[derive(Default)]
pub struct Tree {
    /// The file's name, for messages.
    pub name: String,
    pub variables: Vec<Variable>,
    /// The attributes of each group. The root's path is empty.
    pub groups: BTreeMap<String, Attributes>,
    /// Whether the file's own program lists axes fastest first, as MATLAB does.
    pub column_major: bool,
}

/// A variable that has been chosen and understood.
pub struct Chosen {
    pub name: String,
    pub array: Array,
    pub axes: Axes,
    pub metadata: Metadata,
}

impl Tree {
    /// Chooses the cube or, given `mask_of`, a mask for a cube of that many bands.
    pub fn choose(mut self, options: &OpenOptions, mask_of: Option<usize>) -> Result<Chosen> {
        neon::join_radiance(&mut self);
        let variable = match &options.variable {
            Some(name) => self.named(name)?,
            None => self.only_choice(mask_of)?,
        };
        let chosen = || {
            let array = variable.array.clone()?;
            let axes = self.axes(variable, options.axes.as_deref(), mask_of)?;
            let metadata = describe::describe(&self, variable, &axes, array.metadata(&axes)?)?;
            Ok(Chosen { name: variable.name().into(), array, axes, metadata })
        };
        chosen().map_err(|error: Error| {
            if variable.path.is_empty() {
                error
            } else {
                error.context(format!("variable `{}`", variable.path))
            }
        })
    }

    fn named(&self, name: &str) -> Result<&Variable> {
        neon::refuse_part(name)?;
        let path = name.trim_matches('/');
        let path = if self.column_major { path.replace('.', "/") } else { path.into() };
        if let Some(variable) = self.variables.iter().find(|variable| variable.path == path) {
            return Ok(variable);
        }
        let ends_so: Vec<_> = self
            .variables
            .iter()
            .filter(|variable| variable.path.ends_with(&format!("/{path}")))
            .collect();
        match ends_so[..] {
            [variable] => Ok(variable),
            [] => Err(self
                .ask(&format!("it has no variable `{name}`"), &self.images().collect::<Vec<_>>())),
            _ => Err(self.ask(&format!("several variables are called `{name}`"), &ends_so)),
        }
    }

    fn images(&self) -> impl Iterator<Item = &Variable> {
        self.variables
            .iter()
            .filter(|variable| variable.dims.len() > 2 || variable.long_axes() == 2)
    }

    fn only_choice(&self, mask_of: Option<usize>) -> Result<&Variable> {
        let is_packed = |variable: &&Variable| variable.name() == BAND_MASK;
        let fitting = |variable: &&Variable| {
            mask_of.is_some_and(|bands| variable.dims.last() == Some(&bands.div_ceil(8)))
        };
        if let Some(packed) = self.images().filter(is_packed).find(fitting) {
            return Ok(packed);
        }
        let is_layer = |variable: &Variable| self.is_ours() && LAYERS.contains(&variable.name());
        let is_main = |variable: &&Variable| {
            !is_packed(variable) && !is_layer(variable) && !tables::is_table(self, variable)
        };
        let mut choices: Vec<_> = self.images().filter(is_main).collect();
        if mask_of.is_none() && choices.iter().any(|variable| variable.dims.len() > 2) {
            choices.retain(|variable| variable.dims.len() > 2);
        }
        if choices.is_empty() {
            choices = self.images().collect();
        }
        match choices[..] {
            [variable] => Ok(variable),
            [] => Err(Error::refused("it holds no array of two or three axes")),
            _ => Err(self.ask("it holds several arrays", &choices)),
        }
    }

    fn ask(&self, problem: &str, choices: &[&Variable]) -> Error {
        let show =
            |variable: &&Variable| format!("{} {:?}", variable.path, self.as_shown(&variable.dims));
        let mut shown: Vec<_> = choices.iter().take(CHOICES_SHOWN).map(show).collect();
        shown.extend((choices.len() > CHOICES_SHOWN).then(|| "...".into()));
        Error::refused(format!("{problem}; choose with --variable among: {}", shown.join(", ")))
    }

    /// Whether it is one of our own Zarr outputs.
    fn is_ours(&self) -> bool {
        self.groups.contains_key(super::zarr::OURS)
    }

    /// Lengths in the order in which the file's own program shows them.
    fn as_shown(&self, dims: &[usize]) -> Vec<usize> {
        if self.column_major { dims.iter().rev().copied().collect() } else { dims.into() }
    }

    fn axes(
        &self,
        variable: &Variable,
        told: Option<&str>,
        mask_of: Option<usize>,
    ) -> Result<Axes> {
        let dims = self.as_shown(&variable.dims);
        let axes = match told {
            Some(text) => Axes::parse(text, &dims)?,
            None => match self.evident_axes(variable, &dims, mask_of) {
                Some(axes) => axes,
                // These have a custom. A mask has no flag of its own, and a misfit is refused later.
                None if self.column_major || mask_of.is_some() || neon::is_neon(variable) => {
                    Axes::usual(&dims)?
                }
                None => return Err(Axes::left_open(&dims)),
            },
        };
        Ok(if self.column_major { axes.reversed() } else { axes })
    }

    /// The axes, where their names or the number of bands settle them.
    fn evident_axes(
        &self,
        variable: &Variable,
        dims: &[usize],
        mask_of: Option<usize>,
    ) -> Option<Axes> {
        let mut known: Vec<_> = variable.dimensions.iter().map(|name| Axis::named(name)).collect();
        known.resize(dims.len(), None);
        Axes::complete(known.clone(), dims).or_else(|| {
            let counts_bands = |length: usize| {
                mask_of == Some(length) || describe::wavelengths(self, variable, length).is_some()
            };
            let fitting: Vec<_> = (0..dims.len())
                .filter(|&axis| known[axis].is_none() && counts_bands(dims[axis]))
                .collect();
            // A mask of one band could have as many lines as the cube has bands.
            let [band] = fitting[..] else { return None };
            (mask_of.is_none() || dims.last() != Some(&1))
                .then(|| known[band] = Some(Axis::Band))?;
            Axes::complete(known, dims)
        })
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
