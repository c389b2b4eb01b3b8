//! Which jobs are worked on.
//!
//! A job that is held up gives its place to the next, so that its trouble stays its own. Where
//! several are, and no strip has been blended since, the cause is taken to be shared. The queue then
//! lets only an occasional job through, as a trial, and the jobs that are held up wait longer.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::policy::SILENCE;
use super::state::{Job, Phase, Trouble};
use super::{Action, Ending, JobId, Scheduler, describe};
use crate::cube::{Error, ErrorKind};
use crate::job::JobSpec;

/// So many jobs in trouble, or failed in a row, pause the queue.
const SHARED: usize = 3;
/// A blend that ends so soon after a trouble began was under way, and says nothing of it.
const IN_FLIGHT: Duration = Duration::from_secs(5);
/// The waits between trials, which double.
const FIRST_TRIAL: Duration = Duration::from_secs(15);
const SLOWEST_TRIAL: Duration = Duration::from_secs(30 * 60);

#[derive(Default)]
pub struct Queue {
    waiting: BTreeMap<(Reverse<i32>, JobId), Arc<JobSpec>>,
    priorities: HashMap<JobId, i32>,
    /// By an operator.
    pub paused: bool,
    /// When a strip was last blended, which takes every stage and every folder.
    last_success: Duration,
    pub last_ending: Option<Duration>,
    /// The causes of the jobs that have failed since the last success.
    failures: Vec<String>,
    shared: Option<SharedTrouble>,
}

struct SharedTrouble {
    cause: String,
    last_trial: Duration,
    trials: u32,
}

impl Queue {
    pub fn remove(&mut self, job: JobId) -> bool {
        let priority = self.priorities.remove(&job);
        priority.and_then(|priority| self.waiting.remove(&(Reverse(priority), job))).is_some()
    }

    pub fn note_success(&mut self, now: Duration) {
        (self.last_success, self.shared) = (now, None);
        self.failures.clear();
    }

    pub fn note_ending(&mut self, ending: &Ending, now: Duration) {
        self.last_ending = Some(now);
        // A refusal is about one line, however many lines get one.
        if let Ending::Failed(error) = ending
            && error.kind() != ErrorKind::Refused
        {
            self.failures.push(error.to_string());
        }
    }

    /// Whether a trouble that began then is one of those that have paused the queue.
    pub fn is_shared(&self, since: Duration) -> bool {
        self.shared.is_some() && self.is_unrefuted(since)
    }

    fn is_unrefuted(&self, since: Duration) -> bool {
        since + IN_FLIGHT >= self.last_success
    }
}

impl Scheduler {
    pub fn is_paused(&self) -> bool {
        self.queue.paused
    }

    /// The cause for which the queue has paused by itself, if it has.
    pub fn shared_trouble(&self) -> Option<&str> {
        self.queue.shared.as_ref().map(|shared| shared.cause.as_str())
    }

    pub(super) fn submit(&mut self, id: JobId, spec: Arc<JobSpec>, priority: i32) {
        if let Some(job) = self.jobs.get_mut(&id) {
            job.priority = priority;
            return;
        }
        self.queue.remove(id);
        self.queue.priorities.insert(id, priority);
        self.queue.waiting.insert((Reverse(priority), id), spec);
    }

    pub(super) fn resume(&mut self) {
        (self.queue.paused, self.queue.shared) = (false, None);
        self.queue.failures.clear();
        for job in self.jobs.values_mut() {
            (job.advanced, job.failing_since) = (self.now, [None; 2]);
            for step in std::mem::take(&mut job.retrying).into_keys() {
                let attempts = job.open.entry(step).or_default();
                (attempts.transient, attempts.retry_at) = (0, self.now);
                // Every worker's word is taken anew, since the operator may have mended something.
                attempts.failed_by.clear();
                attempts.waited_for.clear();
            }
        }
    }

    /// How many jobs hold a place.
    pub(super) fn active_jobs(&self) -> usize {
        self.jobs.values().filter(|job| job.trouble.is_none()).count()
    }

    pub(super) fn take_turns(&mut self) {
        while !self.queue.waiting.is_empty() && self.active_jobs() < self.policy.active_jobs {
            if let Some(shared) = &mut self.queue.shared {
                let wait = FIRST_TRIAL.saturating_mul(2u32.saturating_pow(shared.trials));
                if self.now - shared.last_trial < wait.min(SLOWEST_TRIAL) {
                    return;
                }
                (shared.last_trial, shared.trials) = (self.now, shared.trials + 1);
            }
            let Some(((Reverse(priority), job), spec)) = self.queue.waiting.pop_first() else {
                return;
            };
            self.queue.priorities.remove(&job);
            self.jobs.insert(job, Job::new(spec.clone(), priority, self.now));
            self.actions.push(Action::Prepare { job, spec });
        }
    }

    /// Notes what holds each job up, and whether they share it.
    pub(super) fn find_trouble(&mut self) {
        let mut hung = HashMap::new();
        for held in self.leases().filter(|held| held.silence() > SILENCE) {
            let cause = || format!("{} is waiting for a read or a write", describe(&held.task));
            hung.entry(held.job).or_insert_with(|| Trouble { since: held.moved, cause: cause() });
        }
        let now = self.now;
        let mut unprepared = Vec::new();
        for (&id, job) in &mut self.jobs {
            let locking = (job.phase == Phase::Preparing).then(|| Trouble {
                since: job.advanced,
                cause: "its output is being locked".into(),
            });
            if locking.is_some()
                && now - job.advanced > self.policy.io_timeout.saturating_add(self.policy.retry_for)
            {
                unprepared.push(id);
            }
            job.hangs = hung.contains_key(&id);
            let retrying = job.retrying.values().min_by_key(|trouble| trouble.since).cloned();
            let lasting = |trouble: &Trouble| now - trouble.since.max(job.advanced) > SILENCE;
            let waiting = retrying.or(locking).filter(lasting);
            job.trouble = waiting.or(hung.remove(&id)).or(job.too_large.clone());
        }
        for id in unprepared {
            self.end(id, Ending::Failed(Error::failed("the output's folder does not answer")));
        }

        let troubles = self.jobs.values().filter(|job| job.too_large.is_none());
        let troubles = troubles.filter_map(|job| job.trouble.as_ref());
        let troubles = troubles.filter(|trouble| self.queue.is_unrefuted(trouble.since));
        let causes: Vec<_> =
            self.queue.failures.iter().chain(troubles.map(|it| &it.cause)).collect();
        let cause = causes.last().filter(|_| causes.len() >= SHARED).map(|cause| cause.to_string());
        let earlier = self.queue.shared.take();
        self.queue.shared = cause.map(|cause| match earlier {
            Some(earlier) => SharedTrouble { cause, ..earlier },
            None => SharedTrouble { cause, last_trial: now, trials: 0 },
        });
    }
}
