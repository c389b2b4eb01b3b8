//! Chooses the variable that is meant, and tells its axes apart.

use super::{
    BAND_MASK, Tree, TreeAttributes, Variable, band_variables, companions, describe, neon, tables,
    values,
};
use crate::cube::{CubeReader, Error, Interleave, Metadata, Result, Shape};
use crate::formats::array::{Array, Axes, Axis};
use crate::formats::names::OWN_MASK;
use crate::formats::{OpenOptions, marks};

/// A refusal lists at most this many choices.
const CHOICES_SHOWN: usize = 20;

/// A variable that has been chosen and understood.
pub struct Chosen {
    pub name: String,
    pub array: Array,
    pub axes: Axes,
    pub metadata: Metadata,
}

impl Tree {
    /// Chooses the cube or, given `mask_of`, a mask for a cube of that many bands.
    pub fn choose(&mut self, options: &OpenOptions, mask_of: Option<usize>) -> Result<Chosen> {
        self.variables.iter_mut().for_each(values::apply_sign);
        neon::join_radiance(self);
        self.join_bands(options.variable.as_deref());
        let variable = match &options.variable {
            Some(name) => self.named(name)?,
            None => self.only_choice(mask_of)?,
        };
        let chosen = || {
            let array = variable.array.clone()?;
            let axes = self.axes(variable, options.axes.as_deref(), mask_of)?;
            if options.axes.is_none() && mask_of.is_none() && self.order_is_assumed(variable) {
                tracing::warn!(
                    "{}: nothing says which way the lines run, so the first of the two spatial axes \
                     is taken for them; --axes settles it, as in x,y,band",
                    self.name
                );
            }
            let metadata = describe::describe(self, variable, &axes, array.metadata(&axes)?)?;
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

    /// The copy of a product's mask that lies beside a cube of this shape.
    pub fn own_mask(&mut self, cube: Shape) -> Result<Option<Box<dyn CubeReader>>> {
        if !self.variables.iter().any(is_own_mask) {
            return Ok(None);
        }
        let options = OpenOptions { variable: Some(OWN_MASK.into()), axes: None };
        let Chosen { array, axes, metadata, .. } = self.choose(&options, Some(cube.bands))?;
        let fits = [cube, Shape { bands: 1, ..cube }].contains(&metadata.shape);
        let name = format!("{}: variable `{OWN_MASK}`", self.name);
        Ok(fits.then(|| array.into_reader(axes, marks::describe(&metadata), name)))
    }

    /// For the layers beside an ENVI, GeoTIFF or NPY output. Those of another cube give none.
    pub fn add_tables_of_absent_cube(&self, metadata: &mut Metadata) {
        let Shape { lines, samples, bands } = metadata.shape;
        let cube = Variable {
            path: "cube".into(),
            dims: vec![bands, lines, samples],
            dimensions: ["band", "y", "x"].map(String::from).into(),
            attributes: TreeAttributes::default(),
            array: Err(Error::failed("the cube lies elsewhere")),
            texts: Vec::new(),
        };
        let fits = |variable: &Variable| {
            let mut axes = variable.dimensions.iter().zip(&variable.dims);
            axes.all(|axis| {
                cube.dimensions.iter().zip(&cube.dims).all(|it| it.0 != axis.0 || it == axis)
            })
        };
        if self.is_ours() && self.variables.iter().all(fits) {
            companions::gather(self, &cube, &Axes::of(Interleave::Bsq), metadata);
        }
    }

    /// Adds the cubes of variables that are one band each, if nothing else can be what is meant.
    fn join_bands(&mut self, asked: Option<&str>) {
        let is_settled = match asked {
            Some(name) => self.named(name).is_ok(),
            None => self.images().any(|it| it.dims.len() > 2 && !tables::is_table(self, it)),
        };
        if !is_settled && !self.column_major && !self.is_ours() {
            let cubes = band_variables::joined(self);
            self.variables.extend(cubes);
        }
    }

    /// MATLAB and NEON have a custom, where others have names.
    fn order_is_assumed(&self, variable: &Variable) -> bool {
        let is_spatial = |name: &String| Axis::named(name).is_some_and(|axis| axis != Axis::Band);
        !(self.column_major
            || neon::is_neon(variable)
            || variable.dimensions.iter().any(is_spatial))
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
            variable.dims.iter().any(|&length| counts_masked_bands(variable, length, mask_of))
        };
        // A lookup table is opened as a mask of one band.
        let lookup = || self.images().find(|it| mask_of == Some(1) && tables::holds_columns(it));
        if let Some(evident) = self.images().filter(is_packed).find(fitting).or_else(lookup) {
            return Ok(evident);
        }
        let is_layer = |variable: &Variable| self.is_ours() && variable.name() != "cube";
        let is_main = |variable: &&Variable| {
            !is_packed(variable)
                && !is_layer(variable)
                && !is_own_mask(variable)
                && !tables::is_table(self, variable)
        };
        let mut choices: Vec<_> = self.images().filter(is_main).collect();
        if mask_of.is_none() && choices.iter().any(|variable| variable.dims.len() > 2) {
            choices.retain(|variable| variable.dims.len() > 2);
        }
        // References and angles may have three axes too, but not those of a cube.
        let is_cube = |variable: &&Variable| {
            let axes: Vec<_> = variable.dimensions.iter().map(|name| Axis::named(name)).collect();
            [Axis::Line, Axis::Sample, Axis::Band].iter().all(|axis| axes.contains(&Some(*axis)))
        };
        let is_ambiguous = |variable: &&Variable| variable.dimensions.is_empty();
        if mask_of.is_none() && choices.iter().any(is_cube) && !choices.iter().any(is_ambiguous) {
            choices.retain(is_cube);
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

    /// Lengths in the order in which the file's own program shows them.
    fn as_shown(&self, dims: &[usize]) -> Vec<usize> {
        if self.column_major { dims.iter().rev().copied().collect() } else { dims.into() }
    }

    pub(super) fn axes(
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
                counts_masked_bands(variable, length, mask_of)
                    || describe::wavelengths(self, variable, length).is_some()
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
}

/// Whether an axis of this `length` can be the bands of a mask, plain or packed.
fn counts_masked_bands(variable: &Variable, length: usize, mask_of: Option<usize>) -> bool {
    let is_packed = variable.name() == BAND_MASK;
    mask_of.is_some_and(|bands| length == bands || (is_packed && length == bands.div_ceil(8)))
}

fn is_own_mask(variable: &Variable) -> bool {
    variable.path == OWN_MASK
        && variable.attributes.text("flag_meanings").as_deref() == Some(marks::MEANINGS)
}
