//! Frames that hold no measurement although the file says they do.

use ndarray::{Array2, Axis};

use crate::cube::Tile;

/// How a recorder stood in for a frame that it lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameFault {
    Zeros,
    /// A copy of the frame before. No sensor repeats its own noise.
    Repeat,
}

/// Looks at the frames of one line, in order.
#[derive(Default)]
pub struct FrameWatch {
    last: Array2<f32>,
}

impl FrameWatch {
    /// The fault of one line of a tile. A frame that is missing altogether has none.
    pub fn check(&mut self, tile: &Tile, line: usize) -> Option<FrameFault> {
        let frame = tile.values.index_axis(Axis(0), line);
        if frame.iter().all(|&value| value == 0.0) {
            return pixels_with_data(tile, line).contains(&true).then_some(FrameFault::Zeros);
        }
        if frame == self.last {
            return Some(FrameFault::Repeat);
        }
        self.last = frame.to_owned();
        None
    }
}

/// For each sample of a line, whether any of its bands is there.
pub fn pixels_with_data(tile: &Tile, line: usize) -> Vec<bool> {
    let shape = tile.shape();
    let has_data = |sample| (0..shape.bands).any(|band| !tile.missing.contains(line, band, sample));
    (0..shape.samples).map(has_data).collect()
}
