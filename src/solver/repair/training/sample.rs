//! The large sample: cells of the line, each kept in the workspace as a few images.
//!
//! Every third cell gives up its last lines, which training never sees. Which those are depends on
//! a cell's place alone, so they stay unseen when a saved model is checked on the same line.

use ndarray::{Array2, Axis, s};
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::effort::CROP;
use crate::cube::{Mask, PixelKind, Region, Result, Tile, stream};
use crate::solver::core::workspace::{Cell, Workspace, load, store};
use crate::solver::scene::grid::Grid;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::point::GUIDE;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::Settings;

/// The least side of a cell, on a line that is large enough.
pub const CELL: usize = 2 * CROP;
/// Random mixtures of all that the guide leaves out, scaled to its energy. With them the loss is
/// that of all bands.
pub const PROBES: usize = 4;
const HELD_OUT_LINES: usize = 32;
const MOST_HELD_OUT: usize = 24;

/// What the workspace holds.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DeepSample {
    /// The key of each plot that is trained on, and its number of usable pixels.
    pub training: Vec<(usize, usize)>,
    pub held_out: Vec<usize>,
    /// The root mean square difference of adjacent pixels, in each image of the guide.
    pub usual_detail: [f32; GUIDE],
    /// The root mean square of each of those images.
    pub deviation: [f32; GUIDE],
}

/// A part of a cell. Its images are indexed `[pixel, channel]`.
#[derive(Serialize, Deserialize)]
pub struct CellPart {
    pub grid: Grid,
    pub measured: Vec<bool>,
    /// Measured or a gap.
    pub present: Vec<bool>,
    pub usable: Vec<bool>,
    /// The guide, and then the probes.
    pub guide: Array2<f32>,
    /// With `--denoise`, the coefficients with unit noise.
    pub signal: Option<Array2<f32>>,
}

/// A held-out part in all bands.
type Spectral = (ndarray::Array3<f32>, Mask, Array2<PixelKind>, Option<Array2<bool>>);

impl DeepSample {
    /// Reads one cell at a time. A job with a saved model keeps only what is held out.
    pub fn gather(
        workspace: &dyn Workspace,
        subspace: &Subspace,
        settings: &Settings,
    ) -> Result<Self> {
        let mut sample = Self::default();
        let mut sums = Sums::default();
        let mut held_bytes = 0;
        let holds_out = |region: &Region| {
            let (lines, samples) = region.dim();
            let place = (region.lines.start + lines / 2) / lines
                + (region.samples.start + samples / 2) / samples;
            lines >= 2 * HELD_OUT_LINES && place.is_multiple_of(3)
        };
        let cells = workspace.cells();
        let candidates: Vec<usize> =
            (0..cells.len()).filter(|&index| holds_out(&cells[index])).collect();
        let checked: Vec<usize> = candidates
            .iter()
            .copied()
            .step_by(candidates.len().div_ceil(MOST_HELD_OUT).max(1))
            .collect();
        for index in
            (0..cells.len()).filter(|index| !settings.saved_model || checked.contains(index))
        {
            let cell = workspace.read(index)?;
            let rng = &mut stream(settings.seed, "probes", index as u64);
            let lines = cell.tile.shape().lines;
            let cut = if holds_out(&cells[index]) { lines - HELD_OUT_LINES } else { lines };
            if !settings.saved_model {
                let plot = CellPart::new(&cell.lines(0..cut), subspace, rng);
                sums.add(&plot);
                sample.training.push((index, plot.usable.iter().filter(|&&usable| usable).count()));
                store(workspace, &format!("sample/{index}"), &plot)?;
            }
            if checked.contains(&index) && held_bytes < settings.fast.sample.megabytes << 20 {
                let Cell { tile, duplicates } = cell.lines(cut..lines);
                held_bytes += tile.values.len() * size_of::<f32>();
                let spectral: Spectral = (tile.values, tile.missing, tile.pixels, duplicates);
                store(workspace, &format!("sample/held-out-{index}"), &spectral)?;
                sample.held_out.push(index);
            }
        }
        sample.training.retain(|plot| plot.1 > 0);
        [sample.usual_detail, sample.deviation] = sums.roots();
        Ok(sample)
    }

    pub fn usable_pixels(&self) -> usize {
        self.training.iter().map(|plot| plot.1).sum()
    }

    pub fn plot(workspace: &dyn Workspace, key: usize) -> Result<CellPart> {
        load(workspace, &format!("sample/{key}"))
    }

    pub fn held_out(&self, workspace: &dyn Workspace) -> Result<Vec<Cell>> {
        let cell = |key: &usize| {
            let (values, missing, pixels, duplicates): Spectral =
                load(workspace, &format!("sample/held-out-{key}"))?;
            Ok(Cell {
                tile: Tile { region: missing.shape().region(), values, missing, pixels },
                duplicates,
            })
        };
        self.held_out.iter().map(cell).collect()
    }
}

impl CellPart {
    pub fn new(cell: &Cell, subspace: &Subspace, rng: &mut impl Rng) -> Self {
        let Patch { damage, spectra, usable } =
            subspace.patch(&cell.tile, cell.duplicates.as_ref());
        let grid = damage.grid;
        let synthesis = &subspace.guide.synthesis;
        let scales = &subspace.bands.scale;
        let length = subspace.guide_unit() * (PROBES as f64).sqrt();
        let sign = |(band, _): (usize, usize)| {
            (f64::from(if rng.random() { scales[band] } else { -scales[band] }) / length) as f32
        };
        let mixtures = Array2::from_shape_fn((scales.len(), PROBES), sign);

        let leading = subspace.guide.coefficients(spectra.matrix());
        let probes = (&spectra.matrix() - &subspace.mean).dot(&mixtures)
            - leading.dot(&synthesis.t().dot(&mixtures));
        let mut guide = Array2::zeros((grid.pixels(), GUIDE + PROBES));
        for (row, &pixel) in spectra.pixels.iter().enumerate() {
            guide.slice_mut(s![pixel, ..GUIDE]).assign(&leading.row(row));
            guide.slice_mut(s![pixel, GUIDE..]).assign(&probes.row(row));
        }
        Self {
            grid,
            measured: damage.measured(),
            present: cell.tile.pixels.iter().map(|kind| kind.is_repaired()).collect(),
            usable,
            guide,
            signal: subspace.signal.as_ref().map(|signal| signal.projection.image(&spectra, grid)),
        }
    }
}

/// Over pairs of adjacent usable pixels: the squares of their differences, and of the first.
#[derive(Default)]
struct Sums {
    squares: [[f64; GUIDE]; 2],
    pairs: usize,
}

impl Sums {
    fn add(&mut self, plot: &CellPart) {
        let at = |pixel: usize| plot.guide.index_axis(Axis(0), pixel);
        for pixel in (0..plot.grid.pixels()).filter(|&pixel| plot.usable[pixel]) {
            let next = [[0, 1], [1, 0]].map(plot.grid.steps_from(pixel));
            for other in next.into_iter().flatten().filter(|&other| plot.usable[other]) {
                for (channel, (here, there)) in
                    at(pixel).iter().zip(at(other)).take(GUIDE).enumerate()
                {
                    self.squares[0][channel] += f64::from(here - there).powi(2);
                    self.squares[1][channel] += f64::from(*here).powi(2);
                }
                self.pairs += 1;
            }
        }
    }

    fn roots(&self) -> [[f32; GUIDE]; 2] {
        self.squares
            .map(|sums| sums.map(|sum| ((sum / self.pairs.max(1) as f64).sqrt() as f32).max(1e-6)))
    }
}
