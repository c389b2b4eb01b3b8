//! The arithmetic of the blend. Sums run in the order of the tiles, so the bits do not depend on
//! the order of arrival.

use ndarray::{Array2, Array3, s};
use serde::{Deserialize, Serialize};

use crate::cube::{Correction, Feature, Fill, Repair, Tiling, sort_fills};

/// What one tile adds to one strip. Positions count from the strip's corner.
#[derive(Clone, Serialize, Deserialize)]
pub struct Share {
    tile: usize,
    fills: Vec<(Fill, f32)>,
    /// Already weighted, with the line and sample of their corner.
    coefficients: Option<(usize, usize, Array3<f32>)>,
    /// Already weighted.
    corrections: Vec<Correction>,
    /// Already weighted.
    features: Vec<Feature>,
}

/// The fills and corrections of `repair` must lie where the tile has weight, and its coefficients
/// and features must cover the padded tile.
pub fn share(tiling: &Tiling, tile: usize, repair: &Repair, strip: usize) -> Share {
    let padded = tiling.padded(tile);
    let weighted = tiling.weighted(tile);
    let lines = tiling.strip_lines(strip);
    let (down, across) = tiling.weights(tile);
    let weight = |line: usize, sample: usize| {
        down[line - weighted.lines.start] * across[sample - weighted.samples.start]
    };
    let place = |line: u32, sample: u32| {
        let line = padded.lines.start + line as usize;
        let sample = padded.samples.start + sample as usize;
        lines
            .contains(&line)
            .then(|| ((line - lines.start) as u32, sample as u32, weight(line, sample)))
    };
    let fills = repair.fills.iter().filter_map(|fill| {
        place(fill.line, fill.sample)
            .map(|(line, sample, weight)| (Fill { line, sample, ..*fill }, weight))
    });
    let corrections = repair.corrections.iter().filter_map(|change| {
        let (line, sample, weight) = place(change.line, change.sample)?;
        Some(Correction { line, sample, band: change.band, value: weight * change.value })
    });
    let shared = lines.start.max(weighted.lines.start)..lines.end.min(weighted.lines.end);
    let coefficients = repair.coefficients.as_ref().filter(|_| !shared.is_empty()).map(|all| {
        let top = shared.start;
        let left = weighted.samples.start;
        let dim = (shared.len(), all.dim().1, weighted.samples.len());
        let part = Array3::from_shape_fn(dim, |(line, vector, sample)| {
            let line = top + line;
            let sample = left + sample;
            weight(line, sample)
                * all[[line - padded.lines.start, vector, sample - padded.samples.start]]
        });
        (top - lines.start, left, part)
    });
    let features = repair.features.iter().filter(|_| !shared.is_empty()).map(|feature| {
        let top = shared.start;
        let left = weighted.samples.start;
        let amounts =
            Array2::from_shape_fn((shared.len(), weighted.samples.len()), |(line, sample)| {
                let line = top + line;
                let sample = left + sample;
                weight(line, sample)
                    * feature.amounts[[line - padded.lines.start, sample - padded.samples.start]]
            });
        Feature {
            line: top - lines.start,
            sample: left,
            amounts,
            spectrum: feature.spectrum.clone(),
        }
    });
    Share {
        tile,
        fills: fills.collect(),
        features: features.collect(),
        coefficients,
        corrections: corrections.collect(),
    }
}

/// The fills of the result are sorted by line, band and sample, and its corrections by line.
pub fn sum(tiling: &Tiling, strip: usize, mut shares: Vec<Share>) -> Repair {
    shares.sort_by_key(|share| share.tile);
    let count = shares.iter().map(|share| share.fills.len()).sum();
    let mut repair = Repair::default();
    let mut fills = Vec::with_capacity(count);
    for mut share in shares {
        fills.append(&mut share.fills);
        repair.features.append(&mut share.features);
        repair.corrections.append(&mut share.corrections);
        if let Some((top, left, part)) = share.coefficients {
            let (lines, vectors, samples) = part.dim();
            let whole = (tiling.strip_lines(strip).len(), vectors, tiling.shape.samples);
            let sum = repair.coefficients.get_or_insert_with(|| Array3::zeros(whole));
            sum.slice_mut(s![top..top + lines, .., left..left + samples]).scaled_add(1.0, &part);
        }
    }
    repair.corrections.sort_by_key(|change| change.line);
    sort_fills(&mut fills, |(fill, _)| fill);
    repair.fills.reserve(count);
    repair.fills.extend(fills.chunk_by(|a, b| a.0.index() == b.0.index()).map(mean));
    repair
}

/// Divides by the weights present, because a tile may have been unable to fill the sample.
/// Overlapping tiles see the same data and make the same errors, so deviations average too.
fn mean(estimates: &[(Fill, f32)]) -> Fill {
    let [(first, _), rest @ ..] = estimates else { unreachable!("a chunk is never empty") };
    if rest.is_empty() {
        return *first;
    }
    let total = |of: fn(&Fill) -> f32| {
        estimates.iter().map(|(fill, weight)| f64::from(*weight) * f64::from(of(fill))).sum::<f64>()
    };
    let weight = total(|_| 1.0);
    Fill {
        value: (total(|fill| fill.value) / weight) as f32,
        sigma: (total(|fill| fill.sigma) / weight) as f32,
        flag: rest.iter().fold(first.flag, |flag, (fill, _)| flag.max(fill.flag)),
        ..*first
    }
}
