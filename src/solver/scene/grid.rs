//! Pixels numbered line by line, and steps between them.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::cube::Tile;

/// A step in lines and samples.
pub type Offset = [i32; 2];

/// The pixels of a tile.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Grid {
    pub lines: usize,
    pub samples: usize,
}

impl Grid {
    /// The least grid that holds each of `grids`, if there are any.
    pub fn around(grids: impl Iterator<Item = Self>) -> Option<Self> {
        grids.reduce(|a, b| Self { lines: a.lines.max(b.lines), samples: a.samples.max(b.samples) })
    }

    pub fn of(tile: &Tile) -> Self {
        let (lines, samples) = tile.pixels.dim();
        Self { lines, samples }
    }

    pub fn pixels(self) -> usize {
        self.lines * self.samples
    }

    /// A pixel's line and sample.
    pub fn position(self, pixel: usize) -> (usize, usize) {
        (pixel / self.samples, pixel % self.samples)
    }

    /// A pixel's number in a larger grid that has the same corner.
    pub fn place_in(self, larger: Self, pixel: usize) -> usize {
        let (line, sample) = self.position(pixel);
        line * larger.samples + sample
    }

    /// Finds the pixels at offsets from `pixel`, if they are inside.
    pub fn steps_from(self, pixel: usize) -> impl Fn(Offset) -> Option<usize> + Copy {
        let (line, sample) = self.position(pixel);
        move |[down, across]| {
            let line = line.wrapping_add_signed(down as isize);
            let sample = sample.wrapping_add_signed(across as isize);
            (line < self.lines && sample < self.samples).then(|| line * self.samples + sample)
        }
    }

    /// A square of at most `side` around `pixel`, moved inside, and its pixels in this grid.
    pub fn square_around(self, pixel: usize, side: usize) -> (Self, Vec<usize>) {
        let square = Self { lines: side.min(self.lines), samples: side.min(self.samples) };
        let (top, left) = self.corner_around(pixel, square);
        let outer =
            |at: usize| (top + at / square.samples) * self.samples + left + at % square.samples;
        (square, (0..square.pixels()).map(outer).collect())
    }

    /// The first line and sample of `inner`, put as nearly around `pixel` as fits.
    pub fn corner_around(self, pixel: usize, inner: Self) -> (usize, usize) {
        let (line, sample) = self.position(pixel);
        let start =
            |at: usize, side: usize, all: usize| at.saturating_sub(side / 2).min(all - side);
        (start(line, inner.lines, self.lines), start(sample, inner.samples, self.samples))
    }

    /// For each pixel, a nearest one that is `present`. Itself if none is.
    pub fn nearest(self, present: &[bool]) -> Vec<usize> {
        let mut nearest: Vec<usize> = (0..self.pixels()).collect();
        let mut reached = present.to_vec();
        let mut queue: VecDeque<usize> = (0..self.pixels()).filter(|&at| present[at]).collect();
        while let Some(pixel) = queue.pop_front() {
            for next in [[0, -1], [0, 1], [-1, 0], [1, 0]].map(self.steps_from(pixel)) {
                if let Some(next) = next.filter(|&next| !reached[next]) {
                    (reached[next], nearest[next]) = (true, nearest[pixel]);
                    queue.push_back(next);
                }
            }
        }
        nearest
    }
}

/// Every offset of at most `radius` along each axis, line by line.
pub fn square(radius: i32) -> impl Iterator<Item = Offset> + Clone {
    (-radius..=radius).flat_map(move |down| (-radius..=radius).map(move |across| [down, across]))
}
