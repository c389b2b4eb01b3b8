//! A log for each job, in the state folder: what happened to that line, without the others' noise.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crate::cluster::campaign::make_private_folder;
use crate::job::Task;
use crate::job::control::scheduler::{Action, JobId, WorkerId, describe};

pub struct JobLogs(PathBuf);

impl JobLogs {
    pub fn new(state: &Path) -> Self {
        let folder = std::path::absolute(state).unwrap_or_else(|_| state.into()).join("logs");
        drop(make_private_folder(&folder));
        Self(folder)
    }

    pub fn path(&self, job: JobId) -> PathBuf {
        self.0.join(format!("job-{job}.log"))
    }

    /// A line that cannot be written is lost. The journal meets the same disk, and says so.
    pub fn write(&self, job: JobId, text: &str) {
        let time = humantime::format_rfc3339_seconds(SystemTime::now());
        let line = format!("{time} {}\n", text.replace(char::is_control, " "));
        let file = File::options().create(true).append(true).mode(0o600).open(self.path(job));
        drop(file.and_then(|mut file| file.write_all(line.as_bytes())));
    }

    /// Leaves out the tasks of which a job has hundreds, unless they fail.
    pub fn note(&self, action: &Action, name: impl Fn(WorkerId) -> String) {
        match action {
            Action::Prepare { job, .. } => self.write(*job, "has its turn"),
            Action::Grant { batch, .. }
                if matches!(batch.task(), Task::Survey | Task::Learn(_) | Task::Finish) =>
            {
                self.write(batch.job, &format!("began {}", describe(batch.task())));
            }
            Action::Planned { job, tiling, solved, warnings } => {
                let shape = tiling.shape;
                let tiles = tiling.tiles();
                let solved = solved.len();
                self.write(
                    *job,
                    &format!("surveyed: {shape}; {solved} of {tiles} tiles are solved already"),
                );
                warnings
                    .iter()
                    .for_each(|warning| self.write(*job, &format!("warning: {warning}")));
            }
            Action::Setback { job, worker, task, error } => {
                self.write(
                    *job,
                    &format!("{} failed on {}: {error}", describe(task), name(*worker)),
                );
            }
            _ => {}
        }
    }

    pub fn remove(&self, job: JobId) {
        drop(fs::remove_file(self.path(job)));
    }
}
