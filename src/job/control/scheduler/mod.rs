//! The scheduler: a state machine, `(state, event, now) -> actions`, with no I/O and no clock.
//!
//! Jobs get their turn in the [`queue`], and start if they fit the memory and the disks ([`admission`]).
//! A job's [`progress`] releases steps as they become possible. Free slots ask for them and are
//! granted leases ([`grants`]). A step counts when the first of its leases reports success, and
//! the others are then revoked. [`failures`] decides whether a failure is the job's or the worker's.

mod admission;
mod failures;
mod grants;
mod messages;
mod placement;
mod policy;
mod progress;
mod queue;
mod state;
mod workers;

use std::collections::BTreeMap;
use std::time::Duration;

pub use messages::*;
pub use policy::{Policy, SILENCE, blends_for};
use progress::{Progress, Step};
use queue::Queue;
use state::Standing;
pub use state::{Held, Job, Presence, Worker};

use crate::cube::{Error, Result};
use crate::job::{Plan, Task, TaskOutput};

pub struct Scheduler {
    policy: Policy,
    queue: Queue,
    jobs: BTreeMap<JobId, Job>,
    workers: BTreeMap<WorkerId, Worker>,
    /// Solving slots of the workers that take work.
    slots: usize,
    asks: BTreeMap<(Want, AskId), (WorkerId, SlotKind)>,
    leases: BTreeMap<LeaseId, Held>,
    last_lease: LeaseId,
    now: Duration,
    actions: Vec<Action>,
}

impl Scheduler {
    pub fn new(policy: Policy) -> Self {
        Self {
            policy,
            queue: Queue::default(),
            jobs: BTreeMap::new(),
            workers: BTreeMap::new(),
            slots: 0,
            asks: BTreeMap::new(),
            leases: BTreeMap::new(),
            last_lease: 0,
            now: Duration::ZERO,
            actions: Vec::new(),
        }
    }

    /// `now` counts from any fixed moment, and never goes back.
    pub fn handle(&mut self, event: Event, now: Duration) -> Vec<Action> {
        self.now = now;
        let ticked = matches!(event, Event::Tick);
        match event {
            Event::Submit { job, spec, priority } => self.submit(job, spec, priority),
            Event::Prepared { job } => self.prepared(job),
            Event::Fail { job, error } => self.end(job, Ending::Failed(error)),
            Event::Pause => self.queue.paused = true,
            Event::Resume => self.resume(),
            Event::Cancel { job } => self.end(job, Ending::Cancelled),
            Event::Join { worker, profile } => self.join(worker, profile),
            Event::Ask { ask, worker, want, kind } => self.ask(ask, worker, want, kind),
            Event::Withdraw { ask } => self.withdraw(ask),
            Event::Renew { worker, leases, slots } => self.renew(worker, &leases, slots),
            Event::Report { worker, lease, result } => self.report(worker, lease, result),
            Event::Drain { worker } => self.change_worker(worker, |worker| worker.draining = true),
            Event::Leave { worker } => self.leave(worker),
            Event::Tick => {
                self.expire();
                self.stage_when_needed();
                self.check_memory();
                self.find_trouble();
                self.count_batched_tiles();
            }
        }
        if !self.queue.paused {
            self.take_turns();
            self.release();
            self.grant();
            if ticked {
                self.reissue_stragglers();
            }
        }
        std::mem::take(&mut self.actions)
    }

    /// A job that is under way: neither waiting for its turn nor ended.
    pub fn job(&self, job: JobId) -> Option<&Job> {
        self.jobs.get(&job)
    }

    /// The jobs under way.
    pub fn jobs(&self) -> impl Iterator<Item = JobId> {
        self.jobs.keys().copied()
    }

    pub fn workers(&self) -> &BTreeMap<WorkerId, Worker> {
        &self.workers
    }

    /// The leases in force.
    pub fn leases(&self) -> impl Iterator<Item = &Held> {
        self.leases.values().filter(|held| !held.lapsed)
    }

    pub fn policy(&self) -> &Policy {
        &self.policy
    }

    fn release(&mut self) {
        for job in self.jobs.values_mut() {
            job.estimate_when_due(self.now);
            let policy = job.policy(self.policy, self.slots);
            let Some(progress) = &mut job.progress else { continue };
            let tiles = (self.slots + job.batched_tiles) * policy.tiles_per_slot;
            let window = policy.spare_strips + tiles / progress.tiling.across().max(1);
            let steps = progress.release(window, policy.blends_at_once);
            steps.into_iter().for_each(|step| job.add(step));
        }
    }

    fn report(&mut self, worker: WorkerId, lease: LeaseId, result: Result<TaskOutput>) {
        self.hear_from(worker);
        let Some(held) = self.leases.get(&lease).filter(|held| held.worker == worker) else {
            return;
        };
        match result.and_then(|outcome| fitting(&held.task, outcome)) {
            Ok(outcome) => self.succeed(lease, outcome),
            Err(error) => self.fail(lease, error),
        }
    }

