//! Carries out tasks, for the local runner and for a cluster's workers alike.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::{dispatch, outage, solve};
use crate::cube::{Error, ErrorKind, Result, lock, panic_text};
use crate::job::runtime::{Assignment, Lazy, Session};
use crate::job::spec::JobSpec;
use crate::job::task::{Task, TaskOutput};

/// How many jobs' models a process keeps.
const SESSIONS: usize = 4;

/// One for a process, shared by its threads. It keeps the models and strips of recent jobs.
#[derive(Default)]
pub struct Executor {
    /// The most recently used comes last.
    sessions: Mutex<Vec<Arc<Kept>>>,
}

/// Opened outside the executor's lock, so that one job's hung store holds up no other.
struct Kept {
    spec: JobSpec,
    identity: String,
    session: Lazy<Session>,
}

impl Executor {
    /// Does one task of any kind, or several solves of one job together, and gives a result for
    /// each. Blocks until they end. A panic comes back as an error.
    pub fn perform_batch(&self, batch: &[Assignment]) -> Vec<Result<TaskOutput>> {
        let Some(first) = batch.first() else { return Vec::new() };
        let began = Instant::now();
        let results = first.activity.work(|| self.perform_marking_outages(first, batch));
        first.activity.set_progress(None);
        let task = first.task;
        let seconds = began.elapsed().as_secs_f64();
        tracing::debug!(batch = batch.len(), "{task:?} took {seconds:.3} s");
        let ends_session = |result: &Result<TaskOutput>| match result {
            Ok(outcome) => matches!(outcome, TaskOutput::Finished(_)),
            Err(error) => error.kind() == ErrorKind::Stale,
        };
        if results.iter().any(ends_session) {
            self.forget(first.spec);
        }
        results
    }

    /// Reads a solve's tile and model ahead of the solve. Failures wait for that.
    pub fn prefetch(&self, assignment: &Assignment) {
        if let Task::Solve { tile } = assignment.task {
            let fetch = || solve::fetch(&*self.session(assignment)?, *tile);
            drop(assignment.activity.work(fetch));
        }
    }

    /// Frees what is kept for a job that has ended.
    pub fn forget(&self, spec: &JobSpec) {
        lock(&self.sessions).retain(|kept| kept.spec.output != spec.output);
    }

    fn perform_marking_outages(
        &self,
        first: &Assignment,
        batch: &[Assignment],
    ) -> Vec<Result<TaskOutput>> {
        let is_away = || outage::is_any_folder_away(first.spec, first.task);
        // The folder may be back by the time that the task has failed.
        let was_away = first.task.needs_io() && is_away();
        let results = catching_panics(|| self.dispatch(first, batch))
            .unwrap_or_else(|error| vec![Err(error); batch.len()]);
        if results.iter().any(Result::is_err) && (was_away || is_away()) {
            return results.into_iter().map(|result| result.map_err(Error::transient)).collect();
        }
        results
    }

    fn dispatch(
        &self,
        first: &Assignment,
        batch: &[Assignment],
    ) -> Result<Vec<Result<TaskOutput>>> {
        if batch.len() > 1 {
            let tiles = batch.iter().map(|assignment| match assignment.task {
                Task::Solve { tile } => Ok((*tile, assignment)),
                other => Err(Error::failed(format!("{other:?} cannot be part of a batch"))),
            });
            return solve::solve(&*self.session(first)?, &tiles.collect::<Result<Vec<_>>>()?);
        }
        first.check_cancelled()?;
        if *first.task == Task::Survey {
            self.forget(first.spec);
        }
        Ok(vec![dispatch::perform(first, || self.session(first))])
    }

    fn session(&self, assignment: &Assignment) -> Result<Arc<Session>> {
        let Assignment { spec, identity, .. } = *assignment;
        let mut sessions = lock(&self.sessions);
        let found =
            sessions.iter().position(|kept| kept.identity == identity && kept.spec == *spec);
        let kept = found.map(|at| sessions.remove(at)).unwrap_or_else(|| {
            Arc::new(Kept {
                spec: spec.clone(),
                identity: identity.into(),
                session: Lazy::default(),
            })
        });
        sessions.push(Arc::clone(&kept));
        if sessions.len() > SESSIONS {
            sessions.remove(0);
        }
        drop(sessions);
        kept.session.get_or_make(|| Session::open(spec, identity))
    }
}

/// A task that panics must not take its slot with it.
pub fn catching_panics<T>(task: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(task)).unwrap_or_else(|panic| {
        Err(Error::failed(format!("internal error: {}", panic_text(&*panic))))
    })
}
