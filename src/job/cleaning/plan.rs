//! What the survey learns of a line's undeclared damage, and what each tile then gets.

use ndarray::Axis;
use serde::{Deserialize, Serialize};

use super::bands::RedundantBands;
use super::ceiling::stuck_elements;
use super::estimate::Estimator;
use super::findings::{BandFigures, Findings};
use super::sensor::SensorGrid;
use super::stripes::Stripes;
use crate::cube::{Error, Mask, Region, Result, Tile};
use crate::job::source::Source;
use crate::job::spec::Config;
use crate::solver::{self, FlatField, Gatherer, Inspection, Screen, Strictness};

/// A look at a line reads about so many samples, in at least so many frames and in so many runs.
const LOOK_SAMPLES: usize = 1 << 23;
const LEAST_FRAMES: usize = 24;
const RUNS: usize = 8;
/// Of a wider detector it sees the middle.
const MOST_COLUMNS: usize = 1536;

/// Some frames of a line, as it came.
pub struct FirstLook {
    grid: SensorGrid,
    frames: Vec<Tile>,
    pub redundant: RedundantBands,
    /// Elements that are stuck at the level of `--saturation`, as one frame of the sensor.
    pub stuck: Option<Mask>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cleaning {
    pub stripes: Stripes,
    /// None if the line has too few bands or pixels.
    screen: Option<Screen>,
    /// With `--outliers`, its threshold.
    threshold: Option<f32>,
    pub redundant: RedundantBands,
    pub findings: Findings,
}

impl FirstLook {
    /// From then on `source` leaves the redundant bands out of its usable ones.
    pub fn take(source: &mut Source) -> Result<Self> {
        let grid = SensorGrid::of(source)?;
        let frames = Self::frames(source, &grid, 1.0, 0.5)?;
        let redundant = RedundantBands::find(&frames, &source.usable_bands());
        source.disregard_bands(redundant.all());
        let mut look = Self { grid, frames, redundant, stuck: None };
        if let Some(level) = source.saturation() {
            let whole = |lines| Region { lines, samples: 0..look.grid.columns };
            look.stuck = match look.grid.columns > MOST_COLUMNS {
                false => stuck_elements(&look.frames, level, source.elements()),
                true => {
                    let runs = look.grid.spread(LEAST_FRAMES, RUNS, 0.5).into_iter();
                    let frames: Result<Vec<_>> =
                        runs.map(|run| look.grid.read(source, whole(run))).collect();
                    stuck_elements(&frames?, level, source.elements())
                }
            };
        }
        Ok(look)
    }

    /// Keeps only what was found.
    pub fn without_frames(self) -> Self {
        Self { frames: Vec::new(), ..self }
    }

    /// Reads the frames again, once more of the source's damage is known.
    pub fn refresh(&mut self, source: &Source) -> Result<()> {
        self.frames = Self::frames(source, &self.grid, 1.0, 0.5)?;
        Ok(())
    }

    /// A multiple `size` of the usual sample. `phase` moves it along the track.
    pub(super) fn frames(
        source: &Source,
        grid: &SensorGrid,
        size: f64,
        phase: f64,
    ) -> Result<Vec<Tile>> {
        let first = grid.columns.saturating_sub(MOST_COLUMNS) / 2;
        let columns = first..grid.columns.min(first + MOST_COLUMNS);
        let usual =
            (LOOK_SAMPLES / (columns.len() * source.metadata().shape.bands)).max(LEAST_FRAMES);
        let [count, runs] = [usual, RUNS].map(|usual| (size * usual as f64).ceil() as usize);
        (grid.spread(count, runs, phase).into_iter())
            .map(|lines| grid.read(source, Region { lines, samples: columns.clone() }))
            .collect()
    }
}

impl Cleaning {
    pub fn learn(
        FirstLook { grid, frames, redundant, .. }: FirstLook,
        source: &Source,
        config: &Config,
        check_cancelled: &dyn Fn() -> Result<()>,
    ) -> Result<Self> {
        let (clean, bands) = (&config.clean, source.usable_bands());
        let threshold = clean.outliers.then_some(clean.outlier_threshold as f32);
        let stripes = Stripes { field: given_field(source, &grid)?, line_offsets: None };
        let mut cleaning = Self { stripes, threshold, redundant, ..Self::default() };
        solver::guarded(|| {
            cleaning.screen = Screen::learn(&frames, &bands, Strictness::Gross);
            let before = cleaning.inspect(frames, source);
            let was_estimated =
                clean.destripe && cleaning.destripe(source, &grid, config, check_cancelled)?;
            let mut after = before.clone();
            if clean.outliers || !cleaning.stripes.is_empty() {
                check_cancelled()?;
                // Other frames than the stripes were estimated from, where the line has others.
                let mut frames = FirstLook::frames(source, &grid, 2.0, 1.0)?;
                frames.iter_mut().for_each(|tile| cleaning.stripes.correct_tile(tile, None));
                cleaning.screen = Screen::learn(&frames, &bands, cleaning.strictness());
                after = cleaning.inspect(frames, source);
            }
            cleaning.findings =
                Findings::new(&cleaning.stripes, before, after, config, was_estimated);
            Ok(())
        })?;
        Ok(cleaning)
    }

