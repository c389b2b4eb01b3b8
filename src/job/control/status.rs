//! The state of jobs and workers, as `status --json`, the progress bar and `/metrics` show it.

use serde::{Deserialize, Serialize};

use super::scheduler::{JobId, SILENCE, WorkerId};
pub use super::time::short_time;
use crate::cube::{Error, Tiling};
pub use crate::dataflow::statistics::{Quantiles, Solves, TileFigures};
use crate::job::needs::{Disk, size_text};
use crate::job::record::Grade;
use crate::job::record::SampleCounts;

/// The version of the status's format. Fields may be added without raising it.
pub const STATUS_VERSION: u32 = 1;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    pub version: u32,
    pub uptime_seconds: f64,
    /// Whether an operator has paused the queue.
    pub paused: bool,
    /// Why no line is getting anywhere, if none is.
    pub stalled: Option<Stall>,
    /// Over the last minute.
    pub tiles_per_second: f64,
    /// With the learning still to do, taking jobs not yet surveyed to be like the others.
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
    pub priority: i32,
    /// What it waits for although it has its turn.
    pub waiting: Option<String>,
    pub stalled: Option<Stall>,
    /// The parts of its model that report how far they are.
    pub learning: Vec<LearningStatus>,
    /// The path of its own log, on the coordinator's machine.
    pub log: Option<String>,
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
    pub verdict: Option<Grade>,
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
    /// What each of its busy slots is doing.
    pub tasks: Vec<TaskStatus>,
    pub machine: Machine,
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

/// Why work does not go on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stall {
    pub reason: StallReason,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StallReason {
    NoWorkers,
    /// A failure is being retried, a read hangs, or no worker has the memory.
    HeldUp,
    /// Several lines are, so the queue has paused.
    SharedFailure,
    /// A task runs, but none has ended or reported progress for long.
    NoProgress,
}

impl StallReason {
    pub const ALL: [Self; 4] =
        [Self::NoWorkers, Self::HeldUp, Self::SharedFailure, Self::NoProgress];

    pub fn name(self) -> &'static str {
        match self {
            Self::NoWorkers => "no_workers",
            Self::HeldUp => "held_up",
            Self::SharedFailure => "shared_failure",
            Self::NoProgress => "no_progress",
        }
    }
}

/// A part of the scene model that is being learned.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct LearningStatus {
    pub part: String,
    pub done_ratio: f64,
    pub seconds_left: Option<f64>,
    pub held_out_error: Option<f32>,
}

impl std::fmt::Display for LearningStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {:.0} %", self.part, 100.0 * self.done_ratio)?;
        self.seconds_left.iter().try_for_each(|left| write!(f, ", {} left", short_time(*left)))?;
        self.held_out_error.iter().try_for_each(|error| write!(f, ", held-out error {error:.3e}"))
    }
}

/// A task, or a batch of solves, in one slot.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TaskStatus {
    pub job: JobId,
    /// As in `tile 7` or `16 tiles`.
    pub what: String,
    pub seconds: f64,
    /// How long it has waited for one read or write.
    pub silent_seconds: f64,
}

/// What a worker's machine has left.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Machine {
    pub free_memory_bytes: Option<u64>,
    /// Those that its surveys and blends have written to.
    pub disks: Vec<Disk>,
    pub gpus: Vec<GpuStatus>,
    /// The tiles in its latest batch.
    pub batch: usize,
}

/// A figure is absent where the driver does not give it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GpuStatus {
    /// As in `cuda:0`.
    pub device: String,
    pub name: Option<String>,
    pub memory_bytes: Option<u64>,
    pub memory_used_bytes: Option<u64>,
    /// The share of the last moment in which a kernel ran.
    pub busy_ratio: Option<f64>,
    pub batch: usize,
}

impl std::fmt::Display for GpuStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.device)?;
        self.name.iter().try_for_each(|name| write!(f, " {name}"))?;
        if let Some((used, all)) = self.memory_used_bytes.zip(self.memory_bytes) {
            write!(f, ", {} of {} in use", size_text(used), size_text(all))?;
        }
        self.busy_ratio.iter().try_for_each(|busy| write!(f, ", {:.0} % busy", 100.0 * busy))?;
        write!(f, ", batch {}", self.batch)
    }
}

impl std::fmt::Display for TaskStatus {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "job {}: {} for {}", self.job, self.what, short_time(self.seconds))?;
        if self.silent_seconds > SILENCE.as_secs_f64() {
            write!(f, ", silent for {}", short_time(self.silent_seconds))?;
        }
        Ok(())
    }
}

impl Status {
    /// Each disk that a worker at work reports, once.
    pub fn disks(&self) -> Vec<&Disk> {
        let mut disks: Vec<_> = self.workers_present().flat_map(|it| &it.machine.disks).collect();
        disks.sort_by_key(|disk| (&disk.mount, disk.free_bytes));
        disks.dedup_by_key(|disk| &disk.mount);
        disks
    }

    /// The least that any worker has.
    pub fn free_memory_bytes(&self) -> Option<u64> {
        self.workers_present().filter_map(|worker| worker.machine.free_memory_bytes).min()
    }

    pub fn workers_present(&self) -> impl Iterator<Item = &WorkerStatus> + Clone {
        self.workers.iter().filter(|it| !matches!(it.state, WorkerState::Lost | WorkerState::Left))
    }
}
