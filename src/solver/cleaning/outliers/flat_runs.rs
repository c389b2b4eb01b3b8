//! Stretches of a line that hold one value in some band, as where a recorder lost them.

use std::ops::Range;

use ndarray::s;

use crate::cube::{Tile, prefetch_row};

/// A run has at least this many samples, or most of a narrower tile's, and never under the second.
const USUAL_LENGTH: usize = 24;
const LEAST_LENGTH: usize = 8;
/// The most lines that a dropout is thick.
const THICKEST: usize = 3;
/// Sound samples would keep as still with less than this chance.
const CHANCE: f64 = 1e-7;

#[derive(Clone, Debug, PartialEq)]
pub struct FlatRun {
    pub line: usize,
    pub band: usize,
    pub samples: Range<usize>,
}

/// The runs in some `bands` of one line, where the lines before and after it vary. Dark, clipped
/// and undeclared empty ground is flat on those lines too, and gives none.
pub fn flat_runs(tile: &Tile, line: usize, bands: &[usize]) -> Vec<FlatRun> {
    let width = tile.shape().samples;
    let least = USUAL_LENGTH.min(width * 9 / 10).max(LEAST_LENGTH);
    let mut runs = Vec::new();
    let frame = tile.values.slice(s![line, .., ..]).to_slice().expect("in standard layout");
    for &band in bands {
        let row = &frame[band * width..][..width];
        // This is the first pass over the line, and would otherwise wait for memory.
        prefetch_row(&frame[band * width..], width, width);
        // Any run holds a whole one of these pieces, so their ends are all that most rows cost.
        let piece = least / 2;
        let mut next = 0;
        for (index, values) in row.chunks_exact(piece).enumerate() {
            let start = index * piece;
            let value = values[0];
            if value != values[piece - 1] || start < next {
                continue;
            }
            let is_missing = |at: &usize| tile.missing.contains(line, band, *at);
            let differs = |at: &usize| row[*at] != value && !is_missing(at);
            let first = (0..start).rfind(differs).map_or(0, |at| at + 1);
            let end = (start..width).find(differs).unwrap_or(width);
            next = end;
            if end - first >= least && (first..end).filter(|at| !is_missing(at)).count() >= least {
                runs.push(FlatRun { line, band, samples: first..end });
            }
        }
    }
    // At the line's first or last frame, what is flat in every band is a border.
    let may_end = 4 * runs.len() <= 3 * bands.len();
    runs.retain(|run| match [-1, 1].map(|step| run.is_unlike_lines(tile, step)) {
        [Some(before), Some(after)] => before && after,
        [Some(only), None] | [None, Some(only)] => only && may_end,
        [None, None] => false,
    });
    runs
}

impl FlatRun {
    /// Whether a line close by in one direction varies too much for this run to be chance. None
    /// if there is no measured line there.
    fn is_unlike_lines(&self, tile: &Tile, step: isize) -> Option<bool> {
        let lines =
            (1..=THICKEST as isize).filter_map(|far| self.line.checked_add_signed(step * far));
        let varies = |line: usize| {
            let measured =
                self.samples.clone().filter(|&at| !tile.missing.contains(line, self.band, at));
            let values: Vec<f32> = measured.map(|at| tile.values[[line, self.band, at]]).collect();
            let repeats = values.windows(2).filter(|pair| pair[0] == pair[1]).count();
            let still = (repeats + 1) as f64 / values.len() as f64;
            (values.len() >= LEAST_LENGTH)
                .then(|| still < 0.7 && still.powi(self.samples.len() as i32) < CHANCE)
        };
        lines.filter(|&line| line < tile.shape().lines).filter_map(varies).reduce(|a, b| a || b)
    }
}
