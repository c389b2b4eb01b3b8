//! An operator's commands.

use super::event_loop::EventLoop;
use super::journal::{JournalEntry, Stage};
use crate::cluster::service::wire;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::control::scheduler::{Event, JobId, Presence, Worker};
use crate::job::control::status::{JobState, JobStatus};
use crate::job::{JobSpec, fingerprint};

pub struct Retry {
    /// Each with its priority.
    pub jobs: Vec<(JobSpec, i32)>,
    pub account: String,
}

impl EventLoop {
    /// Queues all the jobs or none. One that has ended is taken up again if `again` is set.
    pub fn submit(&mut self, specs: Vec<(JobSpec, i32)>, again: bool) -> Result<Vec<JobId>> {
        let mut last = self.journal.entries().keys().next_back().copied().unwrap_or(0);
        let mut ids = Vec::new();
        let mut entries = Vec::<JournalEntry>::new();
        for (mut spec, priority) in specs {
            spec.config.work.stage_tiles = true;
            let output = spec.output.to_string();
            let own = fingerprint(&spec)?;
            let is_same = |entry: &JournalEntry| match &entry.stage {
                Stage::Open(text) => asks_the_same(text, &spec, &own),
                Stage::Ended(_) => entry.fingerprint == own,
            };
            let known = entries.iter().chain(self.journal.entries().values());
            let mut rivals = known.filter(|entry| entry.output == output);
            let open = rivals.clone().find(|entry| matches!(entry.stage, Stage::Open(_)));
            let job = match (open, rivals.find(|entry| is_same(entry))) {
                (Some(open), _) if !is_same(open) => {
                    return Err(Error::refused(format!(
                        "job {0} is writing {output} from another input, model or settings; \
                         wait for it, or end it with `swathmend cancel {0}`",
                        open.job
                    )));
                }
                (Some(same), _) | (_, Some(same)) => same.job,
                (None, None) => last + 1,
            };
            let is_new =
                open.map_or(again || job > last, |open| again && open.priority != priority);
            if is_new {
                // Of a job that is open, only the priority changes.
                let stage =
                    open.map_or(Stage::Open(wire::spec_to_text(&spec)?), |it| it.stage.clone());
                let fingerprint = own.clone();
                entries.push(JournalEntry {
                    job,
                    output,
                    fingerprint,
                    stage,
                    priority,
                    unfinished: None,
                    untold: false,
                });
            }
            last = last.max(job);
            ids.push(job);
        }
        self.enqueue(entries)?;
        Ok(ids)
    }

    /// `wanted` is a job's number, name or output.
    pub fn cancel(&mut self, wanted: &str) -> Result<String> {
        let jobs = self.tracker.status().jobs;
        let JobStatus { id, name, state, .. } = find_job(&jobs, wanted)?;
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
        let asked = Wanted::parse(wanted);
        let with_name = |presence| -> Vec<_> {
            let is_named =
                |it: &Worker| it.presence == presence && asked.name == Some(&it.profile.name);
            workers.iter().filter(|(_, worker)| is_named(worker)).map(|(&id, _)| id).collect()
        };
        let mut named = with_name(Presence::Present);
        if named.is_empty() {
            named.extend(with_name(Presence::Lost).last());
        }
        let id = match (asked.number.filter(|id| workers.contains_key(id)), &named[..]) {
            (Some(id), [other, ..]) if named != [id] => {
                return Err(two_readings("worker", id, *other));
            }
            (Some(id), _) | (None, &[id]) => id,
            (None, []) => return Err(unknown("worker", wanted)),
            (None, ids) => return Err(ambiguous("workers", wanted, ids.iter().copied())),
        };
        let name = workers[&id].profile.name.clone();
        let outcome = match workers[&id].presence {
            Presence::Present => "will finish its tasks and leave",
            Presence::Lost => "is silent, and now counts as having left",
            Presence::Left => "has left already",
        };
        self.handle(Event::Drain { worker: id });
        Ok(format!("worker {id} ({name}) {outcome}"))
    }

    /// The named jobs, or all that have failed, as they are to be queued again.
    pub fn to_retry(&self, wanted: &[String], overwrite: bool) -> Result<Retry> {
        let jobs = self.tracker.status().jobs;
        let (mut specs, mut lines) = (Vec::new(), Vec::new());
        for job in choose(&jobs, wanted, &[JobState::Failed])? {
            let JobStatus { id, name, state, output, .. } = job;
            let entry = self.journal.entries().get(id);
            let is_replaced = jobs.iter().any(|later| later.id > *id && later.output == *output);
            let account =
                match entry.and_then(|entry| Some((entry.unfinished.as_ref()?, entry.priority))) {
                    _ if is_replaced && wanted.is_empty() => {
                        "is left: a later job has its output".into()
                    }
                    Some((text, priority)) => {
                        let spec = wire::spec_from_text(text)?;
                        specs.push((
                            JobSpec { overwrite: overwrite || spec.overwrite, ..spec },
                            priority,
                        ));
                        "is queued again".into()
                    }
                    None if is_unfinished(*state) => "cannot be retried; submit it again".into(),
                    None => format!("is {}", state.name()),
                };
            lines.push(format!("job {id} ({name}) {account}"));
        }
        let account = if lines.is_empty() { "no job has failed".into() } else { lines.join("\n") };
        Ok(Retry { jobs: specs, account })
    }

