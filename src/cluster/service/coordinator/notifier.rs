//! Runs the operator's commands in order, on a thread of their own.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crossbeam_channel::Sender;

use crate::cluster::hooks::Hooks;
use crate::job::control::scheduler::JobId;
use crate::job::control::status::{JobState, JobStatus};

pub struct Notifier {
    /// Each job that has ended, and whether it was the last.
    endings: Sender<(JobStatus, bool)>,
    pending: Arc<AtomicUsize>,
}

impl Notifier {
    /// `earlier` are the jobs that count towards the first end, although they ended before a restart.
    pub fn start(hooks: Hooks, earlier: impl Iterator<Item = (JobId, JobState)>) -> Self {
        let (endings, received) = crossbeam_channel::unbounded::<(JobStatus, bool)>();
        let (pending, mut states) = (Arc::new(AtomicUsize::new(0)), BTreeMap::from_iter(earlier));
        let left = pending.clone();
        std::thread::spawn(move || {
            for (job, is_last) in received {
                hooks.line_ended(&job);
                states.insert(job.id, job.state);
                if is_last {
                    hooks
                        .campaign_ended(&Vec::from_iter(std::mem::take(&mut states).into_values()));
                }
                left.fetch_sub(1, Ordering::SeqCst);
            }
        });
        Self { endings, pending }
    }

    pub fn job_ended(&self, job: JobStatus, is_last: bool) {
        self.pending.fetch_add(1, Ordering::SeqCst);
        drop(self.endings.send((job, is_last)));
    }

    pub fn is_idle(&self) -> bool {
        self.pending.load(Ordering::SeqCst) == 0
    }
}
