//! Sizes of cubes, and boxes within them.

use std::fmt;
use std::ops::Range;

use serde::{Deserialize, Serialize};

/// The size of a cube.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// Frames along the track.
    pub lines: usize,
    /// Pixels across the track.
    pub samples: usize,
    /// Channels of the spectrum.
    pub bands: usize,
}

impl Shape {
    pub(crate) fn pixels(self) -> usize {
        self.lines * self.samples
    }

    pub(crate) fn count(self) -> usize {
        self.pixels() * self.bands
    }

    /// The dimensions of an array indexed `[line, band, sample]`.
    pub(crate) fn dim(self) -> (usize, usize, usize) {
        (self.lines, self.bands, self.samples)
    }

    pub(crate) fn from_dim((lines, bands, samples): (usize, usize, usize)) -> Self {
        Self { lines, samples, bands }
    }

    pub(crate) fn region(self) -> Region {
        Region { lines: 0..self.lines, samples: 0..self.samples }
    }

    pub(crate) fn whole(self) -> Window {
        self.frames(0..self.lines)
    }

    /// The window of some lines, with all their samples and bands.
    pub(crate) fn frames(self, lines: Range<usize>) -> Window {
        Window { lines, samples: 0..self.samples, bands: 0..self.bands }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} lines x {} samples x {} bands", self.lines, self.samples, self.bands)
    }
}

/// A rectangle of pixels.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Region {
    pub lines: Range<usize>,
    pub samples: Range<usize>,
}

impl Region {
    /// The dimensions of an array indexed `[line, sample]`.
    pub fn dim(&self) -> (usize, usize) {
        (self.lines.len(), self.samples.len())
    }

    pub fn contains(&self, line: usize, sample: usize) -> bool {
        self.lines.contains(&line) && self.samples.contains(&sample)
    }

    /// The same pixels, counted from the corner of `outer`, which must hold them.
    pub fn within(&self, outer: &Region) -> Region {
        let shift = |range: &Range<usize>, by: usize| range.start - by..range.end - by;
        Region {
            lines: shift(&self.lines, outer.lines.start),
            samples: shift(&self.samples, outer.samples.start),
        }
    }

    /// These pixels in all of `bands` bands.
    pub fn window(&self, bands: usize) -> Window {
        Window { lines: self.lines.clone(), samples: self.samples.clone(), bands: 0..bands }
    }
}

/// A box of samples.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Window {
    pub lines: Range<usize>,
    pub samples: Range<usize>,
    pub bands: Range<usize>,
}

impl Window {
    pub fn shape(&self) -> Shape {
        Shape { lines: self.lines.len(), samples: self.samples.len(), bands: self.bands.len() }
    }
}
