//! The state of jobs and workers, as `status --json`, the progress bar and `/metrics` show it.

use serde::{Deserialize, Serialize};

use super::scheduler::{JobId, WorkerId};
use crate::cube::{Error, Tiling};
pub use crate::dataflow::statistics::{Quantiles, Solves, TileFigures};
use crate::job::SampleCounts;

/// The version of the status's format. Fields may be added without raising it.
pub const STATUS_VERSION: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub version: u32,
    pub uptime_seconds: f64,
    /// Over the last minute.
    pub tiles_per_second: f64,
    /// At that rate, taking jobs not yet surveyed to be of the others' mean size.
    pub seconds_left: Option<f64>,
    /// Every tile solved since this process started.
    pub solves: Solves,
    /// Attempts at tasks that have failed since this process started.
    pub failures: u64,
    /// How often a worker has fallen silent since this process started.
    pub workers_lost: u64,
    pub throughput: Throughput,
    pub jobs: Vec<JobStatus>,
    pub workers: Vec<WorkerStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct JobStatus {
    pub id: JobId,
    /// The input's stem.
    pub name: String,
    pub input: String,
    pub output: String,
    pub state: JobState,
    pub tiles: Tiles,
    pub work_store: String,
    /// Present from its survey on.
    pub tiling: Option<Tiling>,
    pub blended_strips: usize,
    /// Since its survey began.
    pub seconds: f64,
    /// Since it last had a success or got its turn; zero unless it is under way.
    pub idle_seconds: f64,
    pub tiles_per_second: f64,
    pub seconds_left: Option<f64>,
    pub solves: Solves,
    /// The larger residual after each iteration, over the tiles that got so far.
    pub convergence: Vec<Quantiles>,
    /// Attempts at its tasks that have failed.
    pub failures: u64,
    pub last_failure: Option<String>,
    pub warnings: Vec<String>,
    /// Present once it is done.
    pub samples: Option<SampleCounts>,
    /// Present once it has failed.
    pub error: Option<Error>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobState {
    #[default]
    Queued,
    Surveying,
    Learning,
    Solving,
    /// Every tile is solved, and the output is not yet published.
    Finishing,
    Done,
    Failed,
    Cancelled,
}

impl JobState {
    pub const ALL: [Self; 8] = [
        Self::Queued,
        Self::Surveying,
        Self::Learning,
        Self::Solving,
        Self::Finishing,
        Self::Done,
        Self::Failed,
        Self::Cancelled,
    ];

    pub fn has_ended(self) -> bool {
        matches!(self, Self::Done | Self::Failed | Self::Cancelled)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Queued => "queued",
            Self::Surveying => "surveying",
            Self::Learning => "learning",
            Self::Solving => "solving",
            Self::Finishing => "finishing",
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Cancelled => "cancelled",
        }
    }
}

/// `queued`, `leased`, `done` and `failed` add up to `total`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Tiles {
    pub total: u64,
    pub queued: u64,
    pub leased: u64,
    pub done: u64,
    /// Those whose last attempt failed.
    pub failed: u64,
    /// Those of `done` that an earlier attempt at the job had solved.
    pub reused: u64,
}

/// Tiles solved in each interval since this process started. Intervals lengthen as they add up.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Throughput {
    pub interval_seconds: u64,
    /// The last interval is not over.
    pub tiles: Vec<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct WorkerStatus {
    pub id: WorkerId,
    pub name: String,
    pub state: WorkerState,
    pub devices: Vec<String>,
    pub slots: usize,
    pub io_slots: usize,
    pub leases: usize,
    pub solves: Solves,
    /// For one slot while it is busy.
    pub pixels_per_second: f64,
    /// Whether that is under half of the median worker's.
    pub slow: bool,
    pub failures: u64,
    pub last_failure: Option<String>,
    pub last_contact_seconds: f64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum WorkerState {
    #[default]
    Active,
    Draining,
    /// It has failed several tasks in a row, and gets only an occasional trial.
    SetAside,
    /// Silent for longer than a lease.
    Lost,
    Left,
}

impl WorkerState {
    pub const ALL: [Self; 5] =
        [Self::Active, Self::Draining, Self::SetAside, Self::Lost, Self::Left];

    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Draining => "draining",
            Self::SetAside => "set_aside",
            Self::Lost => "lost",
            Self::Left => "left",
        }
    }
}

/// A time in at most six characters, as in `45s`, `12m05s` or `3h20m`.
pub fn short_time(seconds: f64) -> String {
    match seconds.round() as u64 {
        s @ ..60 => format!("{s}s"),
        s @ ..3600 => format!("{}m{:02}s", s / 60, s % 60),
        s @ ..360_000 => format!("{}h{:02}m", s / 3600, s / 60 % 60),
        s => format!("{}d", s / 86_400),
    }
}
