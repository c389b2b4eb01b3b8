//! Hides measured pixels under copies of the line's own gaps, to train on and to check against.

use ndarray::{Array2, Axis};
use rand::Rng;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::steering::Gaps;
use crate::cube::{PixelKind, PixelMap};
use crate::solver::scene::damage::Holds;
use crate::solver::scene::grid::Grid;
use crate::solver::scene::patch::{Patch, usable_places};
use crate::solver::settings::fast::GapSettings;

/// How many of the line's gap pixels are kept as places to copy from.
const ANCHORS: usize = 1024;
/// A holdout covers a square of this side: many small ones see more ground than a few large ones.
const SIDE: usize = 40;
/// Small gaps are copied into a holdout again and again, until about this many pixels are hidden.
const LEAST_HIDDEN: usize = 32;
/// Holdouts stop once each usable pixel has been hidden this often on average.
const MOST_REPEATS: usize = 3;

/// A square of a patch, with some pixels hidden.
pub struct Holdout<'a> {
    pub patch: &'a Patch,
    /// The patch's place in the sample.
    pub index: usize,
    /// For each pixel of the square, that of the patch.
    pub pixels: Vec<usize>,
    /// The real gaps and the hidden pixels together.
    pub gaps: Gaps,
    /// Which of the stencils have a truth.
    pub hidden: Vec<usize>,
}

impl<'a> Holdout<'a> {
    /// A square around one of `places`, in which `hide` clears the pixels that are to be unknown.
    pub fn new(
        patches: &'a [Patch],
        (index, centre): (usize, usize),
        settings: &GapSettings,
        hide: impl FnOnce(Grid, &mut [bool]),
    ) -> Self {
        let patch = &patches[index];
        let (grid, pixels) = patch.damage.grid.square_around(centre, SIDE);
        let holds = |at: usize| patch.damage.holds[pixels[at]];
        let mut known: Vec<bool> = (0..pixels.len()).map(|at| holds(at).is_measured()).collect();
        hide(grid, &mut known);
        let targets = (0..pixels.len()).filter(|&at| !known[at] && holds(at) != Holds::Absent);
        let gaps = Gaps::new(targets, grid, known.clone(), settings);
        let has_truth = |&stencil: &usize| patch.usable[pixels[gaps.stencils[stencil].pixel]];
        let hidden = (0..gaps.stencils.len()).filter(has_truth).collect();
        Self { patch, index, pixels, gaps, hidden }
    }

    /// The square, cut from its own among the patches' images.
    pub fn cut(&self, images: &[Array2<f32>]) -> Array2<f32> {
        images[self.index].select(Axis(0), &self.pixels)
    }
}

/// The line's gaps, as shapes to hide pixels under.
pub struct GapShapes<'a> {
    line: &'a PixelMap,
    anchors: Vec<(usize, usize)>,
}

impl<'a> GapShapes<'a> {
    pub fn new(line: &'a PixelMap, rng: &mut impl Rng) -> Self {
        let is_gap = |&(y, x): &(usize, usize)| line.get(y, x) == PixelKind::Gap;
        let anchors =
            ndarray::indices(line.dim()).into_iter().filter(is_gap).choose_multiple(rng, ANCHORS);
        Self { line, anchors }
    }

    /// Clears the pixels of `known` that lie under a shifted copy of the gaps, or under several
    /// where they are small.
    pub fn hide(&self, grid: Grid, known: &mut [bool], rng: &mut impl Rng) {
        let (lines, samples) = self.line.dim();
        let is_gap =
            |y: usize, x: usize| y < lines && x < samples && self.line.get(y, x) == PixelKind::Gap;
        let enough = LEAST_HIDDEN * grid.pixels() / SIDE.pow(2);
        let mut covered = 0;
        while let Some(anchor) = self.anchors.choose(rng).filter(|_| covered <= enough) {
            let (top, side) = grid.position(rng.random_range(0..grid.pixels()));
            for (pixel, known) in known.iter_mut().enumerate() {
                let (y, x) = grid.position(pixel);
                if is_gap((anchor.0 + y).wrapping_sub(top), (anchor.1 + x).wrapping_sub(side)) {
                    (*known, covered) = (false, covered + 1);
                }
            }
        }
    }
}

/// Holdouts that hide about `count` pixels in all.
pub fn holdouts<'a>(
    patches: &'a [Patch],
    line: &PixelMap,
    count: usize,
    settings: &GapSettings,
    rng: &mut impl Rng,
) -> Vec<Holdout<'a>> {
    let (shapes, places) = (GapShapes::new(line, rng), usable_places(patches));
    let mut left =
        if shapes.anchors.is_empty() { 0 } else { count.min(MOST_REPEATS * places.len()) };
    let mut holdouts = Vec::new();
    while let Some(&place) = places.choose(rng).filter(|_| left > 0) {
        let holdout =
            Holdout::new(patches, place, settings, |grid, known| shapes.hide(grid, known, rng));
        // One that hides next to nothing counts all the same, so that this ends.
        left = left.saturating_sub(holdout.hidden.len().max(LEAST_HIDDEN));
        holdouts.extend((!holdout.hidden.is_empty()).then_some(holdout));
    }
    holdouts
}
