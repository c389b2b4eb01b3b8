//! Picks the stage for a task.

use std::sync::Arc;

use super::survey::{SpaceCheck, survey};
use super::{blend, finish, learn, solve, split};
use crate::cube::Result;
use crate::job::runtime::{Assignment, Session};
use crate::job::task::{Outcome, Task};

/// Carries out a task. `session` is not asked for a survey, which comes before any.
pub fn perform(
    assignment: &Assignment,
    session: impl FnOnce() -> Result<Arc<Session>>,
) -> Result<Outcome> {
    match assignment.task {
        Task::Survey => survey(assignment, SpaceCheck::Checked),
        Task::Learn(part) => learn::learn(&*session()?, *part, assignment),
        Task::Split { strip } => split::split(&*session()?, *strip, assignment),
        Task::Solve { tile } => solve::solve(&*session()?, *tile, assignment),
        Task::Blend { strips } => blend::blend(&*session()?, strips.clone(), assignment),
        Task::Finish => finish::finish(&*session()?, assignment),
    }
}
