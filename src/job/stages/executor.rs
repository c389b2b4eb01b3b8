//! Carries out tasks, for the local runner and for a cluster's workers alike.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{dispatch, solve};
use crate::cube::{Error, ErrorKind, Result, panic_text};
use crate::job::runtime::{Assignment, Session, lock};
use crate::job::spec::JobSpec;
use crate::job::task::{Outcome, Task};

/// How many jobs' models a process keeps.
const SESSIONS: usize = 4;

/// One for a process, shared by its threads. It keeps the models and strips of recent jobs.
#[derive(Default)]
pub struct Executor {
    /// The most recently used comes last.
    sessions: Mutex<Vec<Arc<Session>>>,
}

impl Executor {
    /// Blocks until the task ends. A panic within it comes back as an error.
    pub fn perform(&self, assignment: &Assignment) -> Result<Outcome> {
        let began = Instant::now();
        let outcome =
            catch_unwind(AssertUnwindSafe(|| self.dispatch(assignment))).unwrap_or_else(|panic| {
                Err(Error::failed(format!("internal error: {}", panic_text(&*panic))))
            });
        tracing::debug!("{:?} took {:.3} s", assignment.task, began.elapsed().as_secs_f64());
        match &outcome {
            Ok(Outcome::Finished(_)) => self.forget(assignment.spec),
            Err(error) if error.kind() == ErrorKind::Stale => self.forget(assignment.spec),
            _ => {}
        }
        outcome
    }

    /// Reads a solve's tile and model ahead, for the next `perform` of it. Failures wait for that.
    pub fn prefetch(&self, assignment: &Assignment) {
        if let Task::Solve { tile } = assignment.task {
            drop(self.session(assignment).and_then(|session| solve::fetch(&session, *tile)));
        }
    }

    /// Frees what is kept for a job that has ended.
    pub fn forget(&self, spec: &JobSpec) {
        lock(&self.sessions).retain(|session| session.spec.output != spec.output);
    }

    fn dispatch(&self, assignment: &Assignment) -> Result<Outcome> {
        assignment.check_cancelled()?;
        if *assignment.task == Task::Survey {
            self.forget(assignment.spec);
        }
        dispatch::perform(assignment, || self.session(assignment))
    }

    fn session(&self, assignment: &Assignment) -> Result<Arc<Session>> {
        let Assignment { spec, identity, .. } = *assignment;
        let mut sessions = lock(&self.sessions);
        let session = match sessions
            .iter()
            .position(|kept| kept.identity == identity && kept.spec == *spec)
        {
            Some(at) => sessions.remove(at),
            None => Arc::new(Session::open(spec, identity)?),
        };
        sessions.push(Arc::clone(&session));
        if sessions.len() > SESSIONS {
            sessions.remove(0);
        }
        Ok(session)
    }
}
