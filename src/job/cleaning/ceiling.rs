//! Tells elements that are stuck at the level of `--saturation` from ground that is so bright.

use ndarray::{Array1, Array2, Array3, s};

use crate::cube::{Mask, Tile};

/// An element must be missing in this many pixels, and in every one.
const LEAST_PIXELS: u32 = 12;
/// Columns on each side that it is compared with. Most must seldom be missing.
const REACH: usize = 4;
const SELDOM: f32 = 0.25;
/// Bright ground comes near the level in the nearest band that is not saturated.
const NEAR_LEVEL: f64 = 0.9;

/// The elements that are always missing in whole frames, though neither the columns nor the bands
/// beside them come near saturation, and that are not `declared`.
pub fn stuck_elements(frames: &[Tile], level: f64, declared: Option<&Mask>) -> Option<Mask> {
    let shape = frames.first()?.shape();
    let dim = (shape.bands, shape.samples);
    let mut absences = Array2::<u32>::zeros(dim);
    let mut sums = Array2::<f64>::zeros(dim);
    let mut pixels = Array1::<u32>::zeros(shape.samples);
    for (tile, line) in frames.iter().flat_map(|it| (0..it.shape().lines).map(move |y| (it, y))) {
        let has_data = crate::solver::pixels_with_data(tile, line);
        pixels.iter_mut().zip(&has_data).for_each(|(count, &has)| *count += u32::from(has));
        sums.zip_mut_with(&tile.values.slice(s![line, .., ..]), |sum, &value| {
            *sum += f64::from(value)
        });
        for band in 0..shape.bands {
            let missing = tile.missing.samples(line, band).filter(|&at| has_data[at]);
            missing.for_each(|at| absences[[band, at]] += 1);
        }
    }
    let share =
        |band: usize, column: usize| absences[[band, column]] as f32 / pixels[column] as f32;
    let is_stuck = |(_, band, column): (usize, usize, usize)| {
        let is_declared = declared
            .is_some_and(|map| column < map.shape().samples && map.contains(0, band, column));
        if is_declared || pixels[column] < LEAST_PIXELS || absences[[band, column]] < pixels[column]
        {
            return false;
        }
        let near = column.saturating_sub(REACH)..shape.samples.min(column + REACH + 1);
        let is_alone =
            2 * near.clone().filter(|&other| share(band, other) < SELDOM).count() >= near.len() - 1;
        let is_seen = |other: &usize| share(*other, column) < 1.0;
        let beside = [(0..band).rfind(is_seen), (band..shape.bands).find(is_seen)];
        let is_dim = |other: usize| {
            let mean =
                sums[[other, column]] / f64::from(pixels[column] - absences[[other, column]]);
            share(other, column) < SELDOM && mean < level - (1.0 - NEAR_LEVEL) * level.abs()
        };
        is_alone && beside.into_iter().flatten().all(is_dim)
    };
    let stuck = Mask::from_array(Array3::from_shape_fn((1, dim.0, dim.1), is_stuck).view());
    (stuck.count() > 0).then_some(stuck)
}
