//! Hides measured pixels under copies of the line's own gaps, to train on and to check against.

use ndarray::{Array2, Axis};
use rand::Rng;
use rand::distr::weighted::WeightedIndex;
use rand::seq::{IndexedRandom, IteratorRandom};

use super::steering::Gaps;
use crate::cube::{PixelKind, PixelMap};
use crate::solver::scene::damage::Holds;
use crate::solver::scene::grid::{Grid, square};
use crate::solver::scene::patch::{Patch, usable_places};
use crate::solver::scene::point::{difference, inner, points};
use crate::solver::settings::fast::GapSettings;

/// How many of the line's gap pixels are kept as places to copy from.
const ANCHORS: usize = 1024;
/// A holdout covers a square of this side: many small ones see more ground than a few large ones.
const SIDE: usize = 40;
/// One that is trained on is smaller still, so that most of it lies at the place that was chosen.
const TRAINING_SIDE: usize = 24;
/// Small gaps are copied into a holdout again and again, until about this many pixels are hidden.
const LEAST_HIDDEN: usize = 32;
/// Holdouts stop once each usable pixel has been hidden this often on average.
const MOST_REPEATS: usize = 3;

/// A square of a patch, with some pixels hidden.
pub struct GapHoldout<'a> {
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

impl<'a> GapHoldout<'a> {
    /// A square around one of `places`, in which `hide` clears the pixels that are to be unknown.
    pub fn new(
        patches: &'a [Patch],
        place: (usize, usize),
        settings: &GapSettings,
        hide: impl FnOnce(Grid, &mut [bool]),
    ) -> Self {
        Self::with_side(patches, place, SIDE, settings, hide)
    }

    fn with_side(
        patches: &'a [Patch],
        (index, centre): (usize, usize),
        side: usize,
        settings: &GapSettings,
        hide: impl FnOnce(Grid, &mut [bool]),
    ) -> Self {
        let patch = &patches[index];
        let (grid, pixels) = patch.damage.grid.square_around(centre, side);
        let holds = |at: usize| patch.damage.holds[pixels[at]];
        let mut known: Vec<bool> = (0..pixels.len()).map(|at| holds(at).is_measured()).collect();
        hide(grid, &mut known);
        let targets = (0..pixels.len()).filter(|&at| !known[at] && holds(at) != Holds::Absent);
        let gaps = Gaps::new(targets, grid, known.clone(), settings);
        let has_truth = |&stencil: &usize| patch.usable[pixels[gaps.stencils[stencil].pixel]];
        let hidden = (0..gaps.stencils.len()).filter(has_truth).collect();
        Self { patch, index, pixels, gaps, hidden }
    }

    /// Scores only the hidden pixels that have sources on every side, and lie `margin` inside the
    /// square. A tile's overlap gives a real gap as much.
    pub fn keep_surrounded(&mut self, margin: i32) {
        self.hidden.retain(|&index| {
            let stencil = &self.gaps.stencils[index];
            [[1, 0], [-1, 0], [0, 1], [0, -1]].into_iter().all(|[y, x]| {
                self.gaps.grid.steps_from(stencil.pixel)([margin * y, margin * x]).is_some()
                    && stencil.offsets().iter().any(|at| at[0] * y + at[1] * x > 0)
            })
        });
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
        self.hide_from(None, LEAST_HIDDEN * grid.pixels() / SIDE.pow(2), grid, known, rng);
    }

    /// Copies until more than `enough` pixels are covered, the `first` of them if it is given.
    fn hide_from(
        &self,
        mut first: Option<(usize, usize)>,
        enough: usize,
        grid: Grid,
        known: &mut [bool],
        rng: &mut impl Rng,
    ) {
        let (lines, samples) = self.line.dim();
        let is_gap =
            |y: usize, x: usize| y < lines && x < samples && self.line.get(y, x) == PixelKind::Gap;
        let mut covered = 0;
        while let Some(anchor) = self.anchors.choose(rng).filter(|_| covered <= enough) {
            let anywhere = || grid.position(rng.random_range(0..grid.pixels()));
            let (top, side) = first.take().unwrap_or_else(anywhere);
            for (pixel, known) in known.iter_mut().enumerate() {
                let (y, x) = grid.position(pixel);
                if is_gap((anchor.0 + y).wrapping_sub(top), (anchor.1 + x).wrapping_sub(side)) {
                    (*known, covered) = (false, covered + 1);
                }
            }
        }
    }
}

/// Holdouts that hide about `count` pixels in all, anywhere alike.
pub fn holdouts<'a>(
    patches: &'a [Patch],
    line: &PixelMap,
    count: usize,
    settings: &GapSettings,
    rng: &mut impl Rng,
) -> Vec<GapHoldout<'a>> {
    let shapes = GapShapes::new(line, rng);
    let places = usable_places(patches);
    until_hidden(&shapes, count.min(MOST_REPEATS * places.len()), || {
        let place = *places.choose(rng).expect("there are places where pixels are to be hidden");
        GapHoldout::new(patches, place, settings, |grid, known| shapes.hide(grid, known, rng))
    })
}

/// The same, but a pixel is hidden the more often the more it differs from its neighbours in the
/// patches' `guides`. A few such places make up most of the error, and even draws would miss them.
pub fn training_holdouts<'a>(
    patches: &'a [Patch],
    guides: &[Array2<f32>],
    line: &PixelMap,
    settings: &GapSettings,
    rng: &mut impl Rng,
) -> Vec<GapHoldout<'a>> {
    let shapes = GapShapes::new(line, rng);
    let places = usable_places(patches);
    let contrast = |&(index, pixel): &(usize, usize)| {
        let patch = &patches[index];
        let guide = points(guides[index].view());
        let near = square(1).filter_map(patch.damage.grid.steps_from(pixel));
        let apart =
            near.filter(|&at| patch.usable[at]).map(|at| difference(&guide[at], &guide[pixel]));
        apart.map(|apart| f64::from(inner(&apart, &apart))).sum::<f64>().sqrt() + 1e-6
    };
    let Ok(by_contrast) = WeightedIndex::new(places.iter().map(contrast)) else {
        return Vec::new();
    };
    until_hidden(&shapes, settings.examples.min(MOST_REPEATS * places.len()), || {
        let place @ (index, pixel) = places[rng.sample(&by_contrast)];
        GapHoldout::with_side(patches, place, TRAINING_SIDE, settings, |grid, known| {
            let whole = patches[index].damage.grid;
            let (y, x) = whole.position(pixel);
            let (top, left) = whole.corner_around(pixel, grid);
            // A single line through it is enough.
            let enough = grid.lines.min(grid.samples) - 1;
            shapes.hide_from(Some((y - top, x - left)), enough, grid, known, rng);
        })
    })
}

fn until_hidden<'a>(
    shapes: &GapShapes,
    count: usize,
    mut next: impl FnMut() -> GapHoldout<'a>,
) -> Vec<GapHoldout<'a>> {
    let mut holdouts = Vec::new();
    let mut left = if shapes.anchors.is_empty() { 0 } else { count };
    while left > 0 {
        let holdout = next();
        // One that hides next to nothing counts all the same, so that this ends.
        left = left.saturating_sub(holdout.hidden.len().max(LEAST_HIDDEN));
        holdouts.extend((!holdout.hidden.is_empty()).then_some(holdout));
    }
    holdouts
}
