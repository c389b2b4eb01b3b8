//! Picks the stage for a task.

use std::sync::Arc;

use super::survey::{SpaceCheck, survey};
use super::{blend, copy, estimate, finish, learn, solve, split};
use crate::cube::Result;
use crate::job::runtime::{Assignment, Session};
use crate::job::task::{Task, TaskOutput};

/// Carries out a task. `session` is not asked for an estimate or a survey, which come before any.
pub fn perform(
    assignment: &Assignment,
    session: impl FnOnce() -> Result<Arc<Session>>,
) -> Result<TaskOutput> {
    match assignment.task {
        Task::Estimate => estimate::estimate(assignment.spec).map(TaskOutput::Estimated),
        Task::Survey => survey(assignment, SpaceCheck::Checked),
        Task::Learn(part) => {
            let session = session()?;
            assignment.compute(|| learn::learn(&session, *part, assignment))
        }
        Task::Split { strip } => split::split(&*session()?, *strip, assignment),
        Task::Solve { tile } => solve::solve(&*session()?, &[(*tile, assignment)])?.remove(0),
        Task::Blend { strips } => blend::blend(&*session()?, strips.clone(), assignment),
        Task::Copy => copy::copy(&*session()?, assignment),
        Task::Finish => finish::finish(&*session()?, assignment),
    }
}
