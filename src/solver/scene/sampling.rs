//! Which parts of a line the scene model learns from.

use rand::Rng;

use crate::cube::{PixelKind, PixelMap, Region, stream};
use crate::solver::settings::fast::SampleSettings;

/// Successive multiples of this, modulo one, spread evenly however many are taken.
const GOLDEN: f64 = 0.618_033_988_749_895;

/// Disjoint regions that hold measurements, spread along and across the line.
pub fn regions(
    pixels: &PixelMap,
    bands: usize,
    settings: &SampleSettings,
    seed: u64,
) -> Vec<Region> {
    let (lines, samples) = pixels.dim();
    let bytes = bands.max(1) * size_of::<f32>();
    let budget = settings.pixels.min((settings.megabytes << 20) / bytes);
    if lines * samples <= budget {
        return vec![Region { lines: 0..lines, samples: 0..samples }];
    }
    spread(pixels, settings.patch, budget, seed)
}

/// Cells of at least this `side` that hold about `budget` pixels, or all that hold measurements.
pub fn spread(pixels: &PixelMap, side: usize, budget: usize, seed: u64) -> Vec<Region> {
    let rows = cells(pixels, side);
    let mut rng = stream(seed, "sample", 0);
    let (along, across): (f64, f64) = rng.random();
    let total: usize = rows.iter().map(Vec::len).sum();
    let Some((height, width)) = rows.first().map(|row| row[0].dim()) else {
        return Vec::new();
    };
    let count = (budget / (height * width)).clamp(1, total);
    let mut chosen: Vec<Region> = Vec::new();
    let (mut passed, mut taken) = (0, 0);
    for mut row in rows {
        passed += row.len();
        let due = ((passed * count) as f64 / total as f64 + along) as usize;
        while taken < due.min(count) && !row.is_empty() {
            let place = (across + taken as f64 * GOLDEN).fract() * row.len() as f64;
            chosen.push(row.remove(place as usize));
            taken += 1;
        }
    }
    chosen
}

/// The rows of a grid over the line, with the cells that have at least a quarter of the
/// measured pixels of the fullest. No row is empty.
fn cells(pixels: &PixelMap, side: usize) -> Vec<Vec<Region>> {
    let (lines, samples) = pixels.dim();
    // Equal parts, so that no sliver is left along an edge.
    let parts = |length: usize| {
        let count = (length / side).max(1);
        (0..count).map(move |part| part * length / count..(part + 1) * length / count)
    };
    let measured = |region: &Region| {
        pixels.crop(region).iter().filter(|&&kind| kind == PixelKind::Measured).count()
    };
    let row = |lines: std::ops::Range<usize>| -> Vec<(usize, Region)> {
        let regions = parts(samples).map(|samples| Region { lines: lines.clone(), samples });
        regions.map(|region| (measured(&region), region)).collect()
    };
    let rows: Vec<_> = parts(lines).map(row).collect();
    let fullest = rows.iter().flatten().map(|cell| cell.0).max().unwrap_or(0).max(1);
    let keep = |(count, region): (usize, Region)| (4 * count >= fullest).then_some(region);
    (rows.into_iter().map(|row| row.into_iter().filter_map(keep).collect::<Vec<_>>()))
        .filter(|row| !row.is_empty())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_is_bounded_spread_out_and_inside_the_swath() {
        let mut pixels = PixelMap::new(4000, 300);
        for (line, sample) in ndarray::indices((4000, 100)) {
            pixels.set(line, sample, PixelKind::Outside);
        }
        let settings = SampleSettings { megabytes: 40, pixels: 50_000, patch: 48 };
        let chosen = regions(&pixels, 400, &settings, 3);
        let area: usize = chosen.iter().map(|region| region.dim().0 * region.dim().1).sum();
        assert!((30 << 20..42 << 20).contains(&(area * 400 * 4)), "{area} pixels");
        for fifth in 0..5 {
            assert!(chosen.iter().any(|region| region.lines.start / 800 == fifth));
        }
        for start in [100, 150, 200, 250] {
            assert!(chosen.iter().any(|region| region.samples.start == start));
        }
        assert!(chosen.iter().all(|region| region.samples.start >= 100));
    }
}
