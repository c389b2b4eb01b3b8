//! A task as a worker receives it.

use std::sync::atomic::{AtomicBool, Ordering};

use super::activity::Activity;
use crate::cube::{Error, ErrorKind, Result, TaskProgress};
use crate::job::spec::JobSpec;
use crate::job::task::Task;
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
    pub activity: &'a Activity,
}

impl Assignment<'_> {
    /// Called before each write, and now and then in long reads. A task that stops calling it is
    /// taken to hang.
    pub fn check_cancelled(&self) -> Result<()> {
        self.activity.beat();
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Interrupted, "interrupted"));
        }
        Ok(())
    }

    /// Runs arithmetic, which may take any time without being taken to hang.
    pub fn compute<T>(&self, work: impl FnOnce() -> T) -> T {
        self.activity.compute(work)
    }

    /// Shows in the status. While it advances, the task is not given to a second worker.
    pub fn report_progress(&self, progress: TaskProgress) {
        self.activity.set_progress(Some(progress));
    }
}
