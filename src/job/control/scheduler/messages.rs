//! What the scheduler is told, and what it answers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde::{Deserialize, Serialize};

use crate::cube::{Error, Result, Tiling};
use crate::job::{Activity, Assignment, JobSpec, Pulse, Summary, Task, TaskOutput, TileReport};
use crate::solver::Device;

/// Chosen by the driver. Of jobs with one priority, those with lower numbers go first.
pub type JobId = u64;
/// Chosen by the driver, and never used twice.
pub type WorkerId = u64;
/// Chosen by the driver. Asks with lower numbers are answered first.
pub type AskId = u64;
pub type LeaseId = u64;

/// Any event may come late or twice.
#[derive(Clone, Debug)]
pub enum Event {
    Submit {
        job: JobId,
        spec: Arc<JobSpec>,
        /// Higher goes first. Submitting an open job again changes only this.
        priority: i32,
    },
    /// The answer to [`Action::Prepare`].
    Prepared {
        job: JobId,
    },
    /// The driver ends the job, as when its output is another's.
    Fail {
        job: JobId,
        error: Error,
    },
    /// No task is handed out until [`Event::Resume`].
    Pause,
    /// Also ends every wait for a failure to pass.
    Resume,
    Cancel {
        job: JobId,
    },
    Join {
        worker: WorkerId,
        profile: Profile,
    },
    /// A free slot, which waits until it is granted a lease or withdrawn.
    Ask {
        ask: AskId,
        worker: WorkerId,
        want: Want,
        kind: SlotKind,
    },
    Withdraw {
        ask: AskId,
    },
    /// The leases that a worker holds, and the slots that it has left for solving.
    Renew {
        worker: WorkerId,
        leases: Vec<(LeaseId, Pulse)>,
        slots: Vec<SlotGroup>,
    },
    Report {
        worker: WorkerId,
        lease: LeaseId,
        result: Result<TaskOutput>,
    },
    /// The worker is to finish what it holds and be given no more.
    Drain {
        worker: WorkerId,
    },
    /// The worker hands back all that it holds.
    Leave {
        worker: WorkerId,
    },
    /// Time has passed.
    Tick,
}

#[derive(Clone, Debug)]
pub enum Action {
    /// It is the job's turn: the driver is to lock its output.
    Prepare {
        job: JobId,
        spec: Arc<JobSpec>,
    },
    Grant {
        ask: AskId,
        batch: Batch,
    },
    /// The lease's result is no longer wanted.
    Revoke {
        lease: LeaseId,
    },
    /// A survey has replaced all that was known of the job's tiles.
    Planned {
        job: JobId,
        tiling: Tiling,
        solved: Vec<TileReport>,
        warnings: Vec<String>,
    },
    Tile {
        job: JobId,
        tile: usize,
        change: TileChange,
    },
    /// An attempt failed. The job may yet succeed.
    Setback {
        job: JobId,
        worker: WorkerId,
        task: Task,
        error: Error,
    },
    Ended {
        job: JobId,
        ending: Ending,
    },
    /// The worker fell silent.
    Lost {
        worker: WorkerId,
    },
    SetAside {
        worker: WorkerId,
    },
    /// The worker has been gone for so long that it is no longer listed.
    Forgotten {
        worker: WorkerId,
    },
}

#[derive(Clone, Debug)]
pub enum TileChange {
    Queued,
    Leased(WorkerId),
    Solved(WorkerId, TileReport),
    Failed(WorkerId),
}

#[derive(Clone, Debug)]
pub enum Ending {
    Done(Box<Summary>),
    Failed(Error),
    Cancelled,
}

/// The tasks that a slot takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Want {
    /// Blends and copies, which wait for the disk.
    Blend,
    AllButBlend,
    /// Estimates, surveys, splits, blends and finishes.
    Io,
    /// Learns and solves.
    Compute,
    /// A solve to fetch while the slot is still busy. Idle slots are served first.
    NextSolve,
}

