//! Wraps the scheduler: passes each action to the statistics and the log, and makes the
//! [`Status`](super::status::Status) that every view shows.

mod pace;
mod rate;
mod replaced;
mod stalls;
mod view;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use pace::{Pace, PacePhase};
use rate::{History, Rate};

use super::scheduler::{
    Action, Ending, Event, JobId, Policy, Scheduler, TileChange, WorkerId, describe, tile_of,
};
use super::status::{JobState, JobStatus, Machine, Tiles};
use crate::cube::Tiling;
use crate::dataflow::statistics::{Solve, Statistics, TileState};
use crate::job::{TileReport, stem};

pub struct StatusTracker {
    scheduler: Scheduler,
    statistics: Statistics,
    /// Jobs that have not ended.
    open: BTreeMap<JobId, OpenJob>,
    ended: BTreeMap<JobId, JobStatus>,
    /// Each worker's count of failures, and the last one.
    setbacks: HashMap<WorkerId, (u64, String)>,
    machines: HashMap<WorkerId, Machine>,
    joined: HashMap<WorkerId, Duration>,
    failures: u64,
    workers_lost: u64,
    rate: Rate,
    pace: Pace,
    history: History,
    now: Duration,
}

#[derive(Default)]
struct OpenJob {
    /// The fields that come from neither the scheduler nor the statistics.
    status: JobStatus,
    started: Option<Duration>,
    /// What its first survey found solved.
    reused: Option<usize>,
    /// Whether any of its tiles has been handed out.
    is_prepared: bool,
    rate: Rate,
}

impl StatusTracker {
    pub fn new(policy: Policy) -> Self {
        Self {
            scheduler: Scheduler::new(policy),
            statistics: Statistics::start(),
            open: BTreeMap::new(),
            ended: BTreeMap::new(),
            setbacks: HashMap::new(),
            machines: HashMap::new(),
            joined: HashMap::new(),
            pace: Pace::default(),
            failures: 0,
            workers_lost: 0,
            history: History::default(),
            rate: Rate::default(),
            now: Duration::ZERO,
        }
    }

    pub fn scheduler(&self) -> &Scheduler {
        &self.scheduler
    }

    /// Like [`Scheduler::handle`]. A finished job's summary gains its count of reused tiles.
    pub fn handle(&mut self, event: Event, now: Duration) -> Vec<Action> {
        self.now = now;
        self.history.add(0, now);
        self.pace.advance(self.phase(), now);
        if let Event::Join { worker, .. } = &event {
            self.joined.insert(*worker, now);
        }
        if let Event::Submit { job, spec, priority } = &event {
            self.ended.remove(job);
            let input = spec.input.to_string();
            let output = spec.output.to_string();
            let name = stem(&spec.input);
            let work_store = spec.work_store().to_string();
            let status =
                JobStatus { id: *job, name, input, output, work_store, ..JobStatus::default() };
            let open = self.open.entry(*job).or_insert(OpenJob { status, ..OpenJob::default() });
            open.status.priority = *priority;
        }
        let mut actions = self.scheduler.handle(event, now);
        actions.iter_mut().for_each(|action| self.note(action));
        actions
    }

    fn phase(&self) -> PacePhase {
        let mut jobs =
            self.scheduler.jobs().filter_map(|id| self.scheduler.job(id)?.progress.as_ref());
        if self.scheduler.leases().next().is_none() {
            PacePhase::Idle
        } else if jobs.any(|progress| !progress.is_learning()) {
            PacePhase::Solving
        } else {
            PacePhase::Preparing
        }
    }

    pub fn set_machine(&mut self, worker: WorkerId, machine: Machine) {
        self.machines.insert(worker, machine);
    }

    /// Names an open job's log.
    pub fn set_log(&mut self, job: JobId, log: String) {
        self.open.entry(job).and_modify(|open| open.status.log = Some(log));
    }

    /// The last status of each job that has ended.
    pub fn ended(&mut self) -> &mut BTreeMap<JobId, JobStatus> {
        &mut self.ended
    }

