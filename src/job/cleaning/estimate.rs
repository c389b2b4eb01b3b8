//! Estimates stripes from bounded samples of one line, or of several.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use ndarray::{Array2, s};

use super::first_look::FirstLook;
use super::sensor::SensorGrid;
use super::stripes::Stripes;
use crate::cube::{Error, Mask, Region, Result, Shape, Tile, lock};
use crate::job::source::Source;
use crate::job::spec::Config;
use crate::solver::{self, FlatField, FrameSample, Gatherer, LineCorrections, Screen, Strictness};
use crate::threads::{cores, side_by_side, thread_pool};

/// A wider detector is estimated in equal panels, so that memory does not follow its width.
const WIDEST_PANEL: usize = 768;
/// A sample has at least so many frames, in so many runs.
const LEAST_FRAMES: usize = 48;
const RUNS: usize = 32;
/// The most frames whose offsets are estimated together, and the fewest columns that they use.
const BLOCK_FRAMES: usize = 768;
const LEAST_COLUMNS: usize = 128;
/// Each takes a few times the memory of a sample.
const BLOCKS_AT_ONCE: usize = 2;
/// Samples that are read at once.
const READ_SAMPLES: usize = 1 << 23;
/// Only a spike that would move a column's mean matters here.
const STRICTNESS: Strictness = Strictness::Above(10.0);

/// Lines of one detector, each with the corrections that are already known.
pub struct Estimator<'a> {
    pub lines: Vec<(&'a Source, &'a SensorGrid, &'a Stripes)>,
    pub screen: &'a Screen,
    pub megabytes: usize,
    pub check_cancelled: &'a (dyn Fn() -> Result<()> + Sync),
}

/// Pools lines of one detector into the corrections of its elements, for `--flat-field`.
pub fn pooled_flat_field(sources: &[&Source], config: &Config) -> Result<FlatField> {
    let grids = sources.iter().map(|it| SensorGrid::of(it)).collect::<Result<Vec<_>>>()?;
    let mut frames = Vec::new();
    let mut bands = sources[0].usable_bands();
    for (source, grid) in sources.iter().zip(&grids) {
        frames.extend(FirstLook::frames(source, grid, 1.0 / sources.len() as f64, 0.5)?);
        let own = source.usable_bands();
        bands.retain(|band| own.contains(band));
    }
    let too_little = || Error::refused("the lines hold too few whole spectra for a flat field");
    let none = Stripes::default();
    let megabytes = config.clean.sample_megabytes;
    solver::guarded(|| {
        let screen = &Screen::learn(&frames, &bands, STRICTNESS).ok_or_else(too_little)?;
        let lines =
            sources.iter().zip(&grids).map(|(source, grid)| (*source, grid, &none)).collect();
        let estimator = Estimator { lines, screen, megabytes, check_cancelled: &|| Ok(()) };
        estimator.flat_field()?.ok_or_else(too_little)
    })
}