/// Which learns and solves a slot takes, by where they are faster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Placement {
    #[default]
    Cpu,
    Gpu,
    /// The two halves of a machine under `--device auto`, each taking what it does faster.
    CpuShare,
    GpuShare,
}

impl Placement {
    pub fn is_gpu(self) -> bool {
        matches!(self, Self::Gpu | Self::GpuShare)
    }

    pub fn takes(self, gains_from_gpu: bool) -> bool {
        self != if gains_from_gpu { Self::CpuShare } else { Self::GpuShare }
    }
}

/// What a slot can take at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotKind {
    pub placement: Placement,
    pub most_tiles: usize,
    /// The device's memory that a batch may take, where that is a limit.
    pub device_bytes: Option<u64>,
}

impl SlotKind {
    /// How many tiles that take so much each the device holds; perhaps none.
    pub fn tiles_on_device(&self, tile_bytes: u64) -> usize {
        let fitting = self.device_bytes.map_or(u64::MAX, |bytes| bytes / tile_bytes.max(1));
        fitting.min(self.most_tiles as u64) as usize
    }
}

impl Default for SlotKind {
    fn default() -> Self {
        Self { placement: Placement::Cpu, most_tiles: 1, device_bytes: None }
    }
}

/// The solving slots of one device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SlotGroup {
    pub kind: SlotKind,
    pub count: usize,
}

/// What a worker says of itself.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Profile {
    pub name: String,
    pub devices: Vec<String>,
    pub slots: Vec<SlotGroup>,
    pub io_slots: usize,
    /// The bytes that its tasks may take together, where it knows.
    pub memory: Option<u64>,
    /// Whether it is the driver's own process, whose failures are always the job's.
    pub local: bool,
}

impl Profile {
    pub fn slot_count(&self) -> usize {
        self.slots.iter().map(|group| group.count).sum()
    }
}

/// The right to do a task, for as long as it is renewed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Lease {
    pub id: LeaseId,
    pub task: Task,
}

/// What one slot is given: a task of any kind, or several solves.
#[derive(Clone, Debug)]
pub struct Batch {
    pub job: JobId,
    pub spec: Arc<JobSpec>,
    pub identity: String,
    /// At least one.
    pub leases: Vec<Lease>,
    /// What its solves were reckoned to take of the device's memory.
    pub device_bytes: u64,
}

impl Batch {
    /// The first task, which is of the same kind as the others.
    pub fn task(&self) -> &Task {
        &self.leases[0].task
    }

    /// `stops` has a flag for each lease.
    pub fn assignments<'a>(
        &'a self,
        device: Device,
        stops: &'a [Arc<AtomicBool>],
        activity: &'a Activity,
    ) -> Vec<Assignment<'a>> {
        let spec = &*self.spec;
        let identity = &*self.identity;
        (self.leases.iter().zip(stops))
            .map(|(Lease { task, .. }, stop)| Assignment {
                spec,
                identity,
                task,
                device,
                stop,
                activity,
            })
            .collect()
    }

    /// Puts the job, the worker and any first tile on each line that is logged within it.
    pub fn span(&self, worker: &str) -> tracing::Span {
        tracing::info_span!("task", job = self.job, tile = tile_of(self.task()), worker)
    }
}

pub fn tile_of(task: &Task) -> Option<usize> {
    if let Task::Solve { tile } = task { Some(*tile) } else { None }
}

/// A task as messages name it.
pub fn describe(task: &Task) -> String {
    match task {
        Task::Estimate => "opening the input".into(),
        Task::Survey => "the survey".into(),
        Task::Learn(part) => format!("learning the model's {}", part.name()),
        Task::Copy => "reading the line ahead of its tiles".into(),
        Task::Split { strip } => format!("the split of strip {strip}"),
        Task::Solve { tile } => format!("tile {tile}"),
        Task::Blend { strips } => format!("the blend from strip {}", strips.start),
        Task::Finish => "publishing the output".into(),
    }
}
