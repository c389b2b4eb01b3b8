//! Collects frames into a sample, with predictions in place of missing samples and spikes.

use std::collections::BTreeMap;

use ndarray::{Array2, Array3, s};

use super::sample::FrameSample;
use crate::cube::Tile;
use crate::solver::cleaning::outliers::{Screen, Strictness, flat_runs};
use crate::solver::scene::robust::median;

/// An element or a line's band with this share of outliers may be a strong stripe,
const STRIPE_SHARE: f64 = 0.1;
/// whose samples lie within so many standard deviations of their median.
const STRIPE_SCATTER: f64 = 7.0;

/// A frame, a column and one of the screen's bands.
type Place = (usize, usize, usize);

/// Takes runs of frames of one width, in the order of their flight.
pub struct Gatherer<'a> {
    screen: &'a Screen,
    strictness: Strictness,
    columns: usize,
    /// NaN where a sample is missing or was lost.
    values: Vec<f32>,
    spikes: Vec<Place>,
    /// The number of each frame in its line.
    frames: Vec<usize>,
}

impl<'a> Gatherer<'a> {
    pub fn new(screen: &'a Screen, strictness: Strictness, frames: usize, columns: usize) -> Self {
        let values = Vec::with_capacity(frames * columns * screen.bands().len());
        Self { screen, strictness, columns, values, spikes: Vec::new(), frames: Vec::new() }
    }

    pub fn add(&mut self, mut tile: Tile) {
        let bands = self.screen.bands();
        let lines = tile.shape().lines;
        let size = self.columns * bands.len();
        let first = self.values.len() / size;
        let place = |number: usize| bands.partition_point(|&band| band < number);
        self.values.resize((first + lines) * size, 0.0);
        for (line, frame) in self.values[first * size..].chunks_exact_mut(size).enumerate() {
            for (band, &number) in bands.iter().enumerate() {
                let row = tile.values.slice(s![line, number, ..]);
                frame[band..]
                    .iter_mut()
                    .step_by(bands.len())
                    .zip(row)
                    .for_each(|(to, from)| *to = *from);
                tile.missing
                    .samples(line, number)
                    .for_each(|at| frame[at * bands.len() + band] = f32::NAN);
            }
            for run in flat_runs(&tile, line, bands) {
                run.samples.for_each(|at| frame[at * bands.len() + place(run.band)] = f32::NAN);
            }
        }
        self.frames.extend(tile.region.lines.clone());
        let found = self.screen.remove_outliers(&mut tile, self.strictness);
        self.spikes
            .extend(found.into_iter().map(|(line, band, at)| (first + line, at, place(band))));
    }

    pub fn finish(self) -> FrameSample {
        let Self { screen, strictness, columns, values, mut spikes, frames } = self;
        let bands = screen.bands().len();
        let dim = (values.len() / (columns * bands), columns, bands);
        let mut spectra = Array3::from_shape_vec(dim, values).expect("whole frames were added");
        spikes.retain(|&place| !spectra[place].is_nan());
        let mut present = Array2::from_elem((dim.0, columns), true);
        let mut predict = |spectra: &mut Array3<f32>| {
            for (mut spectrum, present) in spectra.rows_mut().into_iter().zip(&mut present) {
                let spectrum = spectrum.as_slice_mut().expect("made in standard layout");
                if !spectrum.iter().fold(false, |any, value| any | value.is_nan()) {
                    // One value in every band is a border that nobody declared.
                    *present &= spectrum.iter().any(|&value| value != spectrum[0]);
                    continue;
                }
                let lacking: Vec<usize> =
                    (0..bands).filter(|&band| spectrum[band].is_nan()).collect();
                *present &= lacking.len() <= strictness.most_lacking(bands);
                if *present { screen.predict(spectrum, &lacking) } else { spectrum.fill(0.0) }
            }
        };
        predict(&mut spectra);
        for along_track in [true, false] {
            spikes = without_stripes(spikes, &spectra, screen, along_track);
        }
        if !spikes.is_empty() {
            spikes.into_iter().for_each(|place| spectra[place] = f32::NAN);
            predict(&mut spectra);
        }
        FrameSample { spectra, present, numbers: [frames, (0..columns).collect()] }
    }
}

/// Leaves out the spikes that only do what the rest of their column, or line, does in that band.
fn without_stripes(
    spikes: Vec<Place>,
    spectra: &Array3<f32>,
    screen: &Screen,
    along_track: bool,
) -> Vec<Place> {
    let turn = |(frame, column, band): Place| {
        if along_track { (frame, column, band) } else { (column, frame, band) }
    };
    let spectra = spectra.view().permuted_axes(if along_track { [0, 1, 2] } else { [1, 0, 2] });
    let mut lanes = BTreeMap::<(usize, usize), Vec<usize>>::new();
    for (along, lane, band) in spikes.into_iter().map(turn) {
        lanes.entry((lane, band)).or_default().push(along);
    }
    let mut kept = Vec::new();
    for ((lane, band), mut places) in lanes {
        if places.len() as f64 > STRIPE_SHARE * spectra.dim().0 as f64 {
            let distance =
                |along: usize| f64::from(screen.distance(spectra.slice(s![along, lane, ..]), band));
            let is_present = |along: &usize| {
                spectra.slice(s![*along, lane, ..]).iter().any(|&value| value != 0.0)
            };
            let usual = median((0..spectra.dim().0).filter(is_present).map(distance));
            // A gain scatters with the ground, in proportion to its size.
            let scatter = STRIPE_SCATTER.max(usual.abs());
            places.retain(|&along| (distance(along) - usual).abs() > scatter);
        }
        kept.extend(places.into_iter().map(|along| turn((along, lane, band))));
    }
    kept
}
