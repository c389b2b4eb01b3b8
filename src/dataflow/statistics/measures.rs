//! What a tile adds to the sums. Everything is an integer, so that a retraction cancels exactly.

use serde::{Deserialize, Serialize};

use crate::cube::Trace;

/// Buckets for each doubling. A quantile is within 4.5 % of the true one.
const BUCKETS_PER_OCTAVE: f64 = 8.0;
/// Values beyond 2 to this power, either way, share the outermost buckets.
const OCTAVES: f64 = 40.0;
/// Convergence is followed this far, which bounds the size of a status.
const TRACED_ITERATIONS: usize = 100;

/// One of a fixed set of intervals of equal ratio.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Bin(i16);

impl Bin {
    /// A residual that is not a number counts as the largest.
    pub fn of(value: f32) -> Self {
        let octave = if value.is_nan() { OCTAVES } else { f64::from(value.max(0.0)).log2() };
        Self((octave.clamp(-OCTAVES, OCTAVES) * BUCKETS_PER_OCTAVE).round() as i16)
    }

    pub fn middle(self) -> f64 {
        (f64::from(self.0) / BUCKETS_PER_OCTAVE).exp2()
    }
}

/// What a sum is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Scope {
    Job(u64),
    Worker(u64),
    AllWorkers,
}

/// What a sum is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Measure {
    Queued,
    Leased,
    Failed,
    Done,
    Pixels,
    Fills,
    Iterated,
    Converged,
    Iterations,
    ReadMicros,
    SolveMicros,
    WriteMicros,
    /// Tiles whose whole time fell in the bucket.
    Seconds(Bin),
    LastResidual(Bin),
    ResidualAfter(usize, Bin),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TileState {
    Queued,
    Leased,
    Done(Solve),
    Failed,
}

/// A finished solve, in integers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Solve {
    pixels: i64,
    fills: i64,
    micros: [i64; 3],
    seconds: Bin,
    iterations: i64,
    converged: bool,
    residuals: Vec<Bin>,
    last_residual: Option<Bin>,
}

impl Solve {
    /// `seconds` are those of reading, solving and writing.
    pub fn new(pixels: u64, fills: u64, seconds: [f32; 3], trace: &Trace) -> Self {
        let residuals = trace.iterations.iter().map(|after| Bin::of(after.primal.max(after.dual)));
        Self {
            pixels: pixels as i64,
            fills: fills as i64,
            micros: seconds.map(|seconds| (f64::from(seconds) * 1e6).round() as i64),
            seconds: Bin::of(seconds.iter().sum()),
            iterations: trace.iterations.len() as i64,
            converged: trace.converged && !trace.iterations.is_empty(),
            last_residual: residuals.clone().next_back(),
            residuals: residuals.take(TRACED_ITERATIONS).collect(),
        }
    }
}

/// A tile's current state, as the dataflow holds it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub job: u64,
    pub state: TileState,
    /// Absent where it is queued, or was solved before this process started.
    pub worker: Option<u64>,
}

/// One tile on a map of its job.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct TileFigures {
    /// `queued`, `leased`, `done` or `failed`.
    pub state: &'static str,
    pub seconds: Option<f64>,
    pub residual: Option<f64>,
}

impl Row {
    pub fn figures(&self) -> TileFigures {
        let (state, solve) = match &self.state {
            TileState::Queued => ("queued", None),
            TileState::Leased => ("leased", None),
            TileState::Failed => ("failed", None),
            TileState::Done(solve) => ("done", Some(solve)),
        };
        TileFigures {
            state,
            seconds: solve.map(|solve| solve.seconds.middle()),
            residual: solve.and_then(|solve| solve.last_residual).map(Bin::middle),
        }
    }

    pub fn terms(&self) -> Vec<((Scope, Measure), i64)> {
        let job = Scope::Job(self.job);
        let solve = match &self.state {
            TileState::Queued => return vec![((job, Measure::Queued), 1)],
            TileState::Leased => return vec![((job, Measure::Leased), 1)],
            TileState::Failed => return vec![((job, Measure::Failed), 1)],
            TileState::Done(solve) => solve,
        };
        let sums = [
            (Measure::Done, 1),
            (Measure::Pixels, solve.pixels),
            (Measure::Fills, solve.fills),
            (Measure::Iterated, (solve.iterations > 0).into()),
            (Measure::Converged, solve.converged.into()),
            (Measure::Iterations, solve.iterations),
            (Measure::ReadMicros, solve.micros[0]),
            (Measure::SolveMicros, solve.micros[1]),
            (Measure::WriteMicros, solve.micros[2]),
            (Measure::Seconds(solve.seconds), 1),
        ];
        let last = solve.last_residual.map(|bucket| (Measure::LastResidual(bucket), 1));
        let sums = sums.into_iter().chain(last).filter(|&(_, amount)| amount != 0);
        let workers = self.worker.into_iter().flat_map(|id| [Scope::Worker(id), Scope::AllWorkers]);
        let scoped = |scope| sums.clone().map(move |(measure, amount)| ((scope, measure), amount));
        let trace = (solve.residuals.iter().enumerate())
            .map(|(iteration, &bucket)| ((job, Measure::ResidualAfter(iteration, bucket)), 1));
        workers.chain([job]).flat_map(scoped).chain(trace).collect()
    }
}
