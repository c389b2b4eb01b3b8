//! Runs one job on this machine.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::lock::Lock;
use super::pool::{Pool, StatusObserver};
use super::scheduler::Policy;
use super::slots::{DeviceSlots, SLOTS_PER_GPU, SlotRequest};
use crate::cube::{ErrorKind, Result};
use crate::job::record::Summary;
use crate::job::spec::JobSpec;
use crate::job::stages::Executor;
use crate::solver::{DeviceChoice, Nvidia};

/// How a job uses this machine. It is no part of the job's identity.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// How many tasks run at once on the CPU.
    pub workers: usize,
    /// Where the networks run.
    pub device: DeviceChoice,
    /// How many tiles are solved together. Without it, one on the CPU and what fits on a GPU.
    pub batch: Option<usize>,
}

impl Resources {
    pub fn new(workers: usize, device: DeviceChoice) -> Self {
        Self { workers, device, batch: None }
    }

    /// The slots for a job: those of its devices, and under `auto` the CPU's beside any GPUs.
    pub fn slots(&self, spec: &JobSpec) -> Result<Vec<DeviceSlots>> {
        let devices = self.device.resolve_for(spec.config.solver().gains_from_gpu())?;
        let workers = self.workers.max(1);
        let request = SlotRequest {
            devices: &devices,
            auto: self.device == DeviceChoice::Auto,
            cpu_slots: workers,
            gpu_slots: SLOTS_PER_GPU.min(workers),
            batch: self.batch,
        };
        Ok(request.open(&Nvidia))
    }
}

/// Runs a job to its end on this machine, or until `stop` is set.
pub fn run(spec: &JobSpec, resources: Resources, stop: &AtomicBool) -> Result<Summary> {
    run_observed(spec, resources, Policy::local(), stop, &mut |_| {})
}

pub fn run_observed(
    spec: &JobSpec,
    resources: Resources,
    policy: Policy,
    stop: &AtomicBool,
    observer: StatusObserver,
) -> Result<Summary> {
    let devices = resources.slots(spec)?;
    if resources.device == DeviceChoice::Auto {
        let names: Vec<_> = devices.iter().map(|slots| slots.device.to_string()).collect();
        tracing::info!("--device auto chose {}", names.join(", "));
    }
    // Where no lock can be written, the survey may yet find the job finished, or name a worse fault.
    let lock = match Lock::on_output(&spec.output, stop) {
        Err(error) if error.kind() != ErrorKind::Failed => return Err(error),
        lock => lock,
    };
    let executor = Executor::default();
    let pool = Pool::new(devices, policy, Some(lock));
    pool.run(spec, Arc::new(move |batch| executor.perform_batch(batch)), stop, observer)
}
