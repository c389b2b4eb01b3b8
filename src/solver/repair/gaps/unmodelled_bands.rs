//! Fills the bands that the scene model leaves out, each from its own measurements alone.

use super::stencil::{SOURCES, Stencil, Variogram};
use crate::cube::{Fill, Flag, Region, Tile};
use crate::solver::repair::tally::UNCHECKED;
use crate::solver::scene::bands::Bands;
use crate::solver::scene::grid::Grid;
use crate::solver::settings::fast::GapSettings;

pub fn fill(
    tile: &Tile,
    wanted: &Region,
    modelled: &Bands,
    settings: &GapSettings,
    fills: &mut Vec<Fill>,
) {
    let (lines, bands, samples) = tile.values.dim();
    let grid = Grid { lines, samples };
    let variogram = Variogram::new(settings);
    let repaired: Vec<bool> = tile.pixels.iter().map(|kind| kind.is_repaired()).collect();
    let (mut last_missing, mut stencils) = (Vec::new(), Vec::new());
    for band in (0..bands).filter(|band| modelled.index.binary_search(band).is_err()) {
        let missing: Vec<usize> = (0..lines)
            .flat_map(|line| tile.missing.samples(line, band).map(move |at| line * samples + at))
            .collect();
        // Bad bands come in runs that mostly share their damage.
        if missing != last_missing {
            let mut known = repaired.clone();
            missing.iter().for_each(|&pixel| known[pixel] = false);
            let is_wanted = |&pixel: &usize| {
                repaired[pixel] && wanted.contains(pixel / samples, pixel % samples)
            };
            let targets = missing.iter().copied().filter(is_wanted);
            stencils = if known.contains(&true) {
                Stencil::all(targets, grid, &known, &variogram)
            } else {
                Vec::new()
            };
            last_missing = missing;
        }
        let value = |pixel: usize| tile.values[[pixel / samples, band, pixel % samples]];
        for stencil in &stencils {
            let (value, sigma) = estimate(stencil, value);
            let (line, sample) = grid.position(stencil.pixel);
            let [line, band, sample] = [line, band, sample].map(|index| index as u32);
            fills.push(Fill { line, band, sample, value, sigma, flag: Flag::FromNeighbours });
        }
    }
}

/// A fill and its standard deviation, worked out at unit size so that no square overflows.
fn estimate(stencil: &Stencil, value: impl Fn(usize) -> f32) -> (f32, f32) {
    let mut values = [[0f32]; SOURCES];
    values.iter_mut().zip(stencil.sources()).for_each(|(to, &source)| *to = [value(source)]);
    let largest =
        values.iter().fold(f32::MIN_POSITIVE, |largest, [value]| value.abs().max(largest));
    let values = values.map(|[value]| [value / largest]);
    let (mut fill, mut sigma) = ([0.0], [0.0]);
    stencil.mix(values.iter().map(|value| &value[..]), &mut fill);
    stencil.sigmas(values.iter().map(|value| &value[..]), &fill, &mut sigma);
    (
        (fill[0] * largest).clamp(f32::MIN, f32::MAX),
        (UNCHECKED * sigma[0] * largest).clamp(f32::MIN_POSITIVE, f32::MAX),
    )
}
