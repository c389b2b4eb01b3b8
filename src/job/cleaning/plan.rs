//! What the survey learns of a line's undeclared damage, and what each tile then gets.

use ndarray::Axis;
use serde::{Deserialize, Serialize};

use super::bands::RedundantBands;
use super::estimate::Estimator;
use super::findings::{BandFigures, Findings};
use super::first_look::FirstLook;
use super::sensor::SensorGrid;
use super::smile::{Desmiling, even_runs};
use super::stripes::Stripes;
use super::warnings;
use crate::cube::{Error, Result, Tile};
use crate::formats::BandLayer;
use crate::job::source::Source;
use crate::job::spec::Config;
use crate::solver::{
    self, Failure, FlatField, Gatherer, HealthWatch, Inspection, LineCorrections, Screen,
    Strictness,
};
use crate::threads::both;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Cleaning {
    pub stripes: Stripes,
    /// With `--desmile`, if the smile could be measured.
    pub desmiling: Option<Desmiling>,
    /// None if the line has too few bands or pixels.
    screen: Option<Screen>,
    /// With `--outliers`, its threshold.
    threshold: Option<f32>,
    pub redundant: RedundantBands,
    pub findings: Findings,
}

impl Cleaning {
    pub fn learn(
        FirstLook { grid, frames, redundant, .. }: FirstLook,
        source: &Source,
        config: &Config,
        check_cancelled: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<Self> {
        let clean = &config.clean;
        let bands = source.usable_bands();
        let threshold = clean.outliers.then_some(clean.outlier_threshold as f32);
        let stripes = Stripes { field: given_field(source, &grid)?, ..Stripes::default() };
        let mut cleaning = Self { stripes, threshold, redundant, ..Self::default() };
        solver::guarded(|| {
            cleaning.screen = Screen::learn(&frames, &bands, Strictness::Gross);
            // A whole line's search has had its say already.
            let failures = if config.damage.detect_elements {
                Vec::new()
            } else {
                failures_in(&frames, &bands)?
            };
            let (destriped, before) = both(
                || cleaning.destriped(source, &grid, config, check_cancelled),
                || cleaning.inspect(frames, source),
            );
            let (stripes, was_estimated) = destriped?;
            cleaning.stripes = stripes;
            let mut after = before.clone();
            if clean.outliers || !cleaning.stripes.is_empty() {
                check_cancelled()?;
                // Other frames than the stripes were estimated from, where the line has others.
                let mut frames = FirstLook::frames(source, &grid, 2.0, 1.0)?;
                frames.iter_mut().for_each(|tile| cleaning.stripes.correct_tile(tile, None));
                cleaning.screen = Screen::learn(&frames, &bands, cleaning.strictness());
                if !source.metadata().data_type.is_float() {
                    frames.iter_mut().for_each(|tile| tile.values.mapv_inplace(f32::round));
                }
                after = cleaning.inspect(frames, source);
            }
            let smile = after.as_ref().and_then(|figures| figures.smile.clone());
            cleaning.desmiling = smile.zip(cleaning.screen.as_ref()).filter(|_| clean.desmile).map(
                |(smile, screen)| {
                    let bands = screen.bands();
                    let runs = even_runs(bands, source.metadata()).into_iter();
                    let runs = runs.map(|run| bands[run.start]..bands[run.end - 1] + 1).collect();
                    Desmiling {
                        smile,
                        runs,
                        bands: source.metadata().shape.bands,
                        columns: grid.columns,
                    }
                },
            );
            let mut warnings = warnings::all(
                after.as_ref(),
                &failures,
                (grid.frames, grid.columns),
                config,
                was_estimated,
            );
            warnings.extend(source.impulses().and_then(warnings::of_impulses));
            let desmiled = cleaning.desmiling.is_some();
            cleaning.findings = Findings {
                warnings,
                desmiled,
                ..Findings::new(&cleaning.stripes, before, after, config)
            };
            Ok(())
        })?;
        Ok(cleaning)
    }

    /// The corrections as the output stores them. Through a lookup table they lie on the sensor's
    /// axes, not the image's.
    pub fn layers(&self, has_lookup: bool) -> Vec<BandLayer> {
        let [across, along] =
            if has_lookup { ["sensor_column", "sensor_frame"] } else { ["x", "y"] };
        let mut layers = self.stripes.layers(across, along);
        layers.extend(self.desmiling.as_ref().map(|it| it.layer(across)));
        layers
    }

    /// Destripes a tile of the image, and makes its outliers missing.
    pub fn prepare(&self, source: &Source, tile: &mut Tile) -> Result<()> {
        source.impulses().inspect(|impulses| impulses.remove(tile));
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
        let first_column = frames[0].region.samples.start;
        frames.into_iter().for_each(|tile| gatherer.add(tile));
        let mut found =
            Inspection::of(gatherer.finish(), &even_runs(screen.bands(), source.metadata()))?;
        found.smile = found.smile.map(|smile| smile.starting_at(first_column));
        Some(BandFigures::new(&found, screen.bands(), source.metadata().shape.bands))
    }

    /// The stripes that were given, with the line's own under `--destripe`, and whether it is large
    /// enough for those.
    fn destriped(
        &self,
        source: &Source,
        grid: &SensorGrid,
        config: &Config,
        check_cancelled: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<(Stripes, bool)> {
        let mut stripes = self.stripes.clone();
        let Some(screen) = self.screen.as_ref().filter(|_| config.clean.destripe) else {
            return Ok((stripes, false));
        };
        let megabytes = config.clean.sample_megabytes;
        let given = Estimator {
            lines: vec![(source, grid, &self.stripes)],
            screen,
            megabytes,
            check_cancelled,
        };
        // Most lines have no stripes along lines, so the flat field does not wait to hear of them.
        let (of_lines, mut field) = both(|| given.line_corrections(), || given.flat_field());
        if let Some(LineCorrections { mut gains, mut offsets }) = of_lines? {
            self.redundant.repeat(&mut gains, Axis(1));
            self.redundant.repeat(&mut offsets, Axis(1));
            stripes.line_gains = Some(gains).filter(|all| all.iter().any(|&gain| gain != 1.0));
            stripes.line_offsets =
                Some(offsets).filter(|all| all.iter().any(|&offset| offset != 0.0));
        }
        if stripes != self.stripes {
            field = Estimator { lines: vec![(source, grid, &stripes)], ..given }.flat_field();
        }
        let Some(mut own) = field? else { return Ok((stripes, false)) };
        self.redundant.repeat(&mut own.gains, Axis(0));
        self.redundant.repeat(&mut own.offsets, Axis(0));
        if own.changed() > 0 {
            stripes.field = Some(match stripes.field.take() {
                Some(given) => given.then(&own),
                None => own,
            });
        }
        Ok((stripes, true))
    }
}

/// The elements that some `frames` show to fail on the way.
fn failures_in(frames: &[Tile], bands: &[usize]) -> Result<Vec<Failure>> {
    let (Some(first), Some(last)) = (frames.first(), frames.last()) else { return Ok(Vec::new()) };
    let count = frames.iter().map(|tile| tile.shape().lines).sum();
    let mut watch = HealthWatch::new(bands.to_vec(), first.shape().samples, count);
    for tile in frames {
        (0..tile.shape().lines).for_each(|line| watch.see(tile, line));
    }
    let mut failures = watch.finish(|_, _| Ok(None))?;
    // One that is bad throughout is a stripe.
    failures.retain(|it| it.frames != (first.region.lines.start..last.region.lines.end));
    failures.iter_mut().for_each(|it| it.column += first.region.samples.start);
    Ok(failures)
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
        gains: gains.slice(used).as_standard_layout().into_owned(),
        offsets: offsets.slice(used).as_standard_layout().into_owned(),
    }))
}
