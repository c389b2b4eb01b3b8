//! Examples for the gap network: a plot with more gaps, as plain kriging fills it.

use ndarray::{Array2, Axis, s};
use rand::Rng;

use super::masks::Masks;
use crate::solver::repair::gaps::steering::Gaps;
use crate::solver::repair::training::pool::Example;
use crate::solver::repair::training::sample::{CellPart, PROBES};
use crate::solver::scene::point::GUIDE;
use crate::solver::settings::fast::GapSettings;

/// The channels that the network sees: the filled guide, and then whether each pixel is known,
/// whether it is present, and whether the image is transposed. A sensor blurs differently along
/// and across its track, so the network is told.
pub const SEEN: usize = GUIDE + 3;
/// An example has those channels, the filled probes, and the truth of the guide and the probes.
pub const SCORED: usize = GUIDE + PROBES;

/// The [`SEEN`] channels. An absent pixel has the values of the nearest present one.
pub fn seen(guide: &Array2<f32>, gaps: &Gaps, transposed: bool) -> Array2<f32> {
    let mut seen = Array2::from_elem((guide.nrows(), SEEN), f32::from(transposed));
    for (pixel, nearest) in gaps.grid.nearest(&gaps.present).into_iter().enumerate() {
        let mut row = seen.row_mut(pixel);
        row.slice_mut(s![..GUIDE]).assign(&guide.row(nearest));
        (row[GUIDE], row[GUIDE + 1]) = (gaps.known[pixel].into(), gaps.present[pixel].into());
    }
    seen
}

pub fn example(
    plot: CellPart,
    masks: &Masks,
    settings: &GapSettings,
    rng: &mut impl Rng,
) -> Example {
    let grid = plot.grid;
    let transposed = rng.random();
    let mut known = plot.measured;
    masks.hide(grid, transposed, &mut known, rng);
    // An absurd value would spoil every crop that holds it.
    let is_sane = |pixel: usize| {
        plot.usable[pixel] || plot.guide.row(pixel).iter().all(|value| value.abs() < 100.0)
    };
    known.iter_mut().enumerate().for_each(|(pixel, known)| *known &= is_sane(pixel));
    let targets = (0..grid.pixels()).filter(|&pixel| plot.present[pixel] && !known[pixel]);
    let gaps = Gaps::new(targets, grid, known.clone(), settings);
    let [mut guide, mut probes] = [s![.., ..GUIDE], s![.., GUIDE..]]
        .map(|part| plot.guide.slice(part).as_standard_layout().into_owned());
    gaps.fill(&mut guide);
    gaps.fill(&mut probes);
    Example {
        grid,
        images: ndarray::concatenate![Axis(1), seen(&guide, &gaps, transposed), probes, plot.guide],
        scored: (0..grid.pixels())
            .map(|at| plot.usable[at] && !known[at] && gaps.present[at])
            .collect(),
        transposed: Some(transposed),
    }
}
