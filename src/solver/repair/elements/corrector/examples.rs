//! What the network for elements trains on: measured samples, hidden under real damage.

use ndarray::{Array2, Axis, concatenate};
use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::features::Surroundings;
use super::network::network_rows;
use crate::cube::Region;
use crate::solver::repair::elements::fill::Spread;
use crate::solver::repair::elements::holdout::{Filler, is_held_out};
use crate::solver::repair::training::effort::CROP;
use crate::solver::scene::damage::Damage;
use crate::solver::scene::grid::Grid;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::sample::Sample;

/// The most samples that are taken from one square.
pub const FROM_SQUARE: usize = 1024;

/// What examples are drawn from.
pub struct ExampleSource<'a> {
    pub sample: &'a Sample,
    pub patches: &'a [Patch],
    pub places: Vec<(usize, usize)>,
    /// The damage of those patches that have some.
    pub damaged: Vec<&'a Damage>,
    pub filler: Filler<'a>,
}

impl ExampleSource<'_> {
    /// Samples of one square, hidden under the damage of any patch. Each row holds what the network
    /// takes, the error of `fast` in its standard deviations, and that deviation in the cube's units.
    pub fn examples(&self, held_out: bool, rng: &mut ChaCha8Rng) -> Array2<f32> {
        let &(index, pixel) = self.places.choose(rng).expect("there are usable pixels");
        let (patch, donor) =
            (&self.patches[index], *self.damaged.choose(rng).expect("a patch is damaged"));
        let grid = patch.damage.grid;
        let square = Grid { lines: CROP.min(grid.lines), samples: CROP.min(grid.samples) };
        let (top, left) = grid.corner_around(pixel, square);
        let (down, across) = donor.grid.position(rng.random_range(0..donor.grid.pixels()));
        let Grid { lines, samples } = donor.grid;
        let holdout = self.filler.hold_out(
            (&self.sample.patches[index], patch),
            &Region { lines: top..top + square.lines, samples: left..left + square.samples },
            |y, x| donor.lacking((y + down) % lines * samples + (x + across) % samples),
            |pixel| patch.usable[pixel] && is_held_out(grid.position(pixel).0) == held_out,
        );

        let count = holdout.spreads.len();
        let mut chosen = rand::seq::index::sample(rng, count, FROM_SQUARE.min(count)).into_vec();
        chosen.retain(|&at| holdout.spreads[at].sigma > 0.0);
        chosen.sort_unstable();
        let subspace = self.filler.subspace;
        let target = |&at: &usize| {
            let Spread { pixel, band, sigma } = holdout.spreads[at];
            let error = holdout.spectra.get(pixel)[band] - holdout.truths[at];
            [error / sigma, sigma * subspace.bands.scale[band]]
        };
        let targets = Array2::from(chosen.iter().map(target).collect::<Vec<_>>());
        let spreads: Vec<Spread> = chosen.iter().map(|&at| holdout.spreads[at]).collect();
        let surroundings = Surroundings::new(&holdout.damage, &holdout.spectra, subspace);
        concatenate![Axis(1), network_rows(&surroundings, &spreads), targets]
    }
}
