//! Says why work does not go on.

use std::time::Duration;

use crate::job::control::scheduler::{Held, Job, JobId, SILENCE, Scheduler};
use crate::job::control::status::{JobState, JobStatus, Stall, StallReason, short_time};

/// Longer than any task that reports no progress should take.
const LONGEST_TASK: Duration = Duration::from_secs(20 * 60);

pub fn of_job(scheduler: &Scheduler, id: JobId, job: &Job, now: Duration) -> Option<Stall> {
    let idle = now - job.advanced;
    let stall = |reason, message| Some(Stall { reason, message });
    let lacks = |io| {
        let mut workers = scheduler.workers().values();
        job.wants(io) && !workers.any(|worker| worker.serves(io))
    };
    // The tiles of a batch end together, so it may take as long as all of them would.
    let is_old = |first: &Held| {
        let tiles = || scheduler.leases().filter(|held| held.batch == first.batch).count() as u32;
        let age = now - first.advanced;
        first.job == id && age > LONGEST_TASK && age > LONGEST_TASK * tiles()
    };
    let has_waited = idle > SILENCE.min(scheduler.policy().lease);
    if scheduler.is_paused() {
        None
    } else if has_waited && lacks(false) {
        stall(
            StallReason::NoWorkers,
            "no worker is there to solve; start one with `swathmend worker`".into(),
        )
    } else if has_waited && lacks(true) {
        let advice = "start one with `swathmend worker --io`";
        stall(StallReason::NoWorkers, format!("no worker is there to read and write; {advice}"))
    } else if let Some(trouble) = &job.trouble {
        stall(StallReason::HeldUp, format!("for {}: {}", text(now - trouble.since), trouble.cause))
    } else if idle > LONGEST_TASK && scheduler.leases().any(is_old) {
        stall(
            StallReason::NoProgress,
            format!("no task has ended or reported progress for {}", text(idle)),
        )
    } else {
        None
    }
}

/// The campaign is stalled if every line that has its turn is.
pub fn of_campaign(scheduler: &Scheduler, jobs: &[JobStatus]) -> Option<Stall> {
    let open = || jobs.iter().filter(|job| !job.state.has_ended());
    let is_moving = |job: &JobStatus| job.state != JobState::Queued && job.stalled.is_none();
    if scheduler.is_paused() || open().next().is_none() {
        return None;
    }
    if let Some(cause) = scheduler.shared_trouble() {
        let message = format!(
            "several lines have failed or are held up, so the queue only tries one now and then; \
             `swathmend resume` tries at once. The last cause: {cause}"
        );
        return Some(Stall { reason: StallReason::SharedFailure, message });
    }
    open().find_map(|job| job.stalled.clone()).filter(|_| !open().any(is_moving))
}

fn text(time: Duration) -> String {
    short_time(time.as_secs_f64())
}
