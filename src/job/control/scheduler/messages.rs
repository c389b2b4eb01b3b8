//! What the scheduler is told, and what it answers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::cube::{Error, Result, Tiling};
use crate::job::{Assignment, JobSpec, Outcome, Summary, Task, TileReport};
use crate::solver::Device;

/// Chosen by the driver. Jobs with lower numbers go first.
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
    },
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
    },
    Withdraw {
        ask: AskId,
    },
    /// The leases that a worker holds, and the slots that it has left for solving.
    Renew {
        worker: WorkerId,
        leases: Vec<LeaseId>,
        slots: usize,
    },
    Report {
        worker: WorkerId,
        lease: LeaseId,
        result: Result<Outcome>,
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
    Grant {
        ask: AskId,
        lease: Lease,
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
    Blend,
    AllButBlend,
    /// Surveys, splits, blends and finishes.
    Io,
    /// Learns and solves.
    Compute,
    /// A solve to fetch while the slot is still busy. Idle slots are served first.
    NextSolve,
}

/// What a worker says of itself.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    pub name: String,
    pub devices: Vec<String>,
    pub slots: usize,
    pub io_slots: usize,
    /// Whether it is the driver's own process, whose failures are always the job's.
    pub local: bool,
}

/// The right to do a task, for as long as it is renewed.
#[derive(Clone, Debug)]
pub struct Lease {
    pub id: LeaseId,
    pub job: JobId,
    pub spec: Arc<JobSpec>,
    pub identity: String,
    pub task: Task,
}

impl Lease {
    pub fn assignment<'a>(&'a self, device: Device, stop: &'a AtomicBool) -> Assignment<'a> {
        Assignment { spec: &self.spec, identity: &self.identity, task: &self.task, device, stop }
    }

    /// Puts the job, the worker and any tile on each line that is logged within it.
    pub fn span(&self, worker: &str) -> tracing::Span {
        tracing::info_span!("task", job = self.job, tile = tile_of(&self.task), worker)
    }
}

pub fn tile_of(task: &Task) -> Option<usize> {
    if let Task::Solve { tile } = task { Some(*tile) } else { None }
}

/// A task as messages name it.
pub fn describe(task: &Task) -> String {
    match task {
        Task::Survey => "the survey".into(),
        Task::Learn(part) => format!("learning the model's {}", part.name()),
        Task::Split { strip } => format!("the split of strip {strip}"),
        Task::Solve { tile } => format!("tile {tile}"),
        Task::Blend { strips } => format!("the blend from strip {}", strips.start),
        Task::Finish => "publishing the output".into(),
    }
}
