//! Reads a line as the sensor saw it, through the lookup table if it is orthorectified.

use std::ops::Range;

use ndarray::{Array2, Array3, s};

use crate::cube::{Error, Mask, Region, Result, Tile};
use crate::job::source::{Lookup, Source};

/// Far above any flight. A larger entry in a lookup table is no sensor's.
const MOST_COLUMNS: usize = 1 << 16;
const MOST_FRAMES: usize = 1 << 24;
/// Rows of an orthorectified line that are read at once.
const ROWS: usize = 16;

/// The frames of one line.
#[derive(Clone)]
pub struct SensorGrid {
    pub frames: usize,
    pub columns: usize,
    /// With a lookup table, the rows of the image that each frame's pixels lie in.
    rows: Option<Vec<Range<usize>>>,
}

/// The sensor's frame and column of a pixel. A table of one band has no frames, and the image's
/// rows stand in for them.
pub fn place(lookup: &Lookup, first_row: usize, pixel: (usize, usize)) -> Option<(usize, usize)> {
    let frame = lookup.frames.as_ref().map_or(Some(first_row + pixel.0), |frames| frames[pixel]);
    frame.zip(lookup.columns[pixel])
}

impl SensorGrid {
    pub fn of(source: &Source) -> Result<Self> {
        let shape = source.metadata().shape;
        let mut rows = Vec::<Range<usize>>::new();
        let mut columns = 1;
        for first in (0..shape.lines).step_by(ROWS) {
            let window = shape.frames(first..shape.lines.min(first + ROWS));
            let Some(lookup) = source.lookup(&window)? else {
                return Ok(Self { frames: shape.lines, columns: shape.samples, rows: None });
            };
            for pixel in ndarray::indices(lookup.columns.dim()) {
                let Some((frame, column)) = place(&lookup, first, pixel) else { continue };
                if frame >= MOST_FRAMES || column >= MOST_COLUMNS {
                    return Err(Error::refused(format!(
                        "--glt names sensor column {} of frame {}; expected at most {MOST_COLUMNS} \
                         and {MOST_FRAMES}",
                        column + 1,
                        frame + 1
                    )));
                }
                rows.resize(rows.len().max(frame + 1), 0..0);
                let row = first + pixel.0;
                rows[frame] = if rows[frame].is_empty() { row } else { rows[frame].start }..row + 1;
                columns = columns.max(column + 1);
            }
        }
        rows.resize(rows.len().max(1), 0..0);
        Ok(Self { frames: rows.len(), columns, rows: Some(rows) })
    }

    /// About `count` frames in up to `runs` runs, spread evenly, or all if there are no more.
    /// `phase`, from 0 to 1, moves the runs along.
    pub fn spread(&self, count: usize, runs: usize, phase: f64) -> Vec<Range<usize>> {
        if count >= self.frames {
            return std::iter::once(0..self.frames).collect();
        }
        let runs = runs.min(count / 3).max(1);
        let length = count / runs;
        let pitch = self.frames as f64 / runs as f64;
        let start = |run: usize| (run as f64 * pitch + phase * (pitch - length as f64)) as usize;
        (0..runs).map(|run| start(run)..start(run) + length).collect()
    }

    /// A tile whose region counts the sensor's frames and columns. Dense impulses are replaced in it.
    pub fn read(&self, source: &Source, wanted: Region) -> Result<Tile> {
        let mut tile = self.read_as_it_is(source, wanted)?;
        source.impulses().inspect(|impulses| impulses.replace(&mut tile));
        Ok(tile)
    }

    fn read_as_it_is(&self, source: &Source, wanted: Region) -> Result<Tile> {
        let shape = source.metadata().shape;
        let pixels = Array2::default(wanted.dim());
        let Some(rows) = &self.rows else {
            return Ok(source.read(&wanted.window(shape.bands))?.tile(pixels));
        };
        let own = wanted.window(shape.bands).shape();
        let values = Array3::zeros(own.dim());
        let mut missing = Mask::empty(own);
        let everything = vec![u64::MAX; own.samples.div_ceil(64)];
        for (line, band) in ndarray::indices((own.lines, own.bands)) {
            missing.add_row(line, band, &everything, 0);
        }
        let spans = || rows[wanted.lines.clone()].iter().filter(|rows| !rows.is_empty());
        let end = spans().map(|rows| rows.end).max().unwrap_or(0);
        let start = spans().map(|rows| rows.start).min().unwrap_or(0);
        let mut tile = Tile { region: wanted, values, missing, pixels };
        for first in (start..end).step_by(ROWS) {
            copy_rows(source, first..end.min(first + ROWS), &mut tile)?;
        }
        Ok(tile)
    }
}

/// Copies the pixels of some rows of the image that belong in `tile`.
fn copy_rows(source: &Source, rows: Range<usize>, tile: &mut Tile) -> Result<()> {
    let shape = source.metadata().shape;
    let Some(lookup) = source.lookup(&shape.frames(rows.clone()))? else { return Ok(()) };
    let wanted: Vec<_> = (ndarray::indices(lookup.columns.dim()).into_iter())
        .filter(|&pixel| !lookup.duplicates[pixel])
        .filter_map(|pixel| Some((pixel, place(&lookup, rows.start, pixel)?)))
        .filter(|&(_, (frame, column))| tile.region.contains(frame, column))
        .collect();
    let across = || wanted.iter().map(|((_, sample), _)| *sample);
    let Some((left, right)) = across().min().zip(across().max()) else { return Ok(()) };
    let region = Region { lines: rows, samples: left..right + 1 };
    let read = source.read(&region.window(shape.bands))?.tile(Array2::default(region.dim()));
    for ((row, sample), (frame, column)) in wanted {
        let line = frame - tile.region.lines.start;
        let column = column - tile.region.samples.start;
        let spectrum = read.values.slice(s![row, .., sample - left]);
        tile.values.slice_mut(s![line, .., column]).assign(&spectrum);
        for band in 0..shape.bands {
            match read.missing.contains(row, band, sample - left) {
                true => tile.missing.insert(line, band, column),
                false => tile.missing.remove(line, band, column),
            }
        }
    }
    Ok(())
}
