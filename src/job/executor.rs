//! Carries out tasks, for the local runner and for a cluster's workers alike.

use std::sync::atomic::AtomicBool;

use super::{JobSpec, Outcome, Task};
use crate::cube::Result;
use crate::solver::Device;

/// A task with all that is needed to carry it out.
pub struct Assignment<'a> {
    pub spec: &'a JobSpec,
    /// From the job's plan. A survey ignores it.
    pub identity: &'a str,
    pub task: &'a Task,
    pub device: Device,
    /// Once this is set the task writes nothing more, and soon ends as interrupted.
    pub stop: &'a AtomicBool,
}

/// One for a process, shared by its threads. It keeps the models and strips of recent jobs.
#[derive(Default)]
pub struct Executor {}

impl Executor {
    /// Blocks until the task ends. A panic within it comes back as an error.
    pub fn perform(&self, _assignment: &Assignment) -> Result<Outcome> {
        todo!()
    }

    /// Reads a solve's tile and model ahead, for the next `perform` of it. Failures wait for that.
    pub fn prefetch(&self, _assignment: &Assignment) {}

    /// Frees what is kept for a job that has ended.
    pub fn forget(&self, _spec: &JobSpec) {}
}
