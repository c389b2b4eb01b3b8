//! An operator's commands, and the journal's side of them.

use std::sync::Arc;

use super::event_loop::EventLoop;
use super::journal::{Entry, Stage};
use crate::cluster::service::wire;
use crate::cube::{Error, Result};
use crate::job::control::scheduler::{Event, JobId, Presence};
use crate::job::control::status::{JobState, JobStatus};
use crate::job::{JobSpec, fingerprints};

/// Only so many of the ended jobs keep their convergence in the status. Their records have it.
const DETAILED_JOBS: usize = 100;

impl EventLoop {
    /// Takes up where the journal left off. Each open job's survey finds what is left of it.
    pub(super) fn replay_journal(&mut self) {
        for Entry { job, output, stage, .. } in self.journal.entries().clone().into_values() {
            match stage {
                Stage::Ended(status) => drop(self.tracker.ended().insert(job, *status)),
                Stage::Open(text) => match wire::spec_from_text(&text) {
                    Ok(spec) => drop(self.handle(Event::Submit { job, spec: Arc::new(spec) })),
                    Err(error) => {
                        let (name, state, error) = (output.clone(), JobState::Failed, Some(error));
                        let status =
                            JobStatus { id: job, name, output, state, error, ..Default::default() };
                        self.tracker.ended().insert(job, status);
                        self.close(job);
                    }
                },
            }
        }
        self.trim_history();
    }

    /// Queues all the jobs or none. One that has ended is taken up again if `again` is set.
    pub fn submit(&mut self, specs: Vec<JobSpec>, again: bool) -> Result<Vec<JobId>> {
        let mut last = self.journal.entries().keys().next_back().copied().unwrap_or(0);
        let (mut ids, mut entries, mut events) = (Vec::new(), Vec::<Entry>::new(), Vec::new());
        for mut spec in specs {
            spec.config.work.stage_tiles = true;
            let (output, mut fingerprints) = (spec.output.to_string(), fingerprints(&spec)?);
            let is_same = |entry: &Entry| fingerprints.contains(&entry.fingerprint);
            let known = entries.iter().chain(self.journal.entries().values());
            let mut rivals = known.filter(|entry| entry.output == output);
            let open = rivals.clone().find(|entry| matches!(entry.stage, Stage::Open(_)));
            let job = match (open, rivals.find(|entry| is_same(entry))) {
                (Some(open), _) if !is_same(open) => {
                    return Err(Error::refused(format!(
                        "job {0} is writing {output} from another input or with other settings; \
                         wait for it, or end it with `swathmend cancel {0}`",
                        open.job
                    )));
                }
                (Some(same), _) | (_, Some(same)) => same.job,
                (None, None) => last + 1,
            };
            if open.is_none() && (again || job > last) {
                let stage = Stage::Open(wire::spec_to_text(&spec)?);
                let fingerprint = fingerprints.swap_remove(0);
                entries.push(Entry { job, output, fingerprint, stage });
                events.push((job, Arc::new(spec)));
            }
            last = last.max(job);
            ids.push(job);
        }
        self.journal.record(entries)?;
        for (job, spec) in events {
            tracing::info!(job, "queued {}", spec.input);
            self.handle(Event::Submit { job, spec });
        }
        Ok(ids)
    }

    /// `wanted` is a job's number, name or output.
    pub fn cancel(&mut self, wanted: &str) -> Result<String> {
        let jobs = self.tracker.status().jobs;
        let numbered = jobs.iter().find(|job| job.id.to_string() == wanted);
        let named = jobs.iter().filter(|job| job.name == wanted || job.output == wanted);
        let open: Vec<_> = named.clone().filter(|job| !job.state.has_ended()).collect();
        if numbered.is_none() && open.len() > 1 {
            return Err(ambiguous("jobs", wanted, open.iter().map(|job| job.id)));
        }
        let Some(job) = numbered.or(open.first().copied()).or({ named }.next_back()) else {
            return Err(unknown("job", wanted));
        };
        let JobStatus { id, name, state, .. } = job;
        if state.has_ended() {
            return Ok(format!("job {id} ({name}) has ended already: {}", state.name()));
        }
        self.handle(Event::Cancel { job: *id });
        // An end that missed the disk is made good by a survey, but a cancellation would be lost.
        self.journal.record(Vec::new())?;
        Ok(format!("job {id} ({name}) is cancelled; its finished tiles are kept"))
    }

    /// `wanted` is a worker's number or name.
    pub fn drain(&mut self, wanted: &str) -> Result<String> {
        let workers = self.tracker.scheduler().workers();
        let present = workers.iter().filter(|(_, worker)| worker.presence == Presence::Present);
        let named = present.filter(|(_, worker)| worker.profile.name == wanted).map(|(&id, _)| id);
        let numbered = wanted.parse().ok().filter(|id| workers.contains_key(id));
        let id = match numbered.map_or_else(|| named.collect(), |id| vec![id])[..] {
            [] => return Err(unknown("worker", wanted)),
            [id] => id,
            ref ids => return Err(ambiguous("workers", wanted, ids.iter().copied())),
        };
        let name = workers[&id].profile.name.clone();
        self.handle(Event::Drain { worker: id });
        Ok(format!("worker {id} ({name}) will finish its tasks and leave"))
    }

    pub fn is_idle(&self) -> bool {
        self.journal.entries().values().all(|entry| matches!(entry.stage, Stage::Ended(_)))
    }

    /// Records how a job ended.
    pub(super) fn close(&mut self, job: JobId) {
        let found = self.tracker.ended().get(&job).zip(self.journal.entries().get(&job));
        let Some((status, entry)) = found else { return };
        match &status.error {
            Some(error) => tracing::error!(job, "{} failed: {error}", status.name),
            None => tracing::info!(job, "{} is {}", status.name, status.state.name()),
        }
        let entry = Entry { stage: Stage::Ended(status.clone().into()), ..entry.clone() };
        if let Err(error) = self.journal.record(vec![entry.clone()]) {
            tracing::error!(job, "{error}");
            self.journal.keep(vec![entry]);
        }
        self.trim_history();
    }

    /// The highest number always stays, so none is given twice.
    fn trim_history(&mut self) {
        let ended = self.tracker.ended();
        while ended.len() > self.history
            && let Some((job, _)) = ended.pop_first()
        {
            self.journal.forget(job);
        }
        ended.values_mut().rev().skip(DETAILED_JOBS).for_each(|job| job.convergence = Vec::new());
    }
}

fn unknown(kind: &str, wanted: &str) -> Error {
    Error::refused(format!("there is no {kind} {wanted:?}; `swathmend status` lists them"))
}

fn ambiguous(kind: &str, wanted: &str, ids: impl Iterator<Item = u64>) -> Error {
    let ids: Vec<_> = ids.collect();
    Error::refused(format!("the {kind} {ids:?} are all named {wanted:?}; give a number"))
}
