//! The geometric lookup table (GLT) of an orthorectified line.
//!
//! Its first band gives each pixel's sensor column, counted from 1. Zero stands for no pixel, and
//! a negative entry for a copy of the nearest measured one.

use ndarray::{Array2, Axis};

use crate::cube::{Error, Result, Shape, Window};
use crate::formats::{self, Input, Location};

/// Where on the sensor some pixels were measured.
pub struct Lookup {
    /// Counted from 0.
    pub columns: Array2<Option<usize>>,
    /// Pixels that repeat another.
    pub duplicates: Array2<bool>,
}

pub(super) struct LookupTable {
    pub input: Input,
}

impl LookupTable {
    pub fn open(path: &Location, cube: Shape) -> Result<Self> {
        let input = formats::open_mask(path, None, 1).map_err(|error| error.context("--glt"))?;
        let found = input.reader.metadata().shape;
        if found.region() != cube.region() || found.bands > 2 {
            return Err(Error::refused(format!(
                "the lookup table {path} has {found}; expected the input's {} lines and {} samples, \
                 with the sensor's column and line as its bands",
                cube.lines, cube.samples
            )));
        }
        Ok(Self { input })
    }

    pub fn read(&self, window: &Window) -> Result<Lookup> {
        let none = self.input.reader.metadata().no_data;
        let block = self.input.reader.read(&Window { bands: 0..1, ..window.clone() })?;
        let entries = (block.to_f32().remove_axis(Axis(1)))
            .mapv(|entry| if Some(f64::from(entry)) == none { 0 } else { entry as i64 });
        Ok(Lookup {
            columns: entries.mapv(|entry| (entry.unsigned_abs() as usize).checked_sub(1)),
            duplicates: entries.mapv(|entry| entry < 0),
        })
    }
}
