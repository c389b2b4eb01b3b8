//! Masks like the line's own gaps, at a density that suits training.

use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};

use crate::cube::{PixelKind, PixelMap};
use crate::solver::scene::grid::{Grid, square};

/// Copies are added until about this share of a plot is covered. More teaches more for each step,
/// and makes gaps that the line does not have where copies touch.
const COVER: f64 = 0.1;
/// How many of the line's gap pixels are copied from, and how far around each.
const ANCHORS: usize = 128;
const REACH: i32 = 128;
/// Places that are tried for each copy.
const PLACINGS: usize = 16;

/// Where this share of the pixels touch a gap, it is scattered damage, whose copies are thinned.
const CROWDED: f64 = 0.6;

pub struct Masks {
    /// The gaps around each anchor, as offsets from it.
    shapes: Vec<Vec<[i16; 2]>>,
}

impl Masks {
    pub fn new(line: &PixelMap, rng: &mut impl Rng) -> Self {
        let (lines, samples) = line.dim();
        let anchors = ndarray::indices(line.dim())
            .into_iter()
            .filter(|&(y, x)| line.get(y, x) == PixelKind::Gap);
        let shape = |(line_at, sample_at): (usize, usize)| {
            // The line wraps around, so that a copy from near its edge is as dense as any other.
            let wrap = |at: usize, by: i32, length: usize| {
                (at as i64 + i64::from(by)).rem_euclid(length as i64) as usize
            };
            let is_gap = |[y, x]: [i32; 2]| {
                line.get(wrap(line_at, y, lines), wrap(sample_at, x, samples)) == PixelKind::Gap
            };
            let window = square(REACH);
            window
                .filter(|&offset| is_gap(offset))
                .map(|offset| offset.map(|by| by as i16))
                .collect()
        };
        let mut shapes: Vec<Vec<[i16; 2]>> =
            anchors.choose_multiple(rng, ANCHORS).into_iter().map(shape).collect();
        shapes.iter_mut().for_each(|shape| thin(shape, rng));
        Self { shapes }
    }

    /// Clears the pixels of `known` that lie under shifted copies of the gaps. Each goes where it
    /// touches the least of what is unknown already: merged gaps are wider than the line's own,
    /// and their errors would rule both training and its check.
    pub fn hide(&self, grid: Grid, transposed: bool, known: &mut [bool], rng: &mut impl Rng) {
        let mut covered = 0;
        let enough = 0.7 * COVER * grid.pixels() as f64;
        // A copy can miss the grid, so their number is bounded too.
        for _ in 0..grid.pixels() {
            if self.shapes.is_empty() || covered as f64 >= enough {
                break;
            }
            let touches = |&pixel: &usize| {
                square(1).filter_map(grid.steps_from(pixel)).any(|near| !known[near])
            };
            let placings = (0..PLACINGS).map(|_| {
                let pixels = self.copy(grid, transposed, rng);
                let touching = pixels.iter().filter(|pixel| touches(pixel)).count();
                ((touching + 1) as f64 / (pixels.len() + 1) as f64, pixels)
            });
            let best = placings.min_by(|a, b| a.0.total_cmp(&b.0));
            for pixel in best.into_iter().flat_map(|(_, pixels)| pixels) {
                (known[pixel], covered) = (false, covered + 1);
            }
        }
    }

    /// The pixels under one of the shapes, at a random place.
    fn copy(&self, grid: Grid, transposed: bool, rng: &mut impl Rng) -> Vec<usize> {
        let step = grid.steps_from(rng.random_range(0..grid.pixels()));
        let offset = |&[y, x]: &[i16; 2]| if transposed { [x, y] } else { [y, x] }.map(i32::from);
        self.shapes.choose(rng).into_iter().flatten().map(offset).filter_map(step).collect()
    }
}

/// A whole copy of dense, scattered damage would double its density. So where most pixels touch a
/// gap, only some are kept, and those that lie deep in a gap.
fn thin(shape: &mut Vec<[i16; 2]>, rng: &mut impl Rng) {
    let side = 2 * REACH as usize + 3;
    let place = |[y, x]: [i16; 2]| {
        (i32::from(y) + REACH + 1) as usize * side + (i32::from(x) + REACH + 1) as usize
    };
    let mut gaps_near = vec![0usize; side * side];
    for &[y, x] in shape.iter() {
        let around = square(1);
        around
            .for_each(|[down, across]| gaps_near[place([y + down as i16, x + across as i16])] += 1);
    }
    let area = gaps_near.len() as f64;
    if gaps_near.iter().filter(|&&count| count > 0).count() as f64 > CROWDED * area {
        let kept = (COVER * area / shape.len() as f64).min(1.0);
        shape.retain(|&offset| gaps_near[place(offset)] == 9 || rng.random_bool(kept));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::stream;

    fn hidden(
        is_gap: impl FnMut(&(usize, usize)) -> bool,
        transposed: bool,
    ) -> ndarray::Array2<bool> {
        let (mut line, rng) = (PixelMap::new(600, 200), &mut stream(0, "test", 0));
        let gaps = ndarray::indices(line.dim()).into_iter().filter(is_gap);
        gaps.for_each(|(y, x)| line.set(y, x, PixelKind::Gap));
        let mut known = vec![true; 100 * 100];
        Masks::new(&line, rng).hide(Grid { lines: 100, samples: 100 }, transposed, &mut known, rng);
        ndarray::Array2::from_shape_vec((100, 100), known).unwrap().mapv(|known| !known)
    }

    #[test]
    fn copies_seldom_merge_with_the_gaps_that_are_there() {
        let (mut line, rng) = (PixelMap::new(600, 200), &mut stream(0, "test", 0));
        let gaps = ndarray::indices(line.dim()).into_iter().filter(|at| at.0 % 10 == 0);
        gaps.for_each(|(y, x)| line.set(y, x, PixelKind::Gap));
        let masks = Masks::new(&line, rng);
        for _ in 0..20 {
            let mut known: Vec<bool> = (0..100 * 100).map(|at| at / 100 % 10 != 5).collect();
            masks.hide(Grid { lines: 100, samples: 100 }, false, &mut known, rng);
            assert!((0..99).all(|y| known[100 * y] || known[100 * y + 100]));
            assert_eq!(known.iter().filter(|known| !**known).count(), 2000);
        }
    }

    #[test]
    fn rare_frames_stay_whole_and_dense_specks_are_thinned_to_about_a_tenth() {
        let share = |mask: &ndarray::Array2<bool>| {
            mask.iter().filter(|&&hidden| hidden).count() as f64 / 1e4
        };
        for (transposed, axis) in [(false, 0), (true, 1)] {
            let frames = hidden(|at| at.0 == 300, transposed);
            assert!((0.05..0.15).contains(&share(&frames)));
            assert!(
                frames
                    .axis_iter(ndarray::Axis(axis))
                    .all(|frame| frame.iter().all(|&it| it == frame[0]))
            );
        }
        let mut rng = stream(1, "test", 0);
        assert!((0.07..0.13).contains(&share(&hidden(|_| rng.random_bool(0.3), false))));
    }
}
