//! Several lines of one sensor, which share the sample of one model.

use std::sync::{Arc, Mutex};

use xxhash_rust::xxh3::Xxh3;

use super::driver::Learning;
use super::sampled::SampledLines;
use crate::cube::{Error, PixelKind, PixelMap, Result, Tile, lock};
use crate::job::footprint::Footprint;
use crate::job::needs::MemoryNeeds;
use crate::job::runtime::{Assignment, Lazy};
use crate::job::source::Source;
use crate::job::spec::{Config, JobSpec};
use crate::job::store::WorkStore;
use crate::job::survey::Survey;
use crate::solver::{Part, Sample};

/// A model is learned once and must serve more ground, so it gets this many times a job's sample
/// and steps.
const THOROUGHNESS: usize = 4;

/// A line that has been opened.
pub struct PooledLine {
    pub spec: JobSpec,
    pub source: Source,
    identity: String,
}

pub struct PooledLines {
    pub lines: Vec<PooledLine>,
    pub work: WorkStore,
    /// Whether the store holds this very learning's work.
    pub resumes: bool,
    /// Whether a line that cannot be read is left out, with a warning.
    pub skips_bad_lines: bool,
    /// The places of those that were read.
    pub read: Mutex<Vec<usize>>,
    pub sampled: Lazy<SampledLines>,
}

impl PooledLine {
    pub fn open(spec: &JobSpec) -> Result<Self> {
        let source = Source::open(&spec.input, &spec.config)?;
        Ok(Self { spec: spec.clone(), identity: source.identity(&spec.config)?.name(), source })
    }

    fn ensure_unchanged(&self) -> Result<()> {
        if self.source.identity(&self.spec.config)?.name() == self.identity {
            return Ok(());
        }
        Err(Error::refused(format!(
            "{} or one of its masks changed during the learning; --overwrite starts it again",
            self.spec.input
        )))
    }

    /// For one of so many `lines`.
    fn survey(&self, lines: usize, assignment: &Assignment) -> Result<(Source, Survey, Vec<Tile>)> {
        let config = thorough(&self.spec.config, lines);
        let mut source = Source::open(&self.spec.input, &self.spec.config)?;
        let mut survey = Survey::take(&mut source, &config, &|| assignment.check_cancelled())?;
        survey.cells = config.solver().deep_cells(&survey.pixels, lines);
        survey.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", self.spec.input));
        let patches = survey.read_patches(&source)?;
        Ok((source, survey, patches))
    }
}

impl PooledLines {
    fn gather(&self, assignment: &Assignment) -> Result<SampledLines> {
        if !self.resumes {
            self.work.remove()?;
        }
        self.work.create()?;
        let mut read = Vec::new();
        let mut lines = Vec::new();
        let mut patches = Vec::new();
        for (at, line) in self.lines.iter().enumerate() {
            let surveyed = line.survey(self.lines.len(), assignment);
            assignment.check_cancelled()?;
            line.ensure_unchanged()?;
            if let Some((source, survey, own)) =
                unless_skipped(self.skips_bad_lines, &line.spec, surveyed)?
            {
                read.push(at);
                lines.push((Arc::new(source), Arc::new(survey)));
                patches.extend(own);
            }
        }
        let mut settings = self.lines[*read.first().ok_or_else(no_line)?].spec.config.solver();
        let gaps = &mut settings.fast.gaps;
        gaps.steps = gaps.steps.saturating_mul(THOROUGHNESS);
        gaps.examples = gaps.examples.saturating_mul(THOROUGHNESS);
        *lock(&self.read) = read;
        let sample =
            pooled_sample(&Vec::from_iter(lines.iter().map(|(_, survey)| &**survey)), patches);
        Ok(SampledLines {
            lines,
            sample,
            rounds: settings.rounds_to_save(),
            settings,
            work: self.work.clone(),
        })
    }
}

