//! Chosen pixels of a tile, each spectrum in one piece and in standard units.

use multiversion::multiversion;
use ndarray::{ArrayView2, Axis};

use super::bands::Bands;
use super::damage::Damage;
use crate::cube::{Tile, prefetch};

/// Standard values stop here, so that sums of their squares stay finite.
const LIMIT: f32 = 1e7;

pub struct Spectra {
    /// The pixels held, ascending.
    pub pixels: Vec<usize>,
    /// For each pixel of the tile, its place among those.
    rows: Vec<u32>,
    values: Vec<f32>,
    bands: usize,
}

impl Spectra {
    /// Copies the `needed` pixels, which must be measured and include every pattern's. Missing
    /// bands start as interpolations between the nearest measured ones.
    pub fn gather(tile: &Tile, bands: &Bands, damage: &Damage, needed: &[bool]) -> Self {
        let pixels: Vec<usize> = (0..needed.len()).filter(|&pixel| needed[pixel]).collect();
        let mut rows = vec![u32::MAX; needed.len()];
        pixels.iter().enumerate().for_each(|(row, &pixel)| rows[pixel] = row as u32);
        let mut values = Vec::with_capacity(pixels.len() * bands.count());
        let gains: Vec<f32> = bands.scale.iter().map(|scale| scale.recip()).collect();
        let width = damage.grid.samples;
        for line in pixels.chunk_by(|a, b| a / width == b / width) {
            let frame = tile.values.index_axis(Axis(0), line[0] / width);
            let samples: Vec<usize> = line.iter().map(|pixel| pixel % width).collect();
            let start = values.len();
            values.resize(start + line.len() * bands.count(), 0.0);
            transpose(frame, &bands.index, &samples, &mut values[start..]);
            for (spectrum, &pixel) in values[start..].chunks_exact_mut(bands.count()).zip(line) {
                standardise(spectrum, &bands.centre, &gains);
                interpolate(spectrum, damage.lacking(pixel));
            }
        }
        Self { pixels, rows, values, bands: bands.count() }
    }

    pub fn row(&self, pixel: usize) -> usize {
        self.rows[pixel] as usize
    }

    pub fn get(&self, pixel: usize) -> &[f32] {
        &self.values[self.row(pixel) * self.bands..][..self.bands]
    }

    pub fn get_mut(&mut self, pixel: usize) -> &mut [f32] {
        let start = self.row(pixel) * self.bands;
        &mut self.values[start..][..self.bands]
    }

    /// Indexed `[row, band]`.
    pub fn matrix(&self) -> ArrayView2<'_, f32> {
        ArrayView2::from_shape((self.pixels.len(), self.bands), &self.values)
            .expect("each pixel has a whole spectrum")
    }
}

/// Copies `samples` of a frame into one spectrum after another. A few bands at a time, so that
/// the frame is read in the order in which it lies in memory.
fn transpose(frame: ArrayView2<f32>, bands: &[usize], samples: &[usize], spectra: &mut [f32]) {
    const BLOCK: usize = 8;
    let width = frame.ncols();
    let frame = frame.to_slice().expect("a tile is in standard layout");
    let row = |band: usize| &frame[band * width..][..width];
    let (blocks, rest) = bands.as_chunks::<BLOCK>();
    for (index, block) in blocks.iter().enumerate() {
        let rows = block.map(row);
        blocks.get(index + 1).into_iter().flatten().for_each(|&band| prefetch(row(band)));
        for (spectrum, &sample) in spectra.chunks_exact_mut(bands.len()).zip(samples) {
            let values = spectrum[index * BLOCK..][..BLOCK].iter_mut();
            values.zip(&rows).for_each(|(value, row)| *value = row[sample]);
        }
    }
    for (spectrum, &sample) in spectra.chunks_exact_mut(bands.len()).zip(samples) {
        let tail = spectrum[blocks.len() * BLOCK..].iter_mut().zip(rest);
        tail.for_each(|(value, &band)| *value = row(band)[sample]);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn standardise(spectrum: &mut [f32], centres: &[f32], gains: &[f32]) {
    for ((value, centre), gain) in spectrum.iter_mut().zip(centres).zip(gains) {
        *value = ((*value - centre) * gain).clamp(-LIMIT, LIMIT);
    }
}

fn interpolate(spectrum: &mut [f32], lacking: &[usize]) {
    for run in lacking.chunk_by(|a, b| a + 1 == *b) {
        let before = run[0].checked_sub(1).map(|band| spectrum[band]);
        let after = spectrum.get(run[0] + run.len()).copied();
        let (before, after) = (before.or(after).unwrap_or(0.0), after.or(before).unwrap_or(0.0));
        for (step, &band) in run.iter().enumerate() {
            spectrum[band] = before + (after - before) * (step + 1) as f32 / (run.len() + 1) as f32;
        }
    }
}