    /// Destripes a tile of the image, and makes its outliers missing.
    pub fn prepare(&self, source: &Source, tile: &mut Tile) -> Result<()> {
        if !self.stripes.is_empty() {
            self.stripes.correct_tile(tile, source.lookup(&tile.region.window(1))?.as_ref());
        }
        if let Some(screen) = &self.screen {
            screen.remove_outliers(tile, self.strictness());
        }
        Ok(())
    }

    fn strictness(&self) -> Strictness {
        self.threshold.map_or(Strictness::Gross, Strictness::Above)
    }

    fn inspect(&self, frames: Vec<Tile>, source: &Source) -> Option<BandFigures> {
        let screen = self.screen.as_ref()?;
        let count = frames.iter().map(|tile| tile.shape().lines).sum();
        let mut gatherer =
            Gatherer::new(screen, self.strictness(), count, frames.first()?.shape().samples);
        frames.into_iter().for_each(|tile| gatherer.add(tile));
        let found = Inspection::of(gatherer.finish())?;
        Some(BandFigures::new(&found, screen.bands(), source.metadata().shape.bands))
    }

    /// Adds the line's own stripes to those given. False if it is too small for that.
    fn destripe(
        &mut self,
        source: &Source,
        grid: &SensorGrid,
        config: &Config,
        check_cancelled: &dyn Fn() -> Result<()>,
    ) -> Result<bool> {
        let Some(screen) = &self.screen else { return Ok(false) };
        let megabytes = config.clean.sample_megabytes;
        let lines = vec![(source, grid, &self.stripes)];
        let mut offsets = Estimator { lines, screen, megabytes, check_cancelled }.line_offsets()?;
        offsets.iter_mut().for_each(|offsets| self.redundant.repeat(offsets, Axis(1)));
        self.stripes.line_offsets = offsets;
        let lines = vec![(source, grid, &self.stripes)];
        let Some(mut own) = Estimator { lines, screen, megabytes, check_cancelled }.flat_field()?
        else {
            return Ok(false);
        };
        [&mut own.gains, &mut own.offsets]
            .into_iter()
            .for_each(|it| self.redundant.repeat(it, Axis(0)));
        if own.changed() > 0 {
            self.stripes.field = Some(match self.stripes.field.take() {
                Some(given) => given.then(&own),
                None => own,
            });
        }
        Ok(true)
    }
}

/// The part of `--flat-field` that the line's columns use.
fn given_field(source: &Source, grid: &SensorGrid) -> Result<Option<FlatField>> {
    let Some(FlatField { gains, offsets }) = source.flat_field() else { return Ok(None) };
    if gains.ncols() < grid.columns {
        return Err(Error::refused(format!(
            "--glt names sensor column {}, but the flat field has {} columns",
            grid.columns,
            gains.ncols()
        )));
    }
    let used = ndarray::s![.., ..grid.columns];
    Ok(Some(FlatField {
        gains: gains.slice(used).to_owned(),
        offsets: offsets.slice(used).to_owned(),
    }))
}
