//! A task as a worker receives it.

use std::sync::atomic::{AtomicBool, Ordering};

use crate::cube::{Error, ErrorKind, Result};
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
}

impl Assignment<'_> {
    /// Called before each write, and now and then in long reads.
    pub fn check_cancelled(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) {
            return Err(Error::new(ErrorKind::Interrupted, "interrupted"));
        }
        Ok(())
    }
}