    /// Whoever retries has mended the cause, so nothing need wait any longer.
    pub fn end_waits(&mut self) {
        if !self.journal.is_paused() {
            self.handle(Event::Resume);
        }
    }

    pub fn set_paused(&mut self, paused: bool) -> Result<String> {
        self.journal.set_paused(paused)?;
        self.handle(if paused { Event::Pause } else { Event::Resume });
        let account = match paused {
            true => "paused: running tasks finish, and no other starts until `swathmend resume`",
            false => "resumed",
        };
        tracing::info!("{account}");
        Ok(account.into())
    }

    /// The output and work store of each of the named jobs, or of all that ended without an output.
    pub fn leftovers(&self, wanted: &[String]) -> Result<Vec<(Location, Location)>> {
        leftovers(&self.tracker.status().jobs, wanted)
    }
}

/// Like [`EventLoop::leftovers`], from a status.
pub fn leftovers(jobs: &[JobStatus], wanted: &[String]) -> Result<Vec<(Location, Location)>> {
    let mut places = Vec::new();
    for job in choose(jobs, wanted, &[JobState::Failed, JobState::Cancelled])? {
        match jobs.iter().find(|open| open.output == job.output && !open.state.has_ended()) {
            Some(open) if !wanted.is_empty() => {
                return Err(Error::refused(format!(
                    "job {0} has not ended; end it first, with `swathmend cancel {0}`",
                    open.id
                )));
            }
            None if !job.work_store.is_empty() => {
                places.push((job.output.parse()?, job.work_store.parse()?))
            }
            _ => {}
        }
    }
    Ok(places)
}

/// Whether an open job's specification is that of `new`, which has the fingerprint `wanted`.
fn asks_the_same(text: &str, new: &JobSpec, wanted: &str) -> bool {
    wire::spec_from_text(text).is_ok_and(|open| {
        let models = open.model_checksum.as_ref().zip(new.model_checksum.as_ref());
        models.is_none_or(|(open, new)| open == new) && fingerprint(&open).as_deref() == Ok(wanted)
    })
}

fn is_unfinished(state: JobState) -> bool {
    matches!(state, JobState::Failed | JobState::Cancelled)
}

/// The named jobs, or if there are none those in one of the `states`.
fn choose<'a>(
    jobs: &'a [JobStatus],
    wanted: &[String],
    states: &[JobState],
) -> Result<Vec<&'a JobStatus>> {
    match wanted {
        [] => Ok(jobs.iter().filter(|job| states.contains(&job.state)).collect()),
        _ => wanted.iter().map(|wanted| find_job(jobs, wanted)).collect(),
    }
}

/// By its number, name or output. Of several, the one that is open, or else the last.
fn find_job<'a>(jobs: &'a [JobStatus], wanted: &str) -> Result<&'a JobStatus> {
    let asked = Wanted::parse(wanted);
    let numbered = jobs.iter().find(|job| Some(job.id) == asked.number);
    let is_named =
        |job: &&JobStatus| asked.name.is_some_and(|it| job.name == it || job.output == it);
    let open: Vec<_> = jobs.iter().filter(is_named).filter(|job| !job.state.has_ended()).collect();
    let named = open.first().copied().or(jobs.iter().rfind(is_named));
    match (numbered, named) {
        (Some(job), Some(other)) if job.id != other.id => {
            Err(two_readings("job", job.id, other.id))
        }
        (None, _) if open.len() > 1 => Err(ambiguous("jobs", wanted, open.iter().map(|it| it.id))),
        _ => numbered.or(named).ok_or_else(|| unknown("job", wanted)),
    }
}

/// What a word may stand for. `number:` or `name:` before it rules the other reading out.
struct Wanted<'a> {
    number: Option<u64>,
    name: Option<&'a str>,
}

impl<'a> Wanted<'a> {
    fn parse(word: &'a str) -> Self {
        match word.split_once(':') {
            Some(("number", number)) => Self { number: number.parse().ok(), name: None },
            Some(("name", name)) => Self { number: None, name: Some(name) },
            // A name such as 007 is no number.
            _ => Self {
                number: word.parse().ok().filter(|it: &u64| it.to_string() == word),
                name: Some(word),
            },
        }
    }
}

fn two_readings(kind: &str, number: u64, named: u64) -> Error {
    Error::refused(format!(
        "{number} is the number of one {kind} and the name of {kind} {named}; write number:{number} \
         or name:{number}"
    ))
}

fn unknown(kind: &str, wanted: &str) -> Error {
    Error::refused(format!("there is no {kind} {wanted:?}; `swathmend status` lists them"))
}

fn ambiguous(kind: &str, wanted: &str, ids: impl Iterator<Item = u64>) -> Error {
    let ids: Vec<_> = ids.collect();
    Error::refused(format!("the {kind} {ids:?} are all named {wanted:?}; give a number"))
}