    fn succeed(&mut self, lease: LeaseId, outcome: TaskOutput) {
        let Some(held) = self.remove_lease(lease) else { return };
        if let Some(worker) = self.workers.get_mut(&held.worker) {
            *worker.standing_mut(held.step) = Standing { proven: true, ..Standing::default() };
        }
        let Some(job) = self.jobs.get_mut(&held.job) else { return };
        job.failing_since[usize::from(held.step.needs_io())] = None;
        job.advanced = self.now;
        job.ready.remove(&held.step);
        job.retrying.remove(&held.step);
        let rivals = job.open.remove(&held.step).unwrap_or_default().leases;
        if let Some(progress) = &mut job.progress {
            progress.complete(&held.task);
            if progress.blended > job.most_blended {
                (job.most_blended, job.resurveys) = (progress.blended, 0);
            }
        }
        match outcome {
            TaskOutput::Estimated(needs) => self.admit(held.job, needs, held.granted),
            TaskOutput::Done if matches!(held.step, Step::Blend(_)) => {
                self.queue.note_success(self.now)
            }
            TaskOutput::Done => {}
            TaskOutput::Solved(report) => {
                job.solves += 1;
                job.solve_time += self.now - held.granted;
                let tile = report.tile;
                let change = TileChange::Solved(held.worker, report);
                self.actions.push(Action::Tile { job: held.job, tile, change });
            }
            TaskOutput::Surveyed(plan) => {
                job.progress = Some(Progress::new(&plan));
                let Plan { tiling, solved, warnings, .. } = *plan;
                job.tile_device_bytes =
                    job.spec.config.solver().device_bytes(tiling.largest_tile()).max(1);
                self.count_batched_tiles();
                self.actions.push(Action::Planned { job: held.job, tiling, solved, warnings });
            }
            TaskOutput::Finished(summary) => self.end(held.job, Ending::Done(summary)),
        }
        self.revoke(rivals);
    }

    fn end(&mut self, id: JobId, ending: Ending) {
        if let Some(job) = self.jobs.remove(&id) {
            self.revoke(job.open.into_values().flat_map(|attempts| attempts.leases));
            self.settle_blame(id, &ending);
            self.queue.note_ending(&ending, self.now);
            self.jobs.values_mut().for_each(|job| job.stop_waiting(self.now));
        } else if !self.queue.remove(id) {
            return;
        }
        self.actions.push(Action::Ended { job: id, ending });
    }

    /// For leases whose step is no longer open.
    fn revoke(&mut self, leases: impl IntoIterator<Item = LeaseId>) {
        for lease in leases {
            if self.remove_lease(lease).is_some() {
                self.actions.push(Action::Revoke { lease });
            }
        }
    }

    fn remove_lease(&mut self, lease: LeaseId) -> Option<Held> {
        let held = self.leases.remove(&lease)?;
        if let Some(worker) = self.workers.get_mut(&held.worker) {
            worker.reserved -= held.memory;
        }
        Some(held)
    }

    /// Ends a lease whose step is still open.
    fn take_back(&mut self, lease: LeaseId) -> Option<Held> {
        let held = self.remove_lease(lease)?;
        let attempts = self.jobs.get_mut(&held.job)?.open.get_mut(&held.step)?;
        attempts.leases.retain(|&other| other != lease);
        self.refresh(held.job, held.step);
        Some(held)
    }

    /// Puts an open step on offer exactly if no lease on it is in force.
    fn refresh(&mut self, id: JobId, step: Step) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let Some(attempts) = job.open.get(&step) else { return };
        let mut leases = attempts.leases.iter().filter_map(|lease| self.leases.get(lease));
        let holder = leases.rfind(|held| !held.lapsed).map(|held| held.worker);
        if holder.is_some() {
            job.ready.remove(&step);
        } else {
            job.ready.insert(step);
        }
        if let Step::Solve(tile) = step {
            let change = holder.map_or(TileChange::Queued, TileChange::Leased);
            self.actions.push(Action::Tile { job: id, tile, change });
        }
    }
}

/// Turns the outcome of another kind of task into a failure.
fn fitting(task: &Task, outcome: TaskOutput) -> Result<TaskOutput> {
    let fits = match (task, &outcome) {
        (Task::Survey, TaskOutput::Surveyed(plan)) => plan.tiling.pitch > 0,
        (Task::Solve { tile }, TaskOutput::Solved(report)) => report.tile == *tile,
        (Task::Estimate, TaskOutput::Estimated(_))
        | (Task::Survey | Task::Finish, TaskOutput::Finished(_))
        | (
            Task::Learn(_) | Task::Copy | Task::Split { .. } | Task::Blend { .. },
            TaskOutput::Done,
        ) => true,
        _ => false,
    };
    if fits { Ok(outcome) } else { Err(Error::failed("the worker reported on another task")) }
}

#[cfg(test)]
mod tests;
