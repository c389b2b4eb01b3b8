//! Puts the status together from the scheduler's state and the statistics.

use std::collections::{BTreeMap, HashMap};

use super::{OpenJob, StatusTracker, replaced, stalls};
use crate::dataflow::statistics::{Figures, Scope};
use crate::job::control::scheduler::{Held, JobId, LeaseId, Presence, WorkerId, describe};
use crate::job::control::status::{
    JobState, JobStatus, LearningStatus, STATUS_VERSION, Status, TaskStatus, TileFigures, Tiles,
    WorkerState, WorkerStatus,
};
use crate::job::task::Task;

/// The share of the median worker's speed under which a worker is marked as slow.
const SLOW_SHARE: f64 = 0.5;

impl StatusTracker {
    pub fn status(&self) -> Status {
        let mut figures = self.statistics.figures();
        let mut take = |scope| figures.remove(&scope).unwrap_or_default();
        let open = self.open.iter().map(|(&id, open)| self.job_status(open, take(Scope::Job(id))));
        let mut jobs: Vec<_> = open.chain(self.ended.values().cloned()).collect();
        jobs.sort_by_key(|job| job.id);
        let tiles_per_second = self.rate.per_second(self.now);
        let paused = self.scheduler.is_paused();
        let stalled = stalls::of_campaign(&self.scheduler, &jobs);
        // The pace so far promises nothing once work has stopped.
        let seconds_left = self.pace.seconds_left(&jobs).filter(|_| !paused && stalled.is_none());
        Status {
            version: STATUS_VERSION,
            paused,
            stalled,
            uptime_seconds: self.now.as_secs_f64(),
            tiles_per_second,
            seconds_left,
            solves: take(Scope::AllWorkers).solves,
            failures: self.failures,
            workers_lost: self.workers_lost,
            throughput: self.history.throughput(),
            workers: self.worker_statuses(|id| take(Scope::Worker(id))),
            jobs,
        }
    }

    /// Each tile of a job that is under way, in order.
    pub fn tiles(&self, job: JobId) -> Vec<TileFigures> {
        self.statistics.tiles(job)
    }

    pub(super) fn job_status(&self, open: &OpenJob, figures: Figures) -> JobStatus {
        let Figures { queued, leased, failed, solves, convergence } = figures;
        let done = solves.tiles;
        let reused = open.reused.unwrap_or(0) as u64;
        let total = queued + leased + failed + done;
        let job = self.scheduler.job(open.status.id);
        let progress = job.and_then(|job| job.progress.as_ref());
        let tiles_per_second = open.rate.per_second(self.now);
        let since = |then| self.now.saturating_sub(then).as_secs_f64();
        let stalled =
            job.and_then(|job| stalls::of_job(&self.scheduler, open.status.id, job, self.now));
        let is_moving = stalled.is_none() && !self.scheduler.is_paused();
        let waiting = job.and_then(|job| job.waiting()).map(String::from);
        let leases = progress
            .filter(|it| it.is_learning())
            .into_iter()
            .flat_map(|_| self.scheduler.leases());
        let learning = leases.filter(|held| held.job == open.status.id).filter_map(learning);
        JobStatus {
            state: match (job, progress) {
                (None, _) => JobState::Queued,
                _ if waiting.is_some() => JobState::Queued,
                (_, None) => JobState::Surveying,
                (_, Some(progress)) if progress.is_learning() => JobState::Learning,
                _ if done < total => JobState::Solving,
                _ => JobState::Finishing,
            },
            tiles: Tiles { total, queued, leased, done, failed, reused: reused.min(done) },
            blended_strips: progress.map_or(0, |progress| progress.blended),
            seconds: open.started.map_or(0.0, since),
            idle_seconds: job.map_or(0.0, |job| since(job.advanced)),
            tiles_per_second,
            seconds_left: seconds_for((total - done) as f64, tiles_per_second)
                .filter(|_| is_moving),
            stalled,
            waiting,
            learning: learning.collect(),
            solves,
            convergence,
            ..open.status.clone()
        }
    }

