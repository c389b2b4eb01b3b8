//! Whether a job fits the workers' memory and the disks: now, later or never.

use std::time::Duration;

use super::progress::Step;
use super::state::{Job, Phase, Trouble};
use super::{Ending, JobId, Scheduler};
use crate::cube::{Error, Result};
use crate::job::needs::{DiskNeed, Needs, size_text};

/// How often a job that waits for disk space looks again, if no other job ends.
const LOOK_AGAIN: Duration = Duration::from_secs(30);

impl Job {
    pub(super) fn estimate_when_due(&mut self, now: Duration) {
        if matches!(self.phase, Phase::Waiting { until, .. } if until <= now)
            && !self.open.contains_key(&Step::Estimate)
        {
            self.add(Step::Estimate);
        }
    }

    pub(super) fn stop_waiting(&mut self, now: Duration) {
        if let Phase::Waiting { until, .. } = &mut self.phase {
            *until = now;
        }
    }

    /// What it has yet to write to a disk.
    fn still_to_write(&self, mount: &str) -> u64 {
        let (blended, strips) =
            self.progress.as_ref().map_or((0, 1), |it| (it.blended, it.tiling.strips()));
        let left = |need: &DiskNeed| {
            need.scratch + need.output / strips as u64 * (strips - blended) as u64
        };
        self.needs.disks.iter().filter(|need| need.disk.mount == mount).map(left).sum()
    }
}

impl Scheduler {
    pub(super) fn prepared(&mut self, id: JobId) {
        if let Some(job) = self.jobs.get_mut(&id).filter(|job| job.phase == Phase::Preparing) {
            (job.phase, job.advanced) = (Phase::Estimating, self.now);
            job.add(Step::Estimate);
            self.keep_if_possible(id);
        }
    }

    /// Starts the job, has it wait, or ends it. The free space was read no earlier than `measured`.
    pub(super) fn admit(&mut self, id: JobId, needs: Needs, measured: Duration) {
        let verdicts = needs.disks.iter().map(|need| self.phase_for(need, measured));
        let verdicts = verdicts.collect::<Result<Vec<_>>>();
        let Some(job) = self.jobs.get_mut(&id) else { return };
        job.needs = needs;
        if self.stage_if_too_large(id) {
            return;
        }
        let Some(job) = self.jobs.get_mut(&id) else { return };
        match verdicts {
            Ok(phases) => {
                job.phase = phases
                    .into_iter()
                    .find(|phase| *phase != Phase::Started)
                    .unwrap_or(Phase::Started);
                if job.phase == Phase::Started {
                    job.add(Step::Survey);
                }
                self.check_memory();
            }
            Err(error) => self.end(id, Ending::Failed(error)),
        }
    }

    fn phase_for(&self, need: &DiskNeed, measured: Duration) -> Result<Phase> {
        let mount = &need.disk.mount;
        let free = need.disk.free_bytes;
        let bytes = need.output + need.scratch;
        let started = self.jobs.values().filter(|job| job.phase == Phase::Started);
        let promised: u64 = started.map(|job| job.still_to_write(mount)).sum();
        let shortage = format!("it needs {} and {} are free", size_text(bytes), size_text(free));
        let wait = |time| {
            let reason = format!("for other lines to leave space in {mount}: {shortage}");
            Ok(Phase::Waiting { reason, until: self.now + time })
        };
        // A job that has ended has written its output meanwhile, or is still freeing its scratch.
        let ended_after =
            |slack| self.queue.last_ending.is_some_and(|ended| ended + slack > measured);
        if ended_after(Duration::ZERO) {
            wait(Duration::ZERO)
        } else if bytes + promised <= free || (promised == 0 && need.partly_there) {
            Ok(Phase::Started)
        } else if promised > 0 {
            wait(LOOK_AGAIN)
        } else if ended_after(self.policy.retry_delay) {
            wait(self.policy.retry_delay)
        } else {
            Err(Error::refused(format!("not enough space in {mount}: {shortage}")))
        }
    }

    /// Ends the jobs that have been too large for every worker for a while.
    pub(super) fn check_memory(&mut self) {
        let largest = [true, false].map(|io| {
            let serving = self.workers.values().filter(|worker| worker.serves(io));
            (io, serving.map(|worker| worker.profile.memory.unwrap_or(u64::MAX)).max())
        });
        let mut refused = Vec::new();
        for (&id, job) in &mut self.jobs {
            let shortage = largest.iter().find_map(|&(io, largest)| {
                let needed = job.needs.memory.least(io);
                largest
                    .filter(|&largest| largest < needed)
                    .map(|largest| too_large(needed, largest))
            });
            let since = job.too_large.as_ref().map_or(self.now, |trouble| trouble.since);
            job.too_large = shortage.map(|cause| Trouble { since, cause });
            // One that has run here did fit a worker, which may be back after a pre-emption.
            let patience =
                if job.solves > 0 { self.policy.pause_for } else { self.policy.memory_patience };
            let overdue = job.too_large.as_ref().filter(|_| self.now - since >= patience);
            refused.extend(overdue.map(|trouble| (id, Error::refused(&trouble.cause))));
        }
        refused.into_iter().for_each(|(id, error)| self.end(id, Ending::Failed(error)));
    }
}

fn too_large(needed: u64, available: u64) -> String {
    let needed = size_text(needed);
    let available = size_text(available);
    format!(
        "not enough memory: the line needs about {needed} in one process, and {available} can be had"
    )
}
