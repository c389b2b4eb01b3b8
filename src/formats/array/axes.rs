//! Which axis of a stored array is the line, the sample and the band.

use std::ops::Range;

use crate::cube::{Error, Interleave, Result, Shape, Window};

/// An axis of a cube. Its number is its place in `[line, band, sample]`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Axis {
    Line,
    Band,
    Sample,
}

impl Axis {
    const ALL: [Self; 3] = [Self::Line, Self::Band, Self::Sample];

    /// The axis that a dimension's name, or a word of `--axes`, stands for.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_lowercase();
        match name.strip_suffix('s').unwrap_or(&name) {
            "y" | "line" | "row" | "downtrack" | "along_track" | "northing" | "lat"
            | "latitude" | "ortho_y" | "frame" | "scan" | "along" | "alongtrack" | "down_track"
            | "number_of_line" | "number_of_scan" | "scanline" | "ydim" => Some(Self::Line),
            "x" | "sample" | "column" | "col" | "crosstrack" | "cross_track" | "easting"
            | "lon" | "longitude" | "ortho_x" | "pixel" | "across" | "acrosstrack"
            | "across_track" | "pixels_per_line" | "number_of_pixel" | "ground_pixel" | "xdim" => {
                Some(Self::Sample)
            }
            "band" | "wavelength" | "wl" | "wvl" | "channel" | "spectral" | "wavelength_3d"
            | "number_of_band" | "spectral_channel" => Some(Self::Band),
            _ => None,
        }
    }
}

/// The meaning of each stored axis, slowest first. One without a meaning has length 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Axes(pub Vec<Option<Axis>>);

impl Axes {
    pub fn of(interleave: Interleave) -> Self {
        Self(interleave.order(Axis::ALL).map(Some).into())
    }

    /// Lines, samples and bands, as far as there are axes: the order in which people index a cube.
    pub fn usual(dims: &[usize]) -> Result<Self> {
        match dims.len() {
            2 | 3 => Ok(Self(Self::of(Interleave::Bip).0[..dims.len()].into())),
            _ => Err(Self::left_open(dims)),
        }
    }

    /// The refusal of an array whose axes cannot be told apart.
    pub fn left_open(dims: &[usize]) -> Error {
        Error::refused(match dims.iter().filter(|&&length| length != 1).count() {
            _ if dims.len() < 2 => format!("its shape is {dims:?}; expected two or three axes"),
            4.. => format!("its shape is {dims:?}; expected at most three axes longer than 1"),
            _ => format!(
                "nothing says which of its axes, of lengths {dims:?}, is which; name them in that \
                 order, as with --axes y,x,band or --axes band,y,x or --axes y,band,x"
            ),
        })
    }

    /// Reads `--axes`, which names every axis, or every axis longer than 1. `_` is no axis of the cube.
    pub fn parse(text: &str, dims: &[usize]) -> Result<Self> {
        let refuse = |expected: &str| {
            Error::refused(format!(
                "--axes is {text:?} for the shape {dims:?}; expected {expected}"
            ))
        };
        let words: Vec<_> = text.split([',', ' ']).filter(|word| !word.is_empty()).collect();
        if words.iter().any(|&word| word != "_" && Axis::named(word).is_none()) {
            return Err(refuse("the names y, x and band, as in band,y,x"));
        }
        let is_named = |length: usize| words.len() == dims.len() || length != 1;
        if dims.iter().filter(|&&length| is_named(length)).count() != words.len() {
            return Err(refuse("a name for each axis"));
        }
        let mut named = words.iter().map(|word| Axis::named(word));
        let axes = Self(
            dims.iter().map(|&length| is_named(length).then(|| named.next()?).flatten()).collect(),
        );
        if !axes.fits(dims) {
            return Err(refuse(
                "each of y, x and band at most once, and `_` only for a length of 1",
            ));
        }
        Ok(axes)
    }

