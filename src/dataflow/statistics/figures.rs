//! The sums of one scope, read as counts, seconds and quantiles.

use serde::{Deserialize, Serialize};

use super::measures::{Bin, Measure};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Figures {
    pub queued: u64,
    pub leased: u64,
    pub failed: u64,
    pub solves: Solves,
    /// By iteration, for a job.
    pub convergence: Vec<Quantiles>,
}

/// Sums over solved tiles.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Solves {
    pub tiles: u64,
    pub pixels: u64,
    pub fills: u64,
    /// Tiles that needed the solver's loop.
    pub iterated: u64,
    /// Tiles whose loop ended on its residuals.
    pub converged: u64,
    pub iterations: u64,
    pub read_seconds: f64,
    pub solve_seconds: f64,
    pub write_seconds: f64,
    /// The three together, for one tile.
    pub tile_seconds: Option<Quantiles>,
    /// The larger of the primal and dual residuals at a loop's end.
    pub residual: Option<Quantiles>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Quantiles {
    pub count: u64,
    pub p10: f64,
    pub p50: f64,
    pub p90: f64,
}

impl Quantiles {
    /// From ascending buckets with their counts.
    fn of(histogram: &[(Bin, u64)]) -> Option<Self> {
        let count: u64 = histogram.iter().map(|(_, count)| count).sum();
        let at = |percent: u64| {
            let mut seen = 0;
            let reached = histogram.iter().find(|(_, within)| {
                seen += within;
                seen * 100 >= count * percent
            });
            reached.map(|(bucket, _)| bucket.middle())
        };
        Some(Self { count, p10: at(10)?, p50: at(50)?, p90: at(90)? })
    }
}

impl Figures {
    /// From sums in the order of their measures.
    pub(super) fn of(sums: impl IntoIterator<Item = (Measure, i64)>) -> Self {
        let mut figures = Self::default();
        let solves = &mut figures.solves;
        let mut seconds = Vec::new();
        let mut last = Vec::new();
        let mut traces = Vec::new();
        for (measure, sum) in sums {
            let count = sum as u64;
            let time = sum as f64 / 1e6;
            match measure {
                Measure::Queued => figures.queued = count,
                Measure::Leased => figures.leased = count,
                Measure::Failed => figures.failed = count,
                Measure::Done => solves.tiles = count,
                Measure::Pixels => solves.pixels = count,
                Measure::Fills => solves.fills = count,
                Measure::Iterated => solves.iterated = count,
                Measure::Converged => solves.converged = count,
                Measure::Iterations => solves.iterations = count,
                Measure::ReadMicros => solves.read_seconds = time,
                Measure::SolveMicros => solves.solve_seconds = time,
                Measure::WriteMicros => solves.write_seconds = time,
                Measure::Seconds(bucket) => seconds.push((bucket, count)),
                Measure::LastResidual(bucket) => last.push((bucket, count)),
                Measure::ResidualAfter(iteration, bucket) => {
                    traces.resize(iteration + 1, Vec::new());
                    traces[iteration].push((bucket, count));
                }
            }
        }
        (solves.tile_seconds, solves.residual) = (Quantiles::of(&seconds), Quantiles::of(&last));
        figures.convergence = traces.iter().filter_map(|after| Quantiles::of(after)).collect();
        figures
    }
}
