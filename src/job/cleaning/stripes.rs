//! The corrections of a line's stripes, and where they fall in its image.

use multiversion::multiversion;
use ndarray::{Array2, ArrayView2, s};
use serde::{Deserialize, Serialize};

use super::sensor::place;
use crate::cube::{Tile, Window, prefetch_row};
use crate::formats::BandLayer;
use crate::job::source::Lookup;
use crate::solver::{FlatField, flat_runs};

/// A sample is corrected to `line gain × (gain × measured + offset) + line offset`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Stripes {
    pub field: Option<FlatField>,
    /// Both are indexed `[frame, band]`.
    pub line_gains: Option<Array2<f32>>,
    pub line_offsets: Option<Array2<f32>>,
}

impl Stripes {
    /// Whether they change nothing.
    pub fn is_empty(&self) -> bool {
        self.field.is_none() && self.line_gains.is_none() && self.line_offsets.is_none()
    }

    /// How many frames have corrections of their own.
    pub fn corrected_lines(&self) -> usize {
        let dim =
            self.line_gains.iter().chain(&self.line_offsets).next().map_or((0, 0), Array2::dim);
        (0..dim.0)
            .filter(|&frame| (0..dim.1).any(|band| self.of_line(frame, band) != (1.0, 0.0)))
            .count()
    }

    /// On the axes of these names.
    pub fn layers(&self, across: &'static str, along: &'static str) -> Vec<BandLayer> {
        let layer = |name, axis, long_name, values: ArrayView2<f32>| BandLayer {
            name,
            axis,
            long_name,
            values: values.as_standard_layout().into_owned(),
        };
        let elements = self.field.iter().flat_map(|FlatField { gains, offsets }| {
            [
                layer("stripe_gain", across, "factor on each stored sample", gains.view()),
                layer("stripe_offset", across, "term added after stripe_gain", offsets.view()),
            ]
        });
        let lines = (self.line_offsets.iter())
            .map(|offsets| layer("line_offset", along, "term added to each line", offsets.t()));
        let gains = (self.line_gains.iter()).map(|gains| {
            layer("line_gain", along, "factor on each line, before line_offset", gains.t())
        });
        elements.chain(gains).chain(lines).collect()
    }

    /// Calls `correct` with the line, band, gains and offsets of each row of a window that may change.
    /// Without a `lookup` the window counts the sensor's frames and columns.
    pub fn for_each_row(
        &self,
        window: &Window,
        lookup: Option<&Lookup>,
        mut correct: impl FnMut(usize, usize, &[f32], &[f32]),
    ) {
        let mut gains = vec![1.0; window.samples.len()];
        let mut offsets = vec![0.0; window.samples.len()];
        for (line, number) in window.lines.clone().enumerate() {
            let places: Option<Vec<_>> = lookup.map(|lookup| {
                (0..gains.len()).map(|at| place(lookup, window.lines.start, (line, at))).collect()
            });
            for band in window.bands.clone() {
                let field = self.field.as_ref().filter(|_| places.is_none());
                let of_field = field.map(|field| field.row(band, &window.samples));
                let (line_gain, line_offset) = self.of_line(number, band);
                match (&places, of_field) {
                    (Some(places), _) => {
                        for (at, place) in places.iter().enumerate() {
                            (gains[at], offsets[at]) =
                                place.map_or((1.0, 0.0), |place| self.at(place, band));
                        }
                    }
                    (None, _) if (line_gain, line_offset) == (1.0, 0.0) => {
                        of_field.inspect(|[gains, offsets]| correct(line, band, gains, offsets));
                        continue;
                    }
                    (None, Some([own_gains, own_offsets])) => {
                        gains.iter_mut().zip(own_gains).for_each(|(to, own)| *to = line_gain * own);
                        for (to, own) in offsets.iter_mut().zip(own_offsets) {
                            *to = line_gain * own + line_offset;
                        }
                    }
                    (None, None) => {
                        gains.fill(line_gain);
                        offsets.fill(line_offset);
                    }
                }
                correct(line, band, &gains, &offsets);
            }
        }
    }

    /// Corrects a tile's measured samples. Runs of one value stay as they are, so that they can
    /// still be known as lost.
    pub fn correct_tile(&self, tile: &mut Tile, lookup: Option<&Lookup>) {
        if self.is_empty() {
            return;
        }
        let shape = tile.shape();
        let bands: Vec<usize> = (0..shape.bands).collect();
        let lost: Vec<_> =
            (0..shape.lines).flat_map(|line| flat_runs(tile, line, &bands)).collect();
        let Tile { region, values, missing, .. } = tile;
        let held: Vec<_> = lost
            .iter()
            .map(|run| values.slice(s![run.line, run.band, run.samples.clone()]).to_owned())
            .collect();
        let all = values.as_slice_mut().expect("in standard layout");
        self.for_each_row(&region.window(shape.bands), lookup, |line, band, gains, offsets| {
            let rest = &mut all[(line * shape.bands + band) * shape.samples..];
            prefetch_row(rest, shape.samples, shape.samples);
            let row = &mut rest[..shape.samples];
            correct_row(row, gains, offsets);
            missing.samples(line, band).for_each(|sample| row[sample] = 0.0);
        });
        for (run, held) in lost.into_iter().zip(held) {
            values.slice_mut(s![run.line, run.band, run.samples]).assign(&held);
        }
    }

    /// What becomes of a `value` at one line, band and sample of a window.
    pub fn corrected(
        &self,
        window: &Window,
        lookup: Option<&Lookup>,
        (line, band, sample): (usize, usize, usize),
        value: f64,
    ) -> f64 {
        let place = match lookup {
            Some(lookup) => place(lookup, window.lines.start, (line, sample)),
            None => Some((window.lines.start + line, window.samples.start + sample)),
        };
        let (gain, offset) = place.map_or((1.0, 0.0), |place| self.at(place, band));
        f64::from(gain) * value + f64::from(offset)
    }

    fn at(&self, (frame, column): (usize, usize), band: usize) -> (f32, f32) {
        let (gain, offset) = (self.field.as_ref()).map_or((1.0, 0.0), |field| {
            (field.gains[[band, column]], field.offsets[[band, column]])
        });
        let (line_gain, line_offset) = self.of_line(frame, band);
        (line_gain * gain, line_gain * offset + line_offset)
    }

    /// A frame's gain and offset in one band.
    fn of_line(&self, frame: usize, band: usize) -> (f32, f32) {
        let pick = |all: &Option<Array2<f32>>| all.as_ref().map(|all| all[[frame, band]]);
        (pick(&self.line_gains).unwrap_or(1.0), pick(&self.line_offsets).unwrap_or(0.0))
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn correct_row(row: &mut [f32], gains: &[f32], offsets: &[f32]) {
    for ((value, gain), offset) in row.iter_mut().zip(gains).zip(offsets) {
        *value = (gain * *value + offset).clamp(f32::MIN, f32::MAX);
    }
}
