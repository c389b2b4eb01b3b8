//! Solves one tile.

use std::time::Instant;

use crate::cube::{Repair, Result, Tile, Tiling, Trace, sort_fills};
use crate::job::record::TileReport;
use crate::solver::{self, Device, Model, Observer, Settings};

/// Solves a tile, and keeps of the solver's answer only what the job's promises allow.
pub fn solve_tile(
    model: &Model,
    tiling: &Tiling,
    index: usize,
    tile: &Tile,
    settings: &Settings,
    device: Device,
    observer: Observer,
) -> Result<(Repair, TileReport)> {
    let began = Instant::now();
    let wanted = tiling.weighted(index).within(&tile.region);
    let is_wanted =
        |line, sample| wanted.contains(line, sample) && tile.pixels[[line, sample]].is_repaired();
    let has_work = if settings.denoise {
        ndarray::indices(tile.pixels.dim())
            .into_iter()
            .any(|(line, sample)| is_wanted(line, sample))
    } else {
        tile.missing.iter().any(|(line, _, sample)| is_wanted(line, sample))
    };
    let (mut repair, trace) = match has_work {
        true => solver::solve(model, tile, &wanted, index as u64, settings, device, observer)?,
        false => (Repair::default(), Trace::default()),
    };

    repair.fills.retain(|fill| {
        let (line, band, sample) = fill.index();
        is_wanted(line, sample)
            && tile.missing.contains(line, band, sample)
            && (fill.value + fill.sigma).is_finite()
    });
    sort_fills(&mut repair.fills, |fill| fill);
    repair.corrections.retain(|change| is_wanted(change.line as usize, change.sample as usize));

    let core = tiling.core(index).within(&tile.region);
    let fills =
        repair.fills.iter().filter(|fill| core.contains(fill.line as usize, fill.sample as usize));
    let report = TileReport {
        tile: index,
        pixels: (core.lines.len() * core.samples.len()) as u64,
        fills: fills.count() as u64,
        trace,
        solve_seconds: began.elapsed().as_secs_f32(),
        device: device.to_string(),
        ..TileReport::default()
    };
    Ok((repair, report))
}
