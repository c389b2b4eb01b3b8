//! Uses the disk while the model is learned: copies undamaged frames to the output, and reads the
//! first strips ahead of their tiles.
//!
//! No blend starts before this task has ended. A blend then leaves out each frame whose checksum
//! shows that it is there already.

use std::ops::Range;

use xxhash_rust::xxh3::xxh3_64;

use crate::cube::{PixelKind, PixelMap, Result};
use crate::formats::Writer;
use crate::job::footprint::STRIPS_HELD;
use crate::job::runtime::{Assignment, Session};
use crate::job::source::Frames;
use crate::job::store::CopiedLines;
use crate::job::task::TaskOutput;
use crate::solver::Method;

pub fn has_work(session: &Session) -> Result<bool> {
    Ok(reads_ahead(session) || can_copy(session)?)
}

/// Other jobs learn for too long to gain by it, and need the memory meanwhile.
fn reads_ahead(session: &Session) -> bool {
    let config = &session.spec.config;
    config.method == Method::Fast && !config.denoise && session.survey.slab_height.is_none()
}

/// Whether some frames may stay as they are, and the output can take them one by one.
fn can_copy(session: &Session) -> Result<bool> {
    let source = session.source()?;
    Ok(session.spec.config.keeps_undamaged_frames()
        && source.elements().is_none_or(|elements| elements.count() == 0)
        && session.output()?.takes_single_frames(source.metadata()))
}

pub fn copy(session: &Session, assignment: &Assignment) -> Result<TaskOutput> {
    if can_copy(session)? {
        copy_undamaged(session, assignment)?;
    }
    if reads_ahead(session) {
        for strip in 0..STRIPS_HELD.min(session.survey.tiling.strips()) {
            assignment.check_cancelled()?;
            if session.is_learned()? {
                break;
            }
            session.direct()?.strip(strip)?;
        }
    }
    Ok(TaskOutput::Done)
}

fn copy_undamaged(session: &Session, assignment: &Assignment) -> Result<()> {
    let survey = &session.survey;
    let direct = session.direct()?;
    let writer = session.writer()?;
    let mut copied = CopiedLines::new();
    for lines in (0..survey.tiling.strips()).flat_map(|strip| survey.slabs(strip)) {
        if session.is_learned()? {
            break;
        }
        let frames = direct.take_slab(lines.clone())?;
        let runs = runs(&frames, |line| is_undamaged(&frames, line, &survey.pixels));
        assignment.check_cancelled()?;
        writer.write_frames(lines.start, &frames.block, &runs)?;
        let written = runs.iter().cloned().flatten();
        copied.extend(written.map(|line| (lines.start + line, checksum(&frames, line))));
        direct.recycle(frames.block);
        // Damage in every frame, as from a dead element, will go on down the line.
        if runs.is_empty() {
            break;
        }
    }
    writer.sync()?;
    session.ensure_unchanged(&*session.source()?)?;
    assignment.check_cancelled()?;
    session.work.ensure_present()?;
    session.work.put_copied_lines(&copied)?;
    if !copied.is_empty() {
        tracing::debug!("{} frames were copied ahead of their blends", copied.len());
    }
    Ok(())
}

/// Writes those of some mended frames that the output does not hold yet.
pub fn write_rest(writer: &Writer, frames: &Frames, copied: &CopiedLines) -> Result<()> {
    let lines = &frames.window.lines;
    if copied.range(lines.clone()).next().is_none() {
        return writer.write(lines.start, &frames.block);
    }
    let is_new = |line| copied.get(&(lines.start + line)) != Some(&checksum(frames, line));
    writer.write_frames(lines.start, &frames.block, &runs(frames, is_new))
}

/// Pixels outside the swath keep their bits too.
fn is_undamaged(frames: &Frames, line: usize, pixels: &PixelMap) -> bool {
    let number = frames.window.lines.start + line;
    (frames.window.bands.clone().flat_map(|band| frames.missing.samples(line, band)))
        .all(|sample| pixels.get(number, sample) == PixelKind::Outside)
}

fn checksum(frames: &Frames, line: usize) -> u64 {
    xxh3_64(frames.block.frame_bytes(line..line + 1))
}

/// The unbroken runs of lines that meet a condition, counted from the first of `frames`.
fn runs(frames: &Frames, meets: impl Fn(usize) -> bool) -> Vec<Range<usize>> {
    let lines: Vec<_> = (0..frames.window.lines.len()).filter(|&line| meets(line)).collect();
    lines.chunk_by(|a, b| a + 1 == *b).map(|run| run[0]..run[0] + run.len()).collect()
}
