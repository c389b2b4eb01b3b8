//! A slot's thread: takes a batch, does it and reports. With single tiles it meanwhile fetches the next.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use tokio::sync::watch;

use super::session::{HeldBatch, WorkerSession};
use crate::cluster::service::transport::{Link, backoff};
use crate::cluster::service::wire::{Results, proto};
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::scheduler::describe;
use crate::job::control::{DeviceSlots, Gauges};
use crate::job::{Activity, Executor, Task, TaskOutput};

#[derive(Clone)]
pub enum SlotPhase {
    Away,
    Joined(Arc<WorkerSession>),
    /// No more leases are taken.
    Closing,
}

/// What a worker's threads share.
pub struct Shared {
    pub name: String,
    pub link: Link,
    pub network: tokio::runtime::Handle,
    pub executor: Executor,
    pub gauges: Gauges,
    pub phase: watch::Sender<SlotPhase>,
    /// An error after which the process must end.
    pub fatal: OnceLock<Error>,
}

pub struct Slot {
    pub worker: Arc<Shared>,
    pub role: proto::Slot,
    pub device: Arc<DeviceSlots>,
    pub activity: Arc<Activity>,
    /// Set once another has taken its place, because it seems to hang.
    pub replaced: AtomicBool,
}

impl Slot {
    pub fn new(worker: Arc<Shared>, role: proto::Slot, device: Arc<DeviceSlots>) -> Self {
        Self { worker, role, device, activity: Arc::default(), replaced: false.into() }
    }

    pub fn work(&self) {
        let mut fetched = None;
        while let Some(held) = fetched.take().or_else(|| self.wait_for_batch()) {
            let closed = thread::scope(|scope| {
                // The other slots of a device that takes batches keep it busy.
                let is_single = matches!(held.batch.task(), Task::Solve { .. })
                    && self.device.group().kind.most_tiles == 1;
                let fetcher = is_single.then(|| scope.spawn(|| self.fetch_next()));
                let closed = self.perform(&held);
                drop(held);
                fetched = fetcher.and_then(|fetcher| fetcher.join().ok().flatten());
                closed
            });
            if closed || self.replaced.load(Ordering::Relaxed) {
                let unwanted = || Err(Error::new(ErrorKind::Interrupted, "the slot has closed"));
                return fetched
                    .iter()
                    .for_each(|held| self.report(held, std::iter::repeat_with(unwanted)));
            }
        }
    }

    /// Gives nothing once the worker is closing.
    fn wait_for_batch(&self) -> Option<HeldBatch> {
        let worker = &*self.worker;
        let mut waits = backoff();
        let mut phases = worker.phase.subscribe();
        worker.network.block_on(async {
            loop {
                let phase = phases.borrow_and_update().clone();
                let session = match phase {
                    SlotPhase::Closing => return None,
                    SlotPhase::Joined(session) => Some(session),
                    SlotPhase::Away => None,
                };
                let attempt = async {
                    let taken = session?
                        .take(&worker.link, self.role, self.device.group().kind, &self.activity)
                        .await;
                    if taken.is_err() {
                        tokio::time::sleep(waits.next()?).await;
                    }
                    Some(taken.ok().flatten())
                };
                tokio::select! {
                    biased;
                    Some(taken) = attempt => if taken.is_some() { return taken },
                    // A lease that crosses this is of a session that is over, or about to be left.
                    _ = phases.changed() => {}
                }
            }
        })
    }

    fn fetch_next(&self) -> Option<HeldBatch> {
        let worker = &*self.worker;
        let kind = self.device.group().kind;
        let SlotPhase::Joined(session) = worker.phase.borrow().clone() else { return None };
        let taking = session.take(&worker.link, proto::Slot::Ahead, kind, &self.activity);
        let held = worker.network.block_on(taking).ok()??;
        for assignment in held.batch.assignments(self.device.device, &held.stops, &self.activity) {
            worker.executor.prefetch(&assignment);
        }
        Some(held)
    }

    /// Gives whether the slot is to close.
    fn perform(&self, held: &HeldBatch) -> bool {
        let worker = &*self.worker;
        let batch = &held.batch;
        let _span = batch.span(&worker.name).entered();
        if let (Task::Estimate, Location::Local(output)) = (batch.task(), &batch.spec.output) {
            // Whoever submitted a folder of outputs may not reach it. The task names any failure.
            self.activity.work(|| drop(output.parent().map(std::fs::create_dir_all)));
        }
        if batch.task().needs_io() {
            worker.gauges.watch(&batch.spec);
        }
        let assignments = batch.assignments(self.device.device, &held.stops, &self.activity);
        let (results, closed) =
            self.device.perform(batch, || worker.executor.perform_batch(&assignments));
        let failures = batch
            .leases
            .iter()
            .zip(&results)
            .filter_map(|(it, result)| Some((it, result.as_ref().err()?)));
        let mut failures = failures.filter(|(_, error)| error.kind() != ErrorKind::Interrupted);
        let fatal = failures
            .clone()
            .find(|(_, error)| error.kind() == ErrorKind::DeviceLost)
            .map(|(_, error)| error.clone());
        if let Some((lease, error)) = failures.next() {
            tracing::warn!(others = failures.count(), "{}: {error}", describe(&lease.task));
        }
        if fatal.is_some() {
            worker.phase.send_replace(SlotPhase::Closing);
        }
        self.report(held, results);
        fatal.into_iter().for_each(|error| drop(worker.fatal.set(error)));
        closed
    }

    /// Keeps trying while the coordinator is out of reach, since the leases may still be good.
    fn report(&self, held: &HeldBatch, results: impl IntoIterator<Item = Result<TaskOutput>>) {
        let results: Results =
            held.batch.leases.iter().map(|lease| lease.id).zip(results).collect();
        for wait in backoff() {
            match self.worker.network.block_on(held.session.report(&self.worker.link, &results)) {
                Err(error) if error.kind() == ErrorKind::Failed && !held.session.is_over() => {
                    thread::sleep(wait);
                }
                _ => return,
            }
        }
    }
}
