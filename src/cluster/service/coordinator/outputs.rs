//! Holds the lock of each active job's output, so that no `run` or second coordinator writes it too.
//!
//! Each lock has a thread, since its folder may hang.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use crate::cluster::service::security::Roots;
use crate::cube::{ErrorKind, Result};
use crate::formats::Location;
use crate::job::JobSpec;
use crate::job::control::scheduler::{Event, JobId};
use crate::job::control::{Lock, remove_staged};

const CHECK_EVERY: Duration = Duration::from_secs(2);

/// A job, the number of its turn, and whether it may go on.
pub type OutputDecision = (JobId, u64, Result<()>);

pub struct Outputs {
    /// Checked again at a job's turn: links, or after a restart the roots, may have changed.
    roots: Option<Arc<Roots>>,
    /// Whether this process does I/O, and so must reach the outputs.
    writes: bool,
    verdicts: (Sender<OutputDecision>, Receiver<OutputDecision>),
    turns: u64,
    /// Each job's turn, and the way to tell its thread whether it failed.
    held: HashMap<JobId, (u64, Sender<bool>)>,
    threads: HashMap<Location, JoinHandle<()>>,
}

impl Outputs {
    pub fn new(roots: Option<Arc<Roots>>, writes: bool) -> Self {
        let verdicts = crossbeam_channel::unbounded();
        Self { roots, writes, verdicts, turns: 0, held: HashMap::new(), threads: HashMap::new() }
    }

    pub fn verdicts(&self) -> Receiver<OutputDecision> {
        self.verdicts.1.clone()
    }

    /// Nothing for a verdict on a turn that has ended since.
    pub fn event(&self, (job, turn, result): OutputDecision) -> Option<Event> {
        (self.held.get(&job)?.0 == turn).then_some(match result {
            Ok(()) => Event::Prepared { job },
            Err(error) => Event::Fail { job, error },
        })
    }

    pub fn acquire(&mut self, job: JobId, spec: Arc<JobSpec>) {
        self.turns += 1;
        self.threads.retain(|_, thread| !thread.is_finished());
        let turn = self.turns;
        let (release, released) = crossbeam_channel::bounded(1);
        self.held.insert(job, (turn, release));
        let output = spec.output.clone();
        let verdicts = self.verdicts.0.clone();
        let earlier = self.threads.remove(&output);
        let roots = self.roots.clone();
        let writes = self.writes;
        let thread = std::thread::spawn(move || {
            drop(earlier.map(JoinHandle::join));
            let tell = |result| drop(verdicts.send((job, turn, result)));
            let allowed = roots.map_or(Ok(()), |roots| roots.check(&spec));
            if let Err(error) =
                allowed.and_then(|()| hold(&spec, writes, &released, || tell(Ok(()))))
            {
                tell(Err(error));
            }
        });
        self.threads.insert(output, thread);
    }

    pub fn release(&mut self, job: JobId, has_failed: bool) {
        if let Some((_, release)) = self.held.remove(&job) {
            let _ = release.send(has_failed);
        }
    }

    /// Gives whether the last lock has gone.
    pub fn release_all(&mut self) -> bool {
        self.held.clear();
        self.threads.values().all(JoinHandle::is_finished)
    }
}

/// A lock that cannot be written holds nothing up: the job's own tasks meet the same folder.
fn hold(
    spec: &JobSpec,
    writes: bool,
    released: &Receiver<bool>,
    ready: impl FnOnce(),
) -> Result<()> {
    let is_reachable = match &spec.output {
        Location::Local(output) => {
            drop(output.parent().filter(|_| writes).map(std::fs::create_dir_all));
            true
        }
        Location::S3 { .. } => writes,
    };
    let attempt =
        || match is_reachable.then(|| Lock::on_output(&spec.output, &AtomicBool::new(false))) {
            Some(Err(error)) if error.kind() == ErrorKind::Refused && !error.is_transient() => {
                Err(error)
            }
            lock => Ok(lock.and_then(Result::ok)),
        };
    let mut lock = attempt()?;
    ready();
    loop {
        match (released.recv_timeout(CHECK_EVERY), &lock) {
            (Err(RecvTimeoutError::Timeout), Some(lock)) => lock.check()?,
            (Err(RecvTimeoutError::Timeout), None) => lock = attempt()?,
            (Ok(true), Some(_)) => return remove_staged(&spec.work_store()),
            _ => return Ok(()),
        }
    }
}