    /// Completes what is known, where only one reading is natural: a single axis left over is the
    /// missing one, and two spatial axes are lines and then samples.
    pub fn complete(mut known: Vec<Option<Axis>>, dims: &[usize]) -> Option<Self> {
        let is_spare = |index: usize| dims.len() > 3 && dims[index] == 1;
        let open: Vec<_> =
            (0..dims.len()).filter(|&index| known[index].is_none() && !is_spare(index)).collect();
        let mut missing: Vec<_> =
            Axis::ALL.into_iter().filter(|&axis| !known.contains(&Some(axis))).collect();
        if dims.len() == 2 {
            missing.retain(|&axis| axis != Axis::Band);
            // One frame: bands by samples.
            missing.retain(|&axis| axis != Axis::Line || !known.contains(&Some(Axis::Band)));
        }
        if open.len() > 1 && missing.contains(&Axis::Band) {
            return None;
        }
        open.into_iter().zip(missing).for_each(|(index, axis)| known[index] = Some(axis));
        Some(Self(known)).filter(|axes| dims.len() > 1 && axes.fits(dims))
    }

    /// The same axes, stored the other way round, as by Fortran and MATLAB.
    pub fn reversed(mut self) -> Self {
        self.0.reverse();
        self
    }

    pub fn position(&self, axis: Axis) -> Option<usize> {
        self.0.iter().position(|&known| known == Some(axis))
    }

    pub fn shape(&self, dims: &[usize]) -> Shape {
        Shape::from_dim(
            Axis::ALL.map(|axis| self.position(axis).map_or(1, |index| dims[index])).into(),
        )
    }

    /// The interleave that has the stored order, if there is one.
    pub fn interleave(&self) -> Option<Interleave> {
        [Interleave::Bil, Interleave::Bsq, Interleave::Bip].into_iter().find(|interleave| {
            let present = interleave
                .order(Axis::ALL)
                .into_iter()
                .filter(|&axis| self.position(axis).is_some());
            present.eq(self.0.iter().flatten().copied())
        })
    }

    pub fn ranges(&self, window: &Window) -> Vec<Range<usize>> {
        let ranges = [&window.lines, &window.bands, &window.samples];
        self.0.iter().map(|axis| axis.map_or(0..1, |axis| ranges[axis as usize].clone())).collect()
    }

    /// The steps along `[line, band, sample]` in a box of `shape` that has the stored order.
    pub fn strides(&self, shape: Shape) -> [usize; 3] {
        let lengths = <[usize; 3]>::from(shape.dim());
        let mut strides = [0; 3];
        let mut step = 1;
        for &axis in self.0.iter().flatten().rev() {
            strides[axis as usize] = step;
            step *= lengths[axis as usize];
        }
        strides
    }

    fn fits(&self, dims: &[usize]) -> bool {
        self.0.iter().enumerate().all(|(index, axis)| match axis {
            Some(axis) => self.position(*axis) == Some(index),
            None => dims[index] == 1,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Axis::*;
    use super::*;

    #[test]
    fn axes_of_length_one_need_no_name() {
        let expected = Axes(vec![None, Some(Band), Some(Line), Some(Sample)]);
        assert_eq!(Axes::parse("band,y,x", &[1, 9, 4, 5]).unwrap(), expected);
        assert_eq!(Axes::parse("_, Bands, lines, samples", &[1, 9, 4, 5]).unwrap(), expected);
        for wrong in ["y,x", "y,y,band", "y,x,time", "_,y,x"] {
            assert!(Axes::parse(wrong, &[9, 4, 5]).is_err(), "{wrong}");
        }
    }

    #[test]
    fn the_band_axis_is_never_guessed() {
        let complete = |known: &[_], dims: &[_]| Axes::complete(known.into(), dims);
        assert_eq!(complete(&[None, None, None], &[4, 5, 6]), None);
        assert_eq!(complete(&[Some(Line), None, None], &[4, 5, 6]), None);
        assert_eq!(
            complete(&[None, Some(Band), None], &[4, 5, 6]),
            Some(Axes::of(Interleave::Bil))
        );
        assert_eq!(
            complete(&[None, Some(Line), Some(Sample)], &[4, 5, 6]),
            Some(Axes::of(Interleave::Bsq))
        );
        assert_eq!(complete(&[None, None], &[4, 5]), Some(Axes(vec![Some(Line), Some(Sample)])));
    }
}
