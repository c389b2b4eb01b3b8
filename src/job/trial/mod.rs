//! Runs a small part of a job for real, in a scratch folder, to tell what the whole will cost.
//!
//! The survey and the learning are done whole, because their size is bounded; only the large
//! networks of `deep` stop after a few steps. A few strips are
//! then solved and blended by the job's own stages, and stand for the rest.

mod forecast;
mod learning;
mod meter;
mod scratch;

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use crate::cube::{PixelKind, Region, Result};
use crate::formats::Location;
use crate::job::control::{Memory, Resources};
use crate::job::footprint::Footprint;
use crate::job::learn::LocalRun;
use crate::job::runtime::{Activity, Assignment};
use crate::job::spec::JobSpec;
use crate::job::stages;
use crate::job::survey::Survey;
use crate::job::task::Task;
use crate::threads::{cores, side_by_side, thread_pool};
pub use forecast::{Forecast, Measured};
use learning::{TimedLearning, Timings};
use meter::Cost;
use meter::peak_memory;
pub use scratch::ScratchFolder;

/// Strips that are solved. The inner ones can then be blended.
const STRIPS: usize = 5;
/// No solve starts after this long, so that a slow method's trial is short too.
const SOLVE_BUDGET: Duration = Duration::from_secs(12);

/// Tries `spec` with its output and work store in a new folder under `scratch`, which it removes.
pub fn measure(
    spec: &JobSpec,
    scratch: &Path,
    resources: Resources,
    stop: &AtomicBool,
) -> Result<Measured> {
    let folder = ScratchFolder::new(scratch)?;
    let mut spec =
        JobSpec { output: Location::Local(folder.path().join(spec.output.name())), ..spec.clone() };
    spec.config.work = Default::default();
    let slots = resources.slots(&spec)?.swap_remove(0);
    let steps = spec.config.deep.steps;
    spec.config.deep.steps = Some(spec.config.solver().trial_steps(slots.device));
    let device = slots.device;
    let group = slots.group();
    let cores = cores();
    let needs = stages::estimate(&spec)?.memory;
    let memory = Memory::now().map_or(u64::MAX, |it| it.room);

    peak_memory();
    let timed = Arc::new(TimedLearning::new(needs));
    LocalRun {
        spec: &spec,
        resources: Resources { workers: resources.workers.min(cores), ..resources },
        stop,
        observer: &mut |_| {},
    }
    .learn(&timed)?;
    let Timings { session, survey_seconds, mut learning } = timed.timings();
    let learned = session.model()?;
    for (part, seconds) in learning.iter_mut().flatten() {
        *seconds *= learned.model.training_left_out(*part, steps);
    }
    let (learning_bytes, resting_bytes) = (peak_memory(), peak_memory());

    let fitting = memory.saturating_sub(needs.resident) / needs.solve.max(1);
    let threads = group.count.min(cores).min(fitting as usize).max(1);
    let pool = thread_pool(threads)?;
    let activity = &Activity::default();
    let solving = Assignment {
        spec: &spec,
        identity: &session.identity,
        task: &Task::Solve { tile: 0 },
        device,
        stop,
        activity,
    };
    let tiling = session.survey.tiling;
    let on_device =
        group.kind.tiles_on_device(session.settings.device_bytes(tiling.largest_tile()));
    let on_host = memory.saturating_sub(needs.resident) / threads as u64 / needs.solve.max(1);
    let batch = on_device.min(on_host as usize).max(1);
    let length =
        if batch > 1 { STRIPS.max((batch * threads).div_ceil(tiling.across())) } else { STRIPS };
    let strips = typical_strips(&session.survey, length);
    let tiles = tiling.tiles_of(strips.clone()).collect::<Vec<_>>();
    let began = Instant::now();
    // In order, so that the tiles solved within the budget are the first ones.
    let in_time = tiles.chunks(batch).take_while(|_| began.elapsed() < SOLVE_BUDGET);
    let solve = |tiles: &[usize]| {
        let batch: Vec<_> = tiles.iter().map(|&tile| (tile, &solving)).collect();
        let (_, cost) =
            Cost::of(|| stages::solve(&session, &batch)?.into_iter().collect::<Result<Vec<_>>>())?;
        Ok(tiles
            .iter()
            .map(|&tile| (tiling.core(tile), cost * (1.0 / batch.len() as f64)))
            .collect::<Vec<_>>())
    };
    let solved = side_by_side(&pool, in_time, solve)?.concat();
    let solving_wall = began.elapsed().as_secs_f64();
    let solved_pixels: usize =
        solved.iter().map(|(core, _)| core.lines.len() * core.samples.len()).sum();
    let read = tiling.feeding(strips.start..tiling.strip_of(tiles[solved.len() - 1]) + 1);
    let held_strips = if session.survey.slab_height.is_none() { read.len() } else { 0 };

    let rows = strips.start..strips.start + solved.len() / tiling.across();
    let inner =
        strips.filter(|&strip| tiling.feeding(strip..strip + 1).all(|row| rows.contains(&row)));
    let mut blend = Cost::default();
    let mut blended_lines = 0;
    for strip in inner {
        let assignment = Assignment { task: &Task::Blend { strips: strip..strip + 1 }, ..solving };
        blend = blend + Cost::of(|| stages::perform(&assignment, || Ok(Arc::clone(&session))))?.1;
        blended_lines += tiling.strip_lines(strip).len();
    }
    blend = blend + Cost::of(|| session.committer()?.flush())?.1;

    let to_whole = tiling.shape.pixels() as f64 / solved_pixels as f64;
    let solve = solved.iter().fold(Cost::default(), |sum, (_, cost)| sum + *cost) * to_whole;
    Ok(Measured {
        metadata: session.source()?.metadata().clone(),
        device: device.to_string(),
        cores,
        threads,
        batch: batch.min(tiles.len()),
        survey_seconds,
        learning,
        solve,
        pixels_per_second: solved_pixels as f64 / solving_wall,
        blend: blend * (tiling.shape.lines as f64 / blended_lines.max(1) as f64),
        learning_bytes,
        resting_bytes,
        solving_bytes: peak_memory(),
        held_strips,
        has_draft: session.output()?.is_assembled(),
        footprint: Footprint::of(session.source()?.metadata(), &spec.config)
            .after(&session.survey, learned.basis.as_ref().map_or(0, |basis| basis.channels())),
        survey: Arc::clone(&session.survey),
    })
}