    fn note(&mut self, action: &mut Action) {
        match action {
            Action::Grant { batch, .. } => {
                if let Some(open) = self.open.get_mut(&batch.job) {
                    open.started.get_or_insert(self.now);
                }
            }
            Action::Prepare { .. } | Action::Revoke { .. } => {}
            Action::Planned { job, tiling, solved, warnings } => {
                self.plan(*job, *tiling, solved, warnings);
            }
            Action::Tile { job, tile, change } => self.change_tile(*job, *tile, change),
            Action::Setback { job, worker, task, error } => {
                let tile = tile_of(task);
                let message = format!("{}: {error}", describe(task));
                tracing::warn!(job, tile, worker = self.name(*worker), "will retry {message}");
                let (count, last) = self.setbacks.entry(*worker).or_default();
                (*count, *last) = (*count + 1, message.clone());
                self.failures += 1;
                if let Some(OpenJob { status, .. }) = self.open.get_mut(job) {
                    (status.failures, status.last_failure) = (status.failures + 1, Some(message));
                }
            }
            Action::Ended { job, ending } => self.fold(*job, ending),
            Action::Lost { worker } => {
                self.workers_lost += 1;
                tracing::warn!(worker = self.name(*worker), "lost contact with a worker");
            }
            Action::SetAside { worker } => {
                tracing::warn!(
                    worker = self.name(*worker),
                    "set aside a worker that keeps failing"
                );
            }
            Action::Forgotten { worker } => {
                self.setbacks.remove(worker);
                self.machines.remove(worker);
                self.joined.remove(worker);
                self.statistics.forget_worker(*worker);
            }
        }
    }

    fn name(&self, worker: WorkerId) -> Option<&str> {
        self.scheduler.workers().get(&worker).map(|worker| worker.profile.name.as_str())
    }

    fn plan(&mut self, job: JobId, tiling: Tiling, solved: &[TileReport], warnings: &[String]) {
        let Some(open) = self.open.get_mut(&job) else { return };
        for warning in warnings.iter().filter(|warning| !open.status.warnings.contains(warning)) {
            tracing::warn!(job, "{warning}");
        }
        open.status.warnings = warnings.to_vec();
        open.status.tiling = Some(tiling);
        open.reused.get_or_insert(solved.len());
        let solved = solved.iter().map(|report| (report.tile, solve(report)));
        self.statistics.plan(job, tiling.tiles(), solved.collect());
    }

    fn change_tile(&mut self, job: JobId, tile: usize, change: &TileChange) {
        let (state, worker) = match change {
            TileChange::Queued => (TileState::Queued, None),
            TileChange::Leased(worker) => (TileState::Leased, Some(*worker)),
            TileChange::Failed(worker) => (TileState::Failed, Some(*worker)),
            TileChange::Solved(worker, report) => (TileState::Done(solve(report)), Some(*worker)),
        };
        let solved = u64::from(matches!(state, TileState::Done(_)));
        self.rate.add(solved, self.now);
        self.history.add(solved, self.now);
        if let Some(open) = self.open.get_mut(&job) {
            open.rate.add(solved, self.now);
            if !std::mem::replace(&mut open.is_prepared, true) {
                self.pace.add_prepared_line();
            }
        }
        self.pace.add_tiles(solved);
        self.statistics.set(job, tile, state, worker);
    }

    /// Keeps a job's last figures, and retracts its tiles.
    fn fold(&mut self, job: JobId, ending: &mut Ending) {
        let Some(open) = self.open.remove(&job) else { return };
        let mut status = self.job_status(&open, self.statistics.retire(job));
        (status.tiles_per_second, status.seconds_left) = (0.0, None);
        status.tiles.queued += std::mem::take(&mut status.tiles.leased);
        match ending {
            Ending::Done(summary) => {
                summary.tiles.reused = open.reused.unwrap_or(summary.tiles.total);
                let total = summary.tiles.total as u64;
                let reused = summary.tiles.reused as u64;
                status.tiles = Tiles { total, done: total, reused, ..Tiles::default() };
                status.blended_strips = status.tiling.map_or(0, |tiling| tiling.strips());
                status.samples = Some(summary.samples);
                status.warnings.clone_from(&summary.warnings);
                status.verdict = Some(summary.verdict().grade);
                status.state = JobState::Done;
            }
            Ending::Failed(error) => {
                (status.state, status.error) = (JobState::Failed, Some(error.clone()));
                status.failures += 1;
                self.failures += 1;
            }
            Ending::Cancelled => status.state = JobState::Cancelled,
        }
        self.ended.insert(job, status);
    }
}

fn solve(report: &TileReport) -> Solve {
    let seconds = [report.read_seconds, report.solve_seconds, report.write_seconds];
    Solve::new(report.pixels, report.fills, seconds, &report.trace)
}