impl Estimator<'_> {
    /// None if no part of the detector has enough pixels.
    pub fn flat_field(&self) -> Result<Option<FlatField>> {
        let mut whole = None;
        let of_screen =
            |all: Vec<f64>| Vec::from_iter(self.screen.bands().iter().map(|&band| all[band]));
        let wavelengths = self.lines[0].0.metadata().nanometres().map(of_screen);
        for panel in equal_parts(self.columns(), WIDEST_PANEL) {
            let sample = self.spread_sample(panel.clone(), 1, 1.0)?;
            let Some(field) = FlatField::estimate(sample, wavelengths.as_deref())? else {
                continue;
            };
            let whole =
                whole.get_or_insert_with(|| FlatField::neutral(self.bands(), self.columns()));
            for (band, &number) in self.screen.bands().iter().enumerate() {
                whole.gains.slice_mut(s![number, panel.clone()]).assign(&field.gains.row(band));
                whole.offsets.slice_mut(s![number, panel.clone()]).assign(&field.offsets.row(band));
            }
        }
        Ok(whole)
    }

    /// The first line's. A long line is read through only if a sample of
    /// it shows stripes along lines.
    pub fn line_corrections(&self) -> Result<Option<LineCorrections>> {
        let frames = self.lines[0].1.frames;
        let columns = self.columns();
        let longest = (self.pixels() / LEAST_COLUMNS).clamp(LEAST_FRAMES, BLOCK_FRAMES);
        let step_for = |frames: usize| {
            (frames * columns).div_ceil(self.pixels()).min(columns.div_ceil(LEAST_COLUMNS))
        };
        // The sample has the columns that the blocks would have, so that it sees what they could mend.
        if frames * columns > self.pixels() {
            let step = step_for(frames.div_ceil(frames.div_ceil(longest)));
            if !LineCorrections::are_needed(self.spread_sample(0..columns, step, 0.5)?)? {
                return Ok(None);
            }
        }
        let all = Mutex::new(LineCorrections::neutral(frames, self.bands()));
        let pool = thread_pool(cores().min(BLOCKS_AT_ONCE))?;
        side_by_side(&pool, Vec::from_iter(equal_parts(frames, longest)), |block| {
            let step = step_for(block.len());
            let mut gatherer =
                Gatherer::new(self.screen, STRICTNESS, block.len(), columns.div_ceil(step));
            let region = Region { lines: block.clone(), samples: 0..columns };
            let found = solver::guarded(|| {
                self.gather(0, region, step, &mut gatherer)?;
                LineCorrections::estimate(gatherer.finish())
            })?;
            let mut all = lock(&all);
            for (at, &band) in self.screen.bands().iter().enumerate() {
                all.gains.slice_mut(s![block.clone(), band]).assign(&found.gains.column(at));
                all.offsets.slice_mut(s![block.clone(), band]).assign(&found.offsets.column(at));
            }
            Ok(())
        })?;
        Ok(Some(all.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }

    fn bands(&self) -> usize {
        self.lines[0].0.metadata().shape.bands
    }

    fn columns(&self) -> usize {
        self.lines.iter().map(|(_, grid, _)| grid.columns).max().unwrap_or(0)
    }

    /// How many a sample may hold.
    fn pixels(&self) -> usize {
        ((self.megabytes << 20) / (size_of::<f32>() * self.screen.bands().len())).max(1)
    }

    /// Every `step`th column of frames from all along every line, in a `share` of the room for a sample.
    fn spread_sample(&self, columns: Range<usize>, step: usize, share: f64) -> Result<FrameSample> {
        let width = columns.len().div_ceil(step);
        let frames = ((share * self.pixels() as f64) as usize / width).max(LEAST_FRAMES);
        let [each, runs] = [frames, RUNS].map(|count| count.div_ceil(self.lines.len()));
        let runs: Vec<_> =
            self.lines.iter().map(|(_, grid, _)| grid.spread(each, runs, 0.25)).collect();
        let frames = runs.iter().flatten().map(Range::len).sum();
        let mut gatherer = Gatherer::new(self.screen, STRICTNESS, frames, width);
        for (line, runs) in runs.into_iter().enumerate() {
            for lines in runs {
                self.gather(line, Region { lines, samples: columns.clone() }, step, &mut gatherer)?;
            }
        }
        Ok(gatherer.finish())
    }

    /// Adds every `step`th column of a region of one line's sensor.
    fn gather(
        &self,
        line: usize,
        region: Region,
        step: usize,
        gatherer: &mut Gatherer,
    ) -> Result<()> {
        let (source, grid, known) = self.lines[line];
        let height = (READ_SAMPLES / (region.samples.len() * self.bands())).max(8);
        for part in equal_parts(region.lines.len(), height) {
            (self.check_cancelled)()?;
            let lines = region.lines.start + part.start..region.lines.start + part.end;
            let mut tile = grid.read(source, Region { lines, samples: region.samples.clone() })?;
            known.correct_tile(&mut tile, None);
            gatherer.add(if step > 1 { thinned(&tile, step) } else { tile });
        }
        Ok(())
    }
}

/// The fewest parts of at most `most` that cover `length`.
fn equal_parts(length: usize, most: usize) -> impl Iterator<Item = Range<usize>> {
    let count = length.div_ceil(most);
    (0..count).map(move |part| part * length / count..(part + 1) * length / count)
}

/// Every `step`th column.
fn thinned(tile: &Tile, step: usize) -> Tile {
    let values = tile.values.slice(s![.., .., ..;step]).as_standard_layout().into_owned();
    let shape = Shape::from_dim(values.dim());
    let mut missing = Mask::empty(shape);
    for (line, band, sample) in tile.missing.iter().filter(|index| index.2 % step == 0) {
        missing.insert(line, band, sample / step);
    }
    let region = Region { lines: tile.region.lines.clone(), samples: 0..shape.samples };
    Tile { pixels: Array2::default(region.dim()), region, values, missing }
}