impl Learning for PooledLines {
    fn memory(&self) -> Result<MemoryNeeds> {
        let needs = self.lines.iter().map(|line| {
            let needs =
                Footprint::of(line.source.metadata(), &thorough(&line.spec.config, 1)).memory();
            MemoryNeeds { survey: needs.survey, learn: needs.learn, ..MemoryNeeds::default() }
        });
        Ok(needs.max_by_key(|needs| needs.survey.max(needs.learn)).unwrap_or_default())
    }

    fn survey(&self, assignment: &Assignment) -> Result<Vec<Vec<Part>>> {
        self.sampled.take();
        self.sampled.get_or_make(|| self.gather(assignment))?.survey(assignment)
    }

    fn learn(&self, part: Part, assignment: &Assignment) -> Result<()> {
        let sampled = self.sampled.get_or_make(|| self.gather(assignment))?;
        let read = lock(&self.read).clone();
        let ensure_unchanged = || read.iter().try_for_each(|&at| self.lines[at].ensure_unchanged());
        sampled.learn_unless_changed(part, assignment, ensure_unchanged)
    }
}

pub fn unless_skipped<T>(skips: bool, spec: &JobSpec, outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(error) if skips => {
            tracing::warn!("the model is learned without {}: {error}", spec.input);
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

pub fn no_line() -> Error {
    Error::refused("there is no line to learn from")
}

pub fn identity_of(lines: &[PooledLine]) -> String {
    let mut hash = Xxh3::new();
    lines.iter().for_each(|line| hash.update(line.identity.as_bytes()));
    format!("{:032x}", hash.digest128())
}

/// The configuration of one of so many lines that share a model's sample.
fn thorough(config: &Config, lines: usize) -> Config {
    let mut config = config.clone();
    let share = |budget: usize| budget.saturating_mul(THOROUGHNESS).div_ceil(lines);
    config.fast.sample.pixels = share(config.fast.sample.pixels);
    config.fast.sample.megabytes = share(config.fast.sample.megabytes);
    config
}

fn pooled_sample(lines: &[&Survey], patches: Vec<Tile>) -> Sample {
    let mut duplicates = Vec::new();
    for survey in lines {
        let none =
            || survey.regions.iter().map(|region| ndarray::Array2::default(region.dim())).collect();
        duplicates.extend(survey.duplicates.clone().unwrap_or_else(none));
    }
    let is_good = |band: usize| lines.iter().all(|survey| survey.band_is_good[band]);
    let band_is_good = (0..lines[0].band_is_good.len()).map(is_good).collect();
    Sample { patches, duplicates: Some(duplicates), pixels: pooled_gaps(lines), band_is_good }
}

/// The gaps of all the lines, one line after another. Where they have none, a few dropped frames
/// and holes stand in, so that the model can still serve a line that has some.
fn pooled_gaps(lines: &[&Survey]) -> PixelMap {
    let maps: Vec<&PixelMap> =
        lines.iter().map(|line| &line.pixels).filter(|map| map.count(PixelKind::Gap) > 0).collect();
    let Some(width) = maps.iter().map(|map| map.dim().1).max() else {
        let mut map = PixelMap::new(256, 256);
        let is_gap = |&(y, x): &(usize, usize)| {
            y % 64 == 10 || y % 64 / 2 == 20 || (y % 32 / 4, x % 37 / 3) == (6, 4)
        };
        ndarray::indices(map.dim())
            .into_iter()
            .filter(is_gap)
            .for_each(|(y, x)| map.set(y, x, PixelKind::Gap));
        return map;
    };
    let mut pooled = PixelMap::new(maps.iter().map(|map| map.dim().0).sum(), width);
    let mut top = 0;
    for map in maps {
        ndarray::indices(map.dim())
            .into_iter()
            .for_each(|(y, x)| pooled.set(top + y, x, map.get(y, x)));
        top += map.dim().0;
    }
    pooled
}
