//! Notes which tasks run in the coordinator's own process, to know a job that keeps taking it down.
//!
//! A process can be killed from outside at any moment, so one death proves nothing. Two in the same
//! task, which did not succeed in between, are taken to be that task's doing.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::cube::Result;
use crate::formats::{Location, Store};
use crate::job::control::scheduler::{JobId, LeaseId};

const NAME: &str = "running.json";
const VERSION: u32 = 1;

/// A job, and a task as messages name it.
type Suspect = (JobId, String);

#[derive(Default, Serialize, Deserialize)]
struct Notes {
    version: u32,
    running: BTreeMap<LeaseId, Suspect>,
    /// Those that were running at an earlier death.
    suspects: Vec<Suspect>,
}

pub struct Crashes {
    store: Store,
    notes: Notes,
}

impl Crashes {
    /// Also gives the tasks that have now been running at two deaths.
    pub fn open(folder: &Path) -> Result<(Self, Vec<Suspect>)> {
        let store = Store::open(&Location::Local(folder.into()))?;
        // The file is not synced, and notes that a loss of power has torn say nothing of any job.
        let found = store.get(NAME)?.and_then(|bytes| serde_json::from_slice::<Notes>(&bytes).ok());
        let Notes { running, mut suspects, .. } =
            found.filter(|it| it.version == VERSION).unwrap_or_default();
        let (guilty, new): (Vec<_>, Vec<_>) =
            running.into_values().partition(|it| suspects.contains(it));
        suspects.extend(new);
        let crashes =
            Self { store, notes: Notes { version: VERSION, running: BTreeMap::new(), suspects } };
        crashes.save();
        Ok((crashes, guilty))
    }

    pub fn task_began(&mut self, lease: LeaseId, job: JobId, task: String) {
        self.notes.running.insert(lease, (job, task));
        self.save();
    }

    pub fn task_ended(&mut self, lease: LeaseId, succeeded: bool) {
        if let Some(task) = self.notes.running.remove(&lease) {
            self.notes.suspects.retain(|suspect| !(succeeded && *suspect == task));
            self.save();
        }
    }

    pub fn job_ended(&mut self, job: JobId) {
        if self.notes.suspects.extract_if(.., |(suspect, _)| *suspect == job).count() > 0 {
            self.save();
        }
    }

    /// For a process that is stopping of its own accord.
    pub fn stop(&mut self) {
        self.notes.running.clear();
        self.save();
    }

    /// The journal meets the same disk, and reports its failures.
    fn save(&self) {
        drop(serde_json::to_vec(&self.notes).map(|bytes| self.store.put_within(NAME, &bytes)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_second_death_in_one_task_is_held_against_it() {
        let folder = tempfile::tempdir().unwrap();
        let life = |succeeds: &[&str], dies_in: &str| {
            let (mut crashes, guilty) = Crashes::open(folder.path()).unwrap();
            for task in succeeds {
                crashes.task_began(1, 7, task.to_string());
                crashes.task_ended(1, true);
            }
            crashes.task_began(2, 7, dies_in.into());
            guilty
        };
        assert_eq!(life(&[], "survey"), []);
        assert_eq!(life(&["survey"], "split"), []);
        assert_eq!(life(&[], "survey"), []);
        assert_eq!(life(&["survey"], "split"), []);
        assert_eq!(life(&[], "survey"), [(7, "split".into())]);
    }
}
