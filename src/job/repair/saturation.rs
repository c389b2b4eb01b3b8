//! Decides which samples were saturated, and what that means for their fills.

use ndarray::{Array2, ArrayView1, Axis};

use crate::cube::{Fill, PixelKind};
use crate::job::source::Frames;

/// A saturated sample lies beyond all that the model learned from. Its error is taken to grow by
/// this share of how far its estimate lies from the level, on either side,
const EXTRAPOLATION: f32 = 0.6;
/// and by this share of the level, times the share of its pixel's bands that are saturated too.
const BLINDNESS: f32 = 0.4;
/// A sample at a ceiling is a spike, not bright ground, if its estimate lies this many standard
/// deviations below.
const SPIKE: f32 = 6.0;

/// Where saturated samples were blanked, a missing one counts as saturated if its estimate lies within
/// this many standard deviations of its band's top, or above.
const PASSES: f32 = 2.0;
/// So does all of a gap that touches a pixel with this share of such samples.
const MOSTLY: f32 = 0.5;

/// The level that a saturated sample passed.
pub struct Floor {
    pub index: (usize, usize, usize),
    pub level: f64,
}

/// Gives the floors of the fills of saturated samples, and widens their standard deviations. Drops
/// the fills of those that are to stay as they are. `tops` are the survey's, and `corrected` brings a
/// stored level to the units of the fills.
pub fn settle(
    fills: &mut Vec<Fill>,
    frames: &Frames,
    pixels: &Array2<PixelKind>,
    tops: &[Option<f64>],
    corrected: impl Fn((usize, usize, usize), f64) -> f64,
) -> Vec<Floor> {
    if frames.at_ceiling.is_none() && tops.is_empty() && frames.saturated.count() == 0 {
        return Vec::new();
    }
    let level_of = |fill: &Fill| {
        let index @ (line, band, sample) = fill.index();
        if let Some(bound) = frames.lower_bound(index) {
            return Some(corrected(index, bound));
        }
        let top = corrected(index, (*tops.get(band)?)?);
        let may_pass = f64::from(fill.value + PASSES * fill.sigma) >= top;
        (may_pass && frames.missing.contains(line, band, sample)).then_some(top)
    };
    let mut levels: Vec<Option<f64>> = fills.iter().map(level_of).collect();
    let shape = frames.block.shape();
    let shares_of = |fills: &[Fill], levels: &[Option<f64>]| {
        let mut shares = Array2::<f32>::zeros((shape.lines, shape.samples));
        for (fill, _) in fills.iter().zip(levels).filter(|(_, level)| level.is_some()) {
            shares[[fill.line as usize, fill.sample as usize]] += 1.0 / shape.bands as f32;
        }
        shares
    };
    if !tops.is_empty() {
        let cores = blanked_cores(pixels, &shares_of(fills, &levels));
        for (fill, level) in fills.iter().zip(&mut levels) {
            let index @ (line, band, sample) = fill.index();
            let top = tops[band].filter(|_| cores[[line, sample]]);
            *level = level.or(top.map(|top| corrected(index, top)));
        }
    }
    let shares = shares_of(fills, &levels);
    let mut floors = Vec::new();
    let mut levels = levels.into_iter();
    fills.retain_mut(|fill| {
        let Some(level) = levels.next().flatten() else { return true };
        let index @ (line, band, sample) = fill.index();
        let sigma = fill.sigma.hypot(BLINDNESS * shares[[line, sample]] * level as f32);
        let short = level as f32 - fill.value;
        if short > SPIKE * sigma && !frames.saturated.contains(line, band, sample) {
            return true;
        }
        let is_filled = frames.missing.contains(line, band, sample);
        fill.sigma = sigma.hypot(EXTRAPOLATION * short).min(f32::MAX);
        floors.extend(is_filled.then_some(Floor { index, level }));
        is_filled
    });
    floors
}

/// The gaps where saturation has taken every band. A dropped frame or a dead column is not one.
fn blanked_cores(pixels: &Array2<PixelKind>, shares: &Array2<f32>) -> Array2<bool> {
    let is_lost =
        |lane: ArrayView1<PixelKind>| lane.iter().all(|&kind| kind != PixelKind::Measured);
    let lost_columns = pixels.map_axis(Axis(0), is_lost);
    let lost_lines = pixels.map_axis(Axis(1), is_lost);
    let mut cores = Array2::from_elem(pixels.dim(), false);
    let mut waiting =
        Vec::from_iter(shares.indexed_iter().filter(|it| *it.1 >= MOSTLY).map(|it| it.0));
    while let Some((y, x)) = waiting.pop() {
        for next in [(y, x), (y.wrapping_sub(1), x), (y + 1, x), (y, x.wrapping_sub(1)), (y, x + 1)]
        {
            let is_gap = pixels.get(next) == Some(&PixelKind::Gap);
            if is_gap && !cores[next] && !lost_lines[next.0] && !lost_columns[next.1] {
                cores[next] = true;
                waiting.push(next);
            }
        }
    }
    cores
}