    fn worker_statuses(&self, mut figures: impl FnMut(WorkerId) -> Figures) -> Vec<WorkerStatus> {
        let mut batches = HashMap::<WorkerId, BTreeMap<LeaseId, (&Held, usize)>>::new();
        for held in self.scheduler.leases() {
            batches.entry(held.worker).or_default().entry(held.batch).or_insert((held, 0)).1 += 1;
        }
        let written_off = replaced::written_off(self.scheduler.workers(), &self.joined);
        let workers = self.scheduler.workers().iter().map(|(&id, worker)| {
            let solves = figures(id).solves;
            let setbacks = self.setbacks.get(&id);
            let busy = solves.read_seconds + solves.solve_seconds + solves.write_seconds;
            let batches = batches.remove(&id).unwrap_or_default();
            WorkerStatus {
                id,
                name: worker.profile.name.clone(),
                state: match worker.presence {
                    Presence::Left => WorkerState::Left,
                    Presence::Lost if written_off.contains(&id) => WorkerState::Left,
                    Presence::Lost => WorkerState::Lost,
                    Presence::Present if worker.draining => WorkerState::Draining,
                    Presence::Present if worker.is_set_aside() => WorkerState::SetAside,
                    Presence::Present => WorkerState::Active,
                },
                devices: worker.profile.devices.clone(),
                slots: worker.profile.slot_count(),
                io_slots: worker.profile.io_slots,
                leases: batches.values().map(|(_, size)| size).sum(),
                tasks: batches.values().map(|&(held, size)| self.task_status(held, size)).collect(),
                machine: self.machines.get(&id).cloned().unwrap_or_default(),
                pixels_per_second: if busy > 0.0 { solves.pixels as f64 / busy } else { 0.0 },
                solves,
                slow: false,
                failures: setbacks.map_or(0, |(count, _)| *count),
                last_failure: setbacks.map(|(_, last)| last.clone()),
                last_contact_seconds: (self.now - worker.last_contact).as_secs_f64(),
            }
        });
        let mut workers: Vec<_> = workers.collect();
        mark_slow(&mut workers);
        workers
    }

    fn task_status(&self, first: &Held, size: usize) -> TaskStatus {
        TaskStatus {
            job: first.job,
            what: if size == 1 { describe(&first.task) } else { format!("{size} tiles") },
            seconds: (self.now - first.granted).as_secs_f64(),
            silent_seconds: first.silence().as_secs_f64(),
        }
    }
}

fn learning(held: &Held) -> Option<LearningStatus> {
    let (Task::Learn(part), Some(last), Some((first, since))) =
        (&held.task, held.pulse.progress, held.first_progress)
    else {
        return None;
    };
    // Counted from its first report, since a task may take up where an earlier one stopped.
    let per_second =
        last.done.saturating_sub(first.done) as f64 / (held.advanced - since).as_secs_f64();
    Some(LearningStatus {
        part: part.name().into(),
        done_ratio: (last.done as f64 / last.total.max(1) as f64).min(1.0),
        seconds_left: seconds_for(last.total.saturating_sub(last.done) as f64, per_second),
        held_out_error: last.held_out_error.filter(|error| error.is_finite()),
    })
}

fn mark_slow(workers: &mut [WorkerStatus]) {
    let working = |worker: &&mut WorkerStatus| {
        worker.state == WorkerState::Active && worker.pixels_per_second > 0.0
    };
    let mut working: Vec<_> = workers.iter_mut().filter(working).collect();
    working.sort_by(|a, b| a.pixels_per_second.total_cmp(&b.pixels_per_second));
    let median = working.get(working.len() / 2).map_or(0.0, |worker| worker.pixels_per_second);
    for worker in working {
        worker.slow = worker.pixels_per_second < SLOW_SHARE * median;
    }
}

fn seconds_for(tiles: f64, per_second: f64) -> Option<f64> {
    (tiles > 0.0 && per_second > 0.0).then(|| tiles / per_second)
}
