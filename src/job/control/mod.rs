//! Who does which task when: the scheduler, its status, and the runner for one machine.

use std::sync::atomic::AtomicBool;

use super::{JobSpec, Summary};
use crate::cube::Result;
use crate::solver::DeviceChoice;

/// How a job uses this machine. None of it changes the result.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    pub workers: usize,
    pub device: DeviceChoice,
}

/// Runs a job to its end on this machine, or until `stop` is set.
pub fn run(_spec: &JobSpec, _resources: Resources, _stop: &AtomicBool) -> Result<Summary> {
    todo!()
}