/// The run of strips whose shares of gaps and of measured pixels are most like the whole line's.
fn typical_strips(survey: &Survey, length: usize) -> Range<usize> {
    let tiling = survey.tiling;
    let count = survey.tiling.strips();
    let shares = |strip: usize| {
        let region = Region { lines: tiling.strip_lines(strip), samples: 0..tiling.shape.samples };
        let pixels = survey.pixels.crop(&region);
        [PixelKind::Gap, PixelKind::Measured]
            .map(|kind| pixels.iter().filter(|&&found| found == kind).count() as f64)
    };
    let by_strip: Vec<_> = (0..count).map(shares).collect();
    let mean = |strips: &[[f64; 2]], kind: usize| {
        strips.iter().map(|shares| shares[kind]).sum::<f64>() / strips.len() as f64
    };
    let whole = [0, 1].map(|kind| mean(&by_strip, kind));
    let unlike = |run: &[[f64; 2]]| {
        (0..2).map(|kind| (mean(run, kind) - whole[kind]).abs() / whole[kind].max(1.0)).sum::<f64>()
    };
    let length = length.min(count);
    let best = by_strip.windows(length).map(unlike).enumerate().min_by(|a, b| a.1.total_cmp(&b.1));
    let first = best.map_or(0, |(first, _)| first);
    first..first + length
}
