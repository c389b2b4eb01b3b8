//! Whose fault a failure is.
//!
//! A failure is charged to its task only where the worker is credible: its last attempt at any
//! other task succeeded. So a broken node uses up nobody's attempts, and is set aside. Where no
//! credible worker is to be had, the job waits a while for one, and then takes the blame.
//!
//! A transient failure uses up no attempt. Its task is tried at growing intervals, for a stated time.

use std::time::Duration;

use super::progress::Step;
use super::state::{Held, Job, Phase, Standing, Trouble, Worker};
use super::{Action, Ending, JobId, LeaseId, Policy, Scheduler, TileChange, describe};
use crate::cube::{Error, ErrorKind};
use crate::job::Task;
use crate::job::control::time::short_time;

/// So many workers failing one task are believed, even if a large cluster has others to try.
const WITNESSES: usize = 16;
/// How many different causes a verdict names, where no worker's word is better than another's.
const CAUSES: usize = 3;

impl Scheduler {
    pub(super) fn fail(&mut self, lease: LeaseId, error: Error) {
        let Some(held) = self.take_back(lease) else { return };
        let kind = error.kind();
        if matches!(kind, ErrorKind::Interrupted | ErrorKind::OutOfMemory) {
            return;
        }
        if kind == ErrorKind::DeviceLost {
            // Its worker exits, as if it had crashed.
            return self.count_loss(held.job, held.step, &held.task);
        }
        let credible = self.strike(&held, kind);
        let id = held.job;
        let worker = held.worker;
        let step = held.step;
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let since = *job.failing_since[usize::from(step.needs_io())].get_or_insert(self.now);
        let has_begun =
            job.phase == Phase::Started && (job.progress.is_some() || job.resurveys > 0);
        let is_transient = error.is_transient() && (has_begun || self.policy.retries_start);
        let attempts = job.open.entry(step).or_default();
        let delay = self.policy.retry_delay.saturating_mul(2u32.saturating_pow(attempts.transient));
        attempts.retry_at = self.now + delay.min(self.policy.longest_retry_delay);
        attempts.transient += u32::from(is_transient);
        attempts.waited_for.retain(|other| {
            *other != worker && self.workers.get(other).is_some_and(Worker::takes_work)
        });
        attempts.failed_by.insert(worker);
        attempts.failed_at = Some(self.now);
        if attempts.causes.len() < CAUSES {
            attempts.causes.insert(error.to_string());
        }
        if is_transient {
            attempts.waited_for.push(worker);
            let since = job.retrying.get(&step).map_or(self.now, |trouble| trouble.since);
            job.retrying.insert(step, Trouble { since, cause: error.to_string() });
        } else {
            attempts.charged += u32::from(credible);
            attempts.found_damage |= kind == ErrorKind::Stale;
            if attempts.waited_for.is_empty() {
                job.retrying.remove(&step);
            }
        }
        if let Step::Solve(tile) = step
            && job.ready.contains(&step)
        {
            self.actions.push(Action::Tile { job: id, tile, change: TileChange::Failed(worker) });
        }

        let failed_everywhere_for = self.note_witnesses(id, step);
        let job = &self.jobs[&id];
        let attempts = &job.open[&step];
        // While one worker's failure may pass, those of doubtful others prove nothing.
        let is_waiting = job
            .retrying
            .get(&step)
            .is_some_and(|trouble| self.now - trouble.since < self.retry_limit(trouble));
        let given_up = !is_waiting
            && failed_everywhere_for
                .is_some_and(|time| time.min(self.now - since) >= self.policy.patience);
        let task = describe(&held.task);
        let causes = Vec::from_iter(attempts.causes.iter().cloned()).join("; or ");
        // Where nobody is credible, the last word is no better than one that a survey could answer.
        let doubted = given_up && !credible && attempts.found_damage;
        let verdict = match if doubted { ErrorKind::Stale } else { kind } {
            _ if is_transient => {
                let tried = short_time((self.now - job.retrying[&step].since).as_secs_f64());
                (!is_waiting && (credible || self.fails_everywhere(job, step)))
                    .then(|| Error::failed(format!("{task} kept failing for {tried}: {error}")))
            }
            ErrorKind::Refused if credible || given_up => Some(error.clone()),
            ErrorKind::Refused if self.untried_workers(job, step).next().is_none() => {
                Some(error.clone())
            }
            ErrorKind::Stale if credible || given_up => {
                if job.resurveys < self.policy.attempts {
                    self.survey_again(id);
                    None
                } else {
                    Some(Error::failed(format!("{task} keeps finding work damaged: {causes}")))
                }
            }
            _ if attempts.charged >= self.policy.attempts => {
                Some(Error::failed(format!("{task} failed {} times: {error}", attempts.charged)))
            }
            _ => {
                given_up.then(|| Error::failed(format!("{task} failed on every worker: {causes}")))
            }
        };
        match verdict {
            Some(verdict) => self.end(id, Ending::Failed(verdict)),
            None => self.actions.push(Action::Setback { job: id, worker, task: held.task, error }),
        }
    }

