//! Which steps of a job must stay on one worker.
//!
//! Staging tiles through the work store lets any worker solve them, and costs about as much as the
//! rest of a fast job. While one worker does all the solving and can reach the files, a job is
//! therefore *kept* on it, and runs there as under `run`. If that stops being so, the job is
//! surveyed again with staged tiles. Its finished tiles still count.

use std::sync::Arc;

use super::progress::Step;
use super::state::Job;
use super::{JobId, Policy, Scheduler, WorkerId};

impl Job {
    /// The scheduler's policy as it holds for this job, with so many solving slots.
    pub(super) fn policy(&self, policy: Policy, slots: usize) -> Policy {
        if self.kept_on.is_some() { policy.on_one_machine(slots) } else { policy }
    }

    fn keep_on(&mut self, worker: Option<WorkerId>) {
        self.kept_on = worker;
        Arc::make_mut(&mut self.spec).config.work.stage_tiles = worker.is_none();
    }
}

impl Scheduler {
    /// To be called before the job is estimated, since what it needs depends on this.
    pub(super) fn keep_if_possible(&mut self, id: JobId) {
        let worker = self.only_solver();
        let job = self.jobs.get_mut(&id).filter(|job| job.spec.config.work.stage_tiles);
        job.into_iter().filter(|_| worker.is_some()).for_each(|job| job.keep_on(worker));
    }

    /// A kept job holds strips in memory, as every other active job may. One that lacks the room
    /// is staged instead, and estimated again.
    pub(super) fn stage_if_too_large(&mut self, id: JobId) -> bool {
        let Some(job) = self.jobs.get_mut(&id) else { return false };
        let memory = job.kept_on.and_then(|worker| self.workers.get(&worker)?.profile.memory);
        let needs = &job.needs.memory;
        let needed = needs.least(true).max(needs.least(false));
        let is_too_large =
            memory.is_some_and(|memory| needed > memory / (self.policy.active_jobs as u64 + 1));
        if is_too_large {
            job.keep_on(None);
            job.add(Step::Estimate);
        }
        is_too_large
    }

    /// Stages the jobs whose worker has company, has gone, or has failed one of their tasks.
    pub(super) fn stage_when_needed(&mut self) {
        let worker = self.only_solver();
        let has_failed = |job: &Job| job.open.values().any(|it| !it.failed_by.is_empty());
        let due = (self.jobs.iter())
            .filter(|(_, job)| job.kept_on.is_some() && (job.kept_on != worker || has_failed(job)));
        for id in due.map(|(&id, _)| id).collect::<Vec<_>>() {
            let Some(job) = self.jobs.get_mut(&id) else { continue };
            job.keep_on(None);
            if job.progress.is_some() || job.open.contains_key(&Step::Survey) {
                self.survey_again(id);
            }
        }
    }

    /// Whether the step may run on this worker, given where the job's other steps are.
    pub(super) fn may_run_on(&self, worker: WorkerId, job: &Job, step: Step) -> bool {
        let shares_a_file = step.kind() == Step::Blend(0)
            && job.progress.as_ref().is_some_and(|progress| progress.one_writer);
        let blends = job.open.range(Step::Blend(0)..=Step::Blend(usize::MAX));
        let mut writers = blends.flat_map(|(_, it)| &it.leases).map(|it| self.leases[it].worker);
        job.kept_on.is_none_or(|only| only == worker)
            && (!shares_a_file || writers.all(|writer| writer == worker))
    }

    fn only_solver(&self) -> Option<WorkerId> {
        let mut solvers = self.workers.iter().filter(|(_, worker)| worker.serves(false));
        let (&id, worker) = solvers.next()?;
        // The driver's own process stages only when its user says so.
        (solvers.next().is_none() && worker.serves(true) && !worker.profile.local).then_some(id)
    }
}
