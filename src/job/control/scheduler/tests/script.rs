//! Drives a scheduler step by step.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::world::Line;
use super::{profile, spec};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::control::StatusTracker;
use crate::job::control::scheduler::*;
use crate::job::{JobSpec, Pulse, TaskOutput};

pub const LEASE: u64 = 30;
/// The coordinator's own slot.
pub const OWN: WorkerId = 0;

pub struct Script {
    pub tracker: StatusTracker,
    pub lines: BTreeMap<JobId, Line>,
    pub seconds: u64,
    asks: AskId,
    pub log: Vec<Action>,
}

impl Script {
    /// One job, whose I/O is done as far as it is possible.
    pub fn new(line: Line, workers: WorkerId) -> Self {
        let mut script = Self::idle(1, workers);
        script.submit(1, line, 0);
        script.work(OWN, Want::Io);
        script
    }

    pub fn idle(active_jobs: usize, workers: WorkerId) -> Self {
        let tracker = StatusTracker::new(Policy::cluster(Duration::from_secs(LEASE), active_jobs));
        let mut script =
            Self { tracker, lines: BTreeMap::new(), seconds: 0, asks: 0, log: Vec::new() };
        script
            .handle(Event::Join { worker: OWN, profile: Profile { local: true, ..profile(0, 1) } });
        for worker in 1..=workers {
            script.handle(Event::Join { worker, profile: profile(1, 0) });
        }
        script
    }

    pub fn scheduler(&self) -> &Scheduler {
        self.tracker.scheduler()
    }

    pub fn submit(&mut self, job: JobId, line: Line, priority: i32) {
        self.submit_as(job, line, spec(), priority);
    }

    pub fn submit_as(&mut self, job: JobId, line: Line, spec: Arc<JobSpec>, priority: i32) {
        self.lines.insert(job, line);
        self.handle(Event::Submit { job, spec, priority });
    }

    /// Gives the batch that the event led to.
    pub fn handle(&mut self, event: Event) -> Option<Batch> {
        let actions = self.tracker.handle(event, Duration::from_secs(self.seconds));
        self.log.extend(actions.clone());
        let grants = actions.into_iter().filter_map(|action| match action {
            Action::Grant { batch, .. } => Some(batch),
            Action::Prepare { job, .. } => self.handle(Event::Prepared { job }),
            _ => None,
        });
        grants.reduce(|first, _| first)
    }

    pub fn take(&mut self, worker: WorkerId, want: Want) -> Option<Batch> {
        self.take_as(worker, want, SlotKind::default())
    }

    pub fn take_as(&mut self, worker: WorkerId, want: Want, kind: SlotKind) -> Option<Batch> {
        self.asks += 1;
        let batch = self.handle(Event::Ask { ask: self.asks, worker, want, kind });
        self.handle(Event::Withdraw { ask: self.asks });
        batch
    }

    /// Says of each of the batch's leases the same.
    pub fn report(&mut self, worker: WorkerId, batch: &Batch, result: Result<TaskOutput>) {
        for lease in &batch.leases {
            self.handle(Event::Report { worker, lease: lease.id, result: result.clone() });
        }
    }

    pub fn complete(&mut self, worker: WorkerId, batch: &Batch) {
        for lease in &batch.leases {
            let result = self.lines.get_mut(&batch.job).unwrap().perform(&lease.task);
            self.handle(Event::Report { worker, lease: lease.id, result });
        }
    }

    pub fn renew(&mut self, worker: WorkerId, batch: Option<&Batch>, pulse: Pulse) {
        let leases =
            batch.iter().flat_map(|batch| &batch.leases).map(|it| (it.id, pulse)).collect();
        let slots = self.scheduler().workers()[&worker].profile.slots.clone();
        self.handle(Event::Renew { worker, leases, slots });
    }

    /// Does all that is on offer, and gives how much that was.
    pub fn work(&mut self, worker: WorkerId, want: Want) -> usize {
        let mut done = 0;
        while let Some(batch) = self.take(worker, want) {
            self.complete(worker, &batch);
            done += 1;
        }
        done
    }

    /// Fails all that is on offer, and gives how much that was.
    pub fn botch(&mut self, worker: WorkerId, kind: ErrorKind) -> usize {
        let mut failed = 0;
        while let Some(batch) = self.take(worker, Want::Compute) {
            self.report(worker, &batch, Err(Error::new(kind, "botched")));
            failed += 1;
        }
        failed
    }

    pub fn pass(&mut self, seconds: u64) -> Option<Batch> {
        self.seconds += seconds;
        self.handle(Event::Tick)
    }

    pub fn ending(&self) -> Option<String> {
        self.ending_of(1)
    }

    pub fn ending_of(&self, wanted: JobId) -> Option<String> {
        self.log.iter().find_map(|action| match action {
            Action::Ended { job, ending: Ending::Done(_) } if *job == wanted => Some("done".into()),
            Action::Ended { job, ending: Ending::Failed(error) } if *job == wanted => {
                Some(error.to_string())
            }
            _ => None,
        })
    }

    pub fn finish(&mut self, worker: WorkerId) -> String {
        for _ in 0..100 {
            self.pass(2);
            self.work(worker, Want::Compute);
            self.work(OWN, Want::Io);
        }
        self.ending().expect("the job has not ended")
    }

    pub fn solved_by(&self) -> Vec<WorkerId> {
        let solver = |action: &Action| match action {
            Action::Tile { change: TileChange::Solved(worker, _), .. } => Some(*worker),
            _ => None,
        };
        self.log.iter().filter_map(solver).collect()
    }
}
