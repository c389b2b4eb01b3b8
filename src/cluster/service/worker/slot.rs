//! A slot's thread: takes a lease, does its task, reports, and meanwhile fetches the next tile.

use std::thread;

use super::session::Held;
use super::{Phase, Shared};
use crate::cluster::service::transport::backoff;
use crate::cluster::service::wire::proto;
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::DeviceSlots;
use crate::job::control::scheduler::describe;
use crate::job::{Outcome, Task};

pub struct Slot<'a> {
    pub worker: &'a Shared,
    pub kind: proto::Slot,
    pub device: &'a DeviceSlots,
}

impl Slot<'_> {
    pub fn work(&self) {
        let mut fetched = None;
        while let Some(held) = fetched.take().or_else(|| self.wait_for_lease()) {
            let closed = thread::scope(|scope| {
                let solving = matches!(held.lease.task, Task::Solve { .. });
                let fetcher = solving.then(|| scope.spawn(|| self.fetch_next()));
                let closed = self.perform(&held);
                drop(held);
                fetched = fetcher.and_then(|fetcher| fetcher.join().ok().flatten());
                closed
            });
            if closed {
                let unwanted = Err(Error::new(ErrorKind::Interrupted, "the slot has closed"));
                return fetched.iter().for_each(|held| self.report(held, &unwanted));
            }
        }
    }

    /// Gives nothing once the worker is closing.
    fn wait_for_lease(&self) -> Option<Held> {
        let (worker, mut waits) = (self.worker, backoff());
        let mut phases = worker.phase.subscribe();
        worker.network.block_on(async {
            loop {
                let phase = phases.borrow_and_update().clone();
                let session = match phase {
                    Phase::Closing => return None,
                    Phase::Joined(session) => Some(session),
                    Phase::Away => None,
                };
                let attempt = async {
                    let taken = session?.take(&worker.link, self.kind).await;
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

    fn fetch_next(&self) -> Option<Held> {
        let worker = self.worker;
        let Phase::Joined(session) = worker.phase.borrow().clone() else { return None };
        let held =
            worker.network.block_on(session.take(&worker.link, proto::Slot::Ahead)).ok()??;
        worker.executor.prefetch(&held.lease.assignment(self.device.device, &held.stop));
        Some(held)
    }

    /// Gives whether the slot is to close.
    fn perform(&self, held: &Held) -> bool {
        let _span = held.lease.span(&self.worker.name).entered();
        let assignment = held.lease.assignment(self.device.device, &held.stop);
        if let (Task::Survey, Location::Local(output)) = (assignment.task, &assignment.spec.output)
        {
            // Whoever submitted a folder of outputs may not reach it. The survey names any failure.
            drop(output.parent().map(std::fs::create_dir_all));
        }
        let mut result = self.worker.executor.perform(&assignment);
        let (closed, task) = (self.device.closes_after(&mut result), describe(&held.lease.task));
        match &result {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                tracing::warn!("{task}: {error}")
            }
            Err(_) => tracing::debug!("{task} was stopped"),
            Ok(_) => tracing::debug!("{task} is done"),
        }
        self.report(held, &result);
        closed
    }

    /// Keeps trying while the coordinator is out of reach, since the lease may still be good.
    fn report(&self, held: &Held, result: &Result<Outcome>) {
        for wait in backoff() {
            let report = held.session.report(&self.worker.link, held.lease.id, result);
            match self.worker.network.block_on(report) {
                Err(error) if error.kind() == ErrorKind::Failed && !held.session.is_over() => {
                    thread::sleep(wait);
                }
                _ => return,
            }
        }
    }
}
