//! A job's way into the journal and the scheduler, and out again.

use std::sync::Arc;

use super::event_loop::EventLoop;
use super::journal::{JournalEntry, Stage};
use crate::cluster::service::wire;
use crate::cube::{Error, Result};
use crate::job::control::scheduler::{Event, JobId};
use crate::job::control::status::{JobState, JobStatus, short_time};

/// Only so many of the ended jobs keep their convergence in the status. Their records have it.
const DETAILED_JOBS: usize = 100;

impl EventLoop {
    /// Takes up where the journal left off. Each open job's survey finds what is left of it.
    /// `guilty` are the jobs, with their tasks, that have taken this process down twice.
    pub(super) fn replay_journal(&mut self, guilty: &[(JobId, String)]) {
        // Otherwise the first jobs would get their turns before those of a higher priority.
        self.handle(Event::Pause);
        if self.is_idle() && self.journal.entries().values().any(|entry| entry.untold) {
            self.notifier.all_ended();
        }
        for entry in self.journal.entries().clone().into_values() {
            match entry.stage {
                Stage::Ended(status) => drop(self.tracker.ended().insert(entry.job, *status)),
                Stage::Open(_) => self.schedule(&entry),
            }
        }
        for (job, task) in guilty {
            let error = Error::refused(format!(
                "set aside, because the coordinator died twice during {task}, perhaps for want of \
                 memory; `swathmend retry {job}` tries it again"
            ));
            self.handle(Event::Fail { job: *job, error });
        }
        if !self.journal.is_paused() {
            self.handle(Event::Resume);
        }
        self.trim_history();
    }

    /// Records open jobs, and hands them to the scheduler.
    pub(super) fn enqueue(&mut self, mut entries: Vec<JournalEntry>) -> Result<()> {
        self.journal.record(entries.clone())?;
        entries.sort_by_key(|entry| std::cmp::Reverse(entry.priority));
        for entry in entries {
            tracing::info!(job = entry.job, "queued {}", entry.output);
            self.logs.write(
                entry.job,
                &format!("queued {}, at priority {}", entry.output, entry.priority),
            );
            self.schedule(&entry);
        }
        Ok(())
    }

    fn schedule(&mut self, entry: &JournalEntry) {
        let (Stage::Open(text), job) = (&entry.stage, entry.job) else { return };
        match wire::spec_from_text(text) {
            Ok(spec) => {
                self.handle(Event::Submit { job, spec: Arc::new(spec), priority: entry.priority });
                self.tracker.set_log(job, self.logs.path(job).to_string_lossy().into());
            }
            Err(error) => {
                let (name, output) = (entry.output.clone(), entry.output.clone());
                let state = JobState::Failed;
                let error = Some(error);
                let status =
                    JobStatus { id: job, name, output, state, error, ..Default::default() };
                self.tracker.ended().insert(job, status);
                self.close(job);
            }
        }
    }

    pub fn is_idle(&self) -> bool {
        self.journal.entries().values().rev().all(|entry| matches!(entry.stage, Stage::Ended(_)))
    }

    /// Records how a job ended.
    pub(super) fn close(&mut self, job: JobId) {
        let found =
            self.tracker.ended().get(&job).cloned().zip(self.journal.entries().get(&job).cloned());
        let Some((status, entry)) = found else { return };
        let state = status.state.name();
        let time = short_time(status.seconds);
        match &status.error {
            Some(error) => tracing::error!(job, "{} failed: {error}", status.name),
            None => tracing::info!(job, "{} is {state}", status.name),
        }
        let cause = status.error.as_ref().map(|error| format!(": {error}")).unwrap_or_default();
        self.logs.write(job, &format!("{state} after {time}{cause}"));
        self.outputs.release(job, status.state == JobState::Failed);
        self.crashes.job_ended(job);
        let unfinished = match entry.stage {
            Stage::Open(spec) if status.state != JobState::Done => Some(spec),
            _ => None,
        };
        let stage = Stage::Ended(status.clone().into());
        self.record_or_keep(vec![JournalEntry { stage, unfinished, untold: true, ..entry }]);
        self.notifier.job_ended(status);
        if self.is_idle() {
            self.notifier.all_ended();
        }
        self.trim_history();
    }

    /// Notes which jobs `--on-end` has counted, so that a restart does not count them again.
    pub(super) fn record_told(&mut self) {
        let told = self.notifier.take_told();
        let entries = told.iter().filter_map(|job| self.journal.entries().get(job));
        let entries: Vec<_> =
            entries.map(|it| JournalEntry { untold: false, ..it.clone() }).collect();
        if !entries.is_empty() {
            self.record_or_keep(entries);
        }
    }

    fn record_or_keep(&mut self, entries: Vec<JournalEntry>) {
        if let Err(error) = self.journal.record(entries.clone()) {
            tracing::error!("{error}");
            self.journal.keep(entries);
        }
    }

    /// The highest number always stays, so none is given twice.
    fn trim_history(&mut self) {
        let ended = self.tracker.ended();
        while ended.len() > self.history
            && let Some((job, _)) = ended.pop_first()
        {
            self.journal.forget(job);
            self.logs.remove(job);
        }
        ended.values_mut().rev().skip(DETAILED_JOBS).for_each(|job| job.convergence = Vec::new());
    }
}
