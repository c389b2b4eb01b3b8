//! Takes from one strip what the pictures need.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::choose::ThinnedRegion;
use super::{Selection, Spectrum};
use crate::cube::{Fill, Flag, Number, PixelKind, with_number};
use crate::job::source::Frames;

/// One pixel of a picture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct PicturePixel {
    /// In the bands of [`Selection`]; none where missing.
    pub before: [Option<f32>; 4],
    pub after: [Option<f32>; 4],
    pub flag: u8,
    pub sigma: f32,
}

/// The rows of one picture that a strip touches. A row may reach into the next strip.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Rows {
    pub first: usize,
    pub cells: Array2<PicturePixel>,
}

/// A strip's part of the quick-looks.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StripQuickLook {
    /// One for each scope.
    pub(super) rows: Vec<Rows>,
    pub(super) spectra: Vec<Spectrum>,
}

impl StripQuickLook {
    /// Looks at a strip as it was read.
    pub fn before(selection: &Selection, frames: &Frames) -> Self {
        let begin = |scope: &ThinnedRegion| {
            let own = &frames.window.lines;
            let wanted = &scope.region.lines;
            let top = own.start.max(wanted.start) - wanted.start;
            let end = own.end.min(wanted.end).saturating_sub(wanted.start);
            let first = top / scope.step;
            let height = if top < end { end.div_ceil(scope.step) - first } else { 0 };
            let mut rows = Rows { first, cells: Array2::default((height, scope.dim().1)) };
            rows.visit(scope, frames, |cell, line, sample| {
                cell.before = selection.bands.map(|band| {
                    (!frames.missing.contains(line, band, sample))
                        .then(|| value(frames, (line, band, sample)))
                });
            });
            rows
        };
        let spectrum = |&(line, sample): &(usize, usize)| {
            let own = line - frames.window.lines.start;
            let measured = |band| {
                (!frames.missing.contains(own, band, sample))
                    .then(|| value(frames, (own, band, sample)))
            };
            let bands = frames.window.bands.clone().filter(|_| selection.shows_changes);
            Spectrum { line, sample, before: bands.map(measured).collect(), ..Spectrum::default() }
        };
        let pixels = selection.pixels.iter().filter(|(line, _)| frames.window.lines.contains(line));
        Self {
            rows: selection.scopes.iter().map(begin).collect(),
            spectra: pixels.map(spectrum).collect(),
        }
    }

    /// Looks at the strip again once it is repaired. `fills` are sorted.
    pub fn after(
        &mut self,
        selection: &Selection,
        frames: &Frames,
        fills: &[Fill],
        pixels: &Array2<PixelKind>,
        band_is_good: &[bool],
    ) {
        let fill = |index| fills.binary_search_by_key(&index, Fill::index).ok().map(|at| fills[at]);
        let written = |line, band, sample| {
            let index = (line, band, sample);
            (!frames.missing.contains(line, band, sample) || fill(index).is_some())
                .then(|| value(frames, index))
        };
        let marks = worst_of_bands(fills, pixels);
        let top = frames.window.lines.start;
        for (rows, scope) in self.rows.iter_mut().zip(&selection.scopes) {
            rows.visit(scope, frames, |cell, line, sample| {
                cell.after = selection.bands.map(|band| written(line, band, sample))
            });
            for ((line, sample), &(flag, sigma)) in marks.indexed_iter() {
                if flag != Flag::Measured && scope.region.contains(top + line, sample) {
                    let row = (top + line - scope.region.lines.start) / scope.step - rows.first;
                    let cell =
                        &mut rows.cells[[row, (sample - scope.region.samples.start) / scope.step]];
                    (cell.flag, cell.sigma) = (cell.flag.max(flag as u8), cell.sigma.max(sigma));
                }
            }
        }
        for Spectrum { line, sample, values, sigmas, before } in &mut self.spectra {
            let line = *line - top;
            let sample = *sample;
            let bands = 0..band_is_good.len();
            let shown = |band| written(line, band, sample).filter(|_| band_is_good[band]);
            *values = bands.clone().map(shown).collect();
            *sigmas =
                bands.map(|band| fill((line, band, sample)).map_or(0.0, |it| it.sigma)).collect();
            before.iter_mut().zip(band_is_good).for_each(|(it, &good)| *it = it.filter(|_| good));
        }
    }
}

impl Rows {
    /// Calls `see` with each cell whose first pixel lies in the strip, and that pixel's place there.
    fn visit(
        &mut self,
        scope: &ThinnedRegion,
        frames: &Frames,
        mut see: impl FnMut(&mut PicturePixel, usize, usize),
    ) {
        for ((row, column), cell) in self.cells.indexed_iter_mut() {
            let line = scope.region.lines.start + (self.first + row) * scope.step;
            if let Some(line) = line.checked_sub(frames.window.lines.start) {
                see(cell, line, scope.region.samples.start + column * scope.step);
            }
        }
    }
}

fn value(frames: &Frames, index: (usize, usize, usize)) -> f32 {
    with_number!(frames.block.data_type(), T => f32::nearest(frames.block.view::<T>()[index].to_f64()))
}

/// Each pixel's highest flag and largest standard deviation.
fn worst_of_bands(fills: &[Fill], pixels: &Array2<PixelKind>) -> Array2<(Flag, f32)> {
    let mut marks = pixels.mapv(|kind| {
        let flag = match kind {
            PixelKind::Measured | PixelKind::Gap => Flag::Measured,
            PixelKind::Left => Flag::Left,
            PixelKind::Outside => Flag::Outside,
        };
        (flag, 0.0f32)
    });
    for fill in fills {
        let (flag, sigma) = &mut marks[[fill.line as usize, fill.sample as usize]];
        (*flag, *sigma) = (fill.flag.max(*flag), sigma.max(fill.sigma));
    }
    marks.zip_mut_with(pixels, |(flag, _), kind| {
        if *kind == PixelKind::Gap && *flag == Flag::Measured {
            *flag = Flag::Left;
        }
    });
    marks
}
