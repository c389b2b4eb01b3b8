//! Finds the pixels of a line that hold nothing in any good band.
//!
//! Where a file can give one band cheaply, a few bands clear nearly every pixel, and only what
//! they leave in doubt is read whole. That spares a pass over the line.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::swath::{MASKED_VOID, VOID};
use crate::cube::{Block, Mask, PixelKind, PixelMap, Result, Shape, Window, lock};
use crate::job::source::{BlankCounts, Frames, Source};
use crate::threads::{cores, side_by_side, thread_pool};

/// How much is read at once, unless one chunk of the file is taller.
const BLOCK_BYTES: usize = 32 << 20;
/// Bounds the blocks of all threads together.
const ALL_BLOCKS_BYTES: usize = 256 << 20;

/// A line's empty pixels, for [`super::swath::classify`].
pub struct EmptyPixels {
    /// Each is a gap, or void.
    pub pixels: PixelMap,
    /// Those that a product marks as land, cloud or the like, as a mask of one band.
    pub other_ground: Mask,
    pub blanks: BlankCounts,
}

/// `see` is shown every line in the bands `wanted`, in any order, and can end the scan with an error.
pub fn find(
    source: &Source,
    wanted: &[usize],
    see: impl FnMut(&Frames) -> Result<()> + Send,
) -> Result<EmptyPixels> {
    let metadata = source.metadata();
    let shape = metadata.shape;
    let granule = source.input().reader.granule();
    let good = source.usable_bands();
    let spread = (0..4).map(|quarter| good[good.len() * (2 * quarter + 1) / 8]);
    let mut probes: Vec<_> = wanted.iter().copied().chain(spread).collect();
    probes.sort_unstable();
    probes.dedup();
    let can_probe = granule.bands * probes.len() * 2 <= shape.bands;
    let frame_bytes = shape.samples * shape.bands * metadata.data_type.size();
    let height =
        (BLOCK_BYTES / frame_bytes).clamp(1, 1024).next_multiple_of(granule.lines.clamp(1, 256));

    let found = Mutex::new(EmptyPixels {
        pixels: PixelMap::new(shape.lines, shape.samples),
        other_ground: Mask::empty(Shape { bands: 1, ..shape }),
        blanks: BlankCounts::default(),
    });
    let see = Mutex::new(see);
    let see = |frames: &Frames| lock(&see)(frames);
    let spare = Mutex::new(Vec::<Block>::new());
    let scan = |first: usize| {
        let whole = shape.frames(first..(first + height).min(shape.lines));
        let doubtful = if can_probe { probe(source, &whole, &probes, see)? } else { vec![whole] };
        for window in doubtful {
            let block = lock(&spare).pop().unwrap_or_default();
            let frames = source.read_into(&window, block)?;
            if !can_probe {
                see(&frames)?;
            }
            mark(&frames, &good, &mut lock(&found));
            lock(&spare).push(frames.block);
        }
        Ok(())
    };
    let pool = thread_pool(cores().min(ALL_BLOCKS_BYTES / (height * frame_bytes)))?;
    // In order, which suits a disk's read-ahead.
    side_by_side(&pool, (0..shape.lines).step_by(height), scan)?;
    Ok(found.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// Windows that hold every pixel that is missing in all the usable ones of `bands`.
fn probe(
    source: &Source,
    whole: &Window,
    bands: &[usize],
    see: impl Fn(&Frames) -> Result<()>,
) -> Result<Vec<Window>> {
    let mut missing = Vec::new();
    for &band in bands {
        let frames = source.read(&Window { bands: band..band + 1, ..whole.clone() })?;
        see(&frames)?;
        missing.extend(source.band_is_usable()[band].then_some(frames.missing));
    }
    let span = |line| -> Option<Range<usize>> {
        let everywhere =
            |&sample: &usize| missing.iter().all(|band| band.contains(line, 0, sample));
        let mut samples = missing[0].samples(line, 0).filter(everywhere);
        let first = samples.next()?;
        Some(first..samples.last().unwrap_or(first) + 1)
    };
    let mut windows: Vec<Window> = Vec::new();
    for (line, number) in whole.lines.clone().enumerate() {
        let Some(samples) = span(line) else { continue };
        match windows.last_mut() {
            Some(last) if last.lines.end == number => {
                last.lines.end += 1;
                last.samples =
                    last.samples.start.min(samples.start)..last.samples.end.max(samples.end);
            }
            _ => windows.push(Window {
                lines: number..number + 1,
                samples,
                bands: whole.bands.clone(),
            }),
        }
    }
    Ok(windows)
}

fn mark(frames: &Frames, good: &[usize], found: &mut EmptyPixels) {
    let Frames { window, masked, no_data, other_ground, missing, .. } = frames;
    found.blanks.add(&frames.blanks);
    for (line, number) in window.lines.clone().enumerate() {
        for word in 0..window.samples.len().div_ceil(64) {
            let in_all = |bits: &dyn Fn(usize) -> u64| {
                let narrow =
                    |all: u64, &band: &usize| Some(all & bits(band)).filter(|&all| all != 0);
                good.iter().try_fold(u64::MAX, narrow).unwrap_or(0)
            };
            let empty = in_all(&|band| missing.row(line, band)[word]);
            if empty == 0 {
                continue;
            }
            // A dead element may read as anything, also outside the swath, so it has no say,
            // unless the mask covers the whole pixel.
            let all_masked = in_all(&|band| masked.row(line, band)[word]);
            let void = in_all(&|band| {
                no_data.row(line, band)[word] | masked.row(line, band)[word] & !all_masked
            });
            for bit in (0..64).filter(|bit| empty >> bit & 1 == 1) {
                let kind = match [void, all_masked].map(|bits| bits >> bit & 1 == 1) {
                    [true, true] => MASKED_VOID,
                    [true, false] => VOID,
                    [false, _] => PixelKind::Gap,
                };
                let sample = word * 64 + bit;
                found.pixels.set(number, window.samples.start + sample, kind);
                if kind != PixelKind::Gap && other_ground.contains(line, good[0], sample) {
                    found.other_ground.insert(number, 0, window.samples.start + sample);
                }
            }
        }
    }
}
