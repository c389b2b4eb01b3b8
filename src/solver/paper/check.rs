//! The self-check of the paper's methods and its comparators: the method itself is run on a few
//! squares of the sample, with more of the line's damage on them.

use rand::Rng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};

use super::{PaperSolver, SigmaFactors};
use crate::cube::{Fill, Flag, PixelKind, Region, Result, Tile};
use crate::solver::core::device::Device;
use crate::solver::core::engine::{Engine, TileTask};
use crate::solver::repair::gaps::holdout::GapShapes;
use crate::solver::repair::tally::{Calibration, Hidden, Tally, interpolation};
use crate::solver::scene::grid::Grid;
use crate::solver::scene::patch::{Patch, usable_places};
use crate::solver::scene::sample::Sample;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::Settings;

/// Each square costs as much as a tile.
const MOST_SQUARES: usize = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct PaperCheck {
    pub elements: Calibration,
    pub gaps: Calibration,
}

/// A square of a patch, with some samples hidden.
struct Square<'a> {
    patch: &'a Patch,
    /// For each of its pixels, that of the patch.
    pixels: Vec<usize>,
    tile: Tile,
    /// How many pixels have lost something.
    hidden: usize,
}

impl PaperCheck {
    pub fn run(
        sample: &Sample,
        patches: &[Patch],
        subspace: &Subspace,
        settings: &Settings,
        rng: &mut impl Rng,
        device: Device,
    ) -> Result<Self> {
        let shapes = GapShapes::new(&sample.pixels, rng);
        let places = usable_places(patches);
        let (pitch, overlap) = settings.method.tile_size();
        let side = pitch + 2 * overlap;
        let mut squares = Vec::new();
        let mut hidden = 0;
        for _ in 0..places.len().div_ceil(side * side).min(MOST_SQUARES) {
            let Some(&(index, centre)) =
                places.choose(rng).filter(|_| hidden < settings.fast.check.pixels)
            else {
                break;
            };
            let square = Square::new(
                &sample.patches[index],
                &patches[index],
                (centre, side),
                subspace,
                &shapes,
                rng,
            );
            hidden += square.hidden;
            squares.extend((square.hidden > 0).then_some(square));
        }
        let tasks: Vec<_> = (squares.iter().zip(0..))
            .map(|(it, index)| TileTask {
                tile: &it.tile,
                wanted: it.tile.region.clone(),
                index: !index,
            })
            .collect();
        let method =
            PaperSolver { scene: subspace.into(), settings, factors: Self::default().factors() };
        let mut tallies = [Tally::default(), Tally::default()];
        let together = if device == Device::Cpu { 1 } else { MOST_SQUARES };
        for (squares, tasks) in squares.chunks(together).zip(tasks.chunks(together)) {
            for (square, (repair, _)) in
                squares.iter().zip(method.solve(tasks, &Engine::of(device), None)?)
            {
                for fill in &repair.fills {
                    let tally = &mut tallies[usize::from(fill.flag == Flag::FromNeighbours)];
                    square.score(fill, subspace, settings.denoise, tally);
                }
            }
        }
        let [elements, gaps] = tallies.map(Tally::finish);
        Ok(Self { elements, gaps })
    }

    /// These methods' own standard deviations err high, so where nothing was checked they stand.
    pub fn factors(&self) -> SigmaFactors {
        let factor = |found: &Calibration| found.verified.map_or(1.0, |_| found.factor);
        SigmaFactors { elements: factor(&self.elements), gaps: factor(&self.gaps) }
    }
}

impl<'a> Square<'a> {
    /// Hides pixels under a copy of the line's gaps, and bands under a copy of its own missing ones.
    fn new(
        whole: &Tile,
        patch: &'a Patch,
        (centre, side): (usize, usize),
        subspace: &Subspace,
        shapes: &GapShapes,
        rng: &mut impl Rng,
    ) -> Self {
        let (grid, pixels) = patch.damage.grid.square_around(centre, side);
        let (top, left) = patch.damage.grid.position(pixels[0]);
        let mut tile = whole
            .crop(&Region { lines: top..top + grid.lines, samples: left..left + grid.samples });
        let mut known = vec![true; grid.pixels()];
        shapes.hide(grid, &mut known, rng);
        let shift = rng.random_range(1..grid.samples.max(2));
        let every_band = Vec::from_iter(0..subspace.bands.count());
        let mut hidden = 0;
        for pixel in (0..grid.pixels()).filter(|&at| patch.damage.holds[pixels[at]].is_measured()) {
            let (line, sample) = grid.position(pixel);
            let copied =
                patch.damage.lacking(pixels[line * grid.samples + (sample + shift) % grid.samples]);
            let bands = if known[pixel] { copied } else { &every_band };
            for &band in bands {
                tile.missing.insert(line, subspace.bands.index[band], sample);
                tile.values[[line, subspace.bands.index[band], sample]] = 0.0;
            }
            if !known[pixel] {
                tile.pixels[[line, sample]] = PixelKind::Gap;
            }
            hidden += usize::from(!bands.is_empty());
        }
        Self { patch, pixels, tile, hidden }
    }

    /// Adds a fill to `tally`, if it is that of a hidden sample.
    fn score(&self, fill: &Fill, subspace: &Subspace, denoised: bool, tally: &mut Tally) {
        let grid = Grid::of(&self.tile);
        let bands = &subspace.bands;
        let (line, index, sample) = fill.index();
        let pixel = line * grid.samples + sample;
        let band = bands.index.partition_point(|&at| at < index);
        let original = self.pixels[pixel];
        if !self.patch.usable[original] || self.patch.damage.lacking(original).contains(&band) {
            return;
        }
        let value = |pixel: usize| self.patch.spectra.get(self.pixels[pixel])[band];
        let holds = |at: usize| {
            let (line, sample) = grid.position(at);
            self.patch.damage.holds[self.pixels[at]].is_measured()
                && !self.tile.missing.contains(line, index, sample)
        };
        // A hidden sample holds its noise, which a denoised fill does not stand for.
        let noise = if denoised { subspace.noise[band] } else { 0.0 };
        let hidden = Hidden {
            truth: value(pixel),
            fill: (fill.value - bands.centre[band]) / bands.scale[band],
            sigma: (fill.sigma / bands.scale[band]).hypot(noise),
            interpolated: interpolation(grid, pixel, holds)
                .iter()
                .map(|&(at, share)| share * value(at))
                .sum(),
        };
        tally.add(bands, band, hidden);
    }
}