    /// Notes the failure against the worker, and says whether the worker is credible.
    fn strike(&mut self, held: &Held, kind: ErrorKind) -> bool {
        let Some(worker) = self.workers.get_mut(&held.worker) else { return false };
        if worker.profile.local {
            return true;
        }
        let standing = worker.standing_mut(held.step);
        let failed = (held.job, held.step);
        let credible = standing.proven && *standing.first_failed.get_or_insert(failed) == failed;
        // A survey wipes the task's history, so a node that has lost its mount is believed once.
        standing.proven = credible && kind != ErrorKind::Stale;
        standing.failures += 1;
        standing.failed_jobs.insert(held.job);
        standing.failed_at = self.now;
        if !credible && !standing.set_aside && standing.failures >= self.policy.attempts {
            standing.set_aside = true;
            self.actions.push(Action::SetAside { worker: held.worker });
        }
        credible
    }

    /// Ends the job of a task whose workers keep vanishing.
    pub(super) fn count_loss(&mut self, job: JobId, step: Step, task: &Task) {
        let Some(attempts) = self.jobs.get_mut(&job).and_then(|job| job.open.get_mut(&step)) else {
            return;
        };
        attempts.losses += 1;
        if attempts.losses >= self.policy.losses {
            let error = Error::failed(format!(
                "{} lost its worker {} times; see the workers' logs and memory limits",
                describe(task),
                attempts.losses
            ));
            self.end(job, Ending::Failed(error));
        }
    }

    /// Gives up a task whose read or write has not returned. The revocation keeps it from writing.
    pub(super) fn time_out(&mut self, lease: LeaseId) {
        let Some(held) = self.leases.get(&lease) else { return };
        let job = held.job;
        let waited = short_time(held.silence().as_secs_f64());
        let cause = format!("a read or a write has not returned after {waited} (--io-timeout)");
        if self.policy.retries_hung {
            self.fail(lease, Error::failed(cause).transient());
            self.actions.push(Action::Revoke { lease });
        } else {
            let error = Error::failed(format!("{} hangs: {cause}", describe(&held.task)));
            self.end(job, Ending::Failed(error));
        }
    }

    fn retry_limit(&self, trouble: &Trouble) -> Duration {
        let Policy { retry_for, pause_for, .. } = self.policy;
        if self.queue.is_shared(trouble.since) { pause_for.max(retry_for) } else { retry_for }
    }

    /// For how long every worker that could do the step has failed it, if all have. One moment
    /// proves nothing: a sound worker may just have been away.
    fn note_witnesses(&mut self, id: JobId, step: Step) -> Option<Duration> {
        let everywhere = self.fails_everywhere(self.jobs.get(&id)?, step);
        let since = &mut self.jobs.get_mut(&id)?.open.get_mut(&step)?.failed_everywhere_since;
        *since = everywhere.then(|| since.unwrap_or(self.now));
        since.map(|since| self.now - since)
    }

    fn fails_everywhere(&self, job: &Job, step: Step) -> bool {
        let attempts = &job.open[&step];
        let mut able = self.workers.iter().filter(|(_, worker)| worker.could_do(job, step));
        attempts.failed_by.len() >= WITNESSES || able.all(|(id, _)| attempts.failed_by.contains(id))
    }

    pub(super) fn survey_again(&mut self, id: JobId) {
        let Some(job) = self.jobs.get_mut(&id) else { return };
        let open = std::mem::take(&mut job.open);
        job.ready.clear();
        job.retrying.clear();
        job.progress = None;
        job.resurveys += 1;
        job.add(Step::Survey);
        self.revoke(open.into_values().flat_map(|attempts| attempts.leases));
    }

    /// A job that has failed clears the workers that failed nothing else.
    pub(super) fn settle_blame(&mut self, job: JobId, ending: &Ending) {
        for standing in self.workers.values_mut().flat_map(|worker| &mut worker.standing) {
            if standing.failed_jobs.remove(&job)
                && standing.failed_jobs.is_empty()
                && matches!(ending, Ending::Failed(_))
            {
                *standing = Standing { proven: standing.proven, ..Standing::default() };
            }
        }
    }
}
