//! The units of work that a scheduler hands out, and what comes back. None carries pixels.
//!
//! The work store is the truth about a job. A survey reads it and says what is left, so the same
//! task starts a job, resumes it after a crash, and recovers from [`ErrorKind::Stale`].
//! Every task may be run twice, also at the same time.
//!
//! [`ErrorKind::Stale`]: crate::cube::ErrorKind::Stale

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::needs::Needs;
use super::record::{Summary, TileReport};
use crate::cube::Tiling;
use crate::solver::Part;

/// A piece of a job, in the order in which they become possible.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Task {
    /// Reads the headers, and says what the job needs. It writes nothing.
    Estimate,
    /// Checks the job, maps and samples the line, and finds what is left to do.
    Survey,
    /// Needs every part of earlier rounds.
    Learn(Part),
    /// Copies undamaged frames to the output, or reads ahead, until the model is learned. No blend
    /// runs beside it.
    Copy,
    /// Stages the tiles of a strip. Needs only the survey.
    Split { strip: usize },
    /// Needs the whole model and, where tiles are staged, its strip's split.
    Solve { tile: usize },
    /// Needs the tiles of [`Tiling::feeding`] solved.
    Blend { strips: Range<usize> },
    /// Needs every strip blended. Writes the record, publishes the output, removes the work store.
    Finish,
}

impl Task {
    /// Whether it touches the input or the output, and not the work store alone.
    pub fn needs_io(&self) -> bool {
        !matches!(self, Self::Learn(_) | Self::Solve { .. })
    }
}

/// What a task that succeeded reports.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum TaskOutput {
    Estimated(Needs),
    Surveyed(Box<Plan>),
    /// From a learn, a split or a blend.
    Done,
    Solved(TileReport),
    /// From a finish, or from a survey that found the job's own finished output.
    Finished(Box<Summary>),
}

/// A job's tasks, and those that the work store shows to be done.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    /// The job's identity, which every later task must be given.
    pub identity: String,
    pub tiling: Tiling,
    /// The parts still to learn, in rounds. No round is empty.
    pub rounds: Vec<Vec<Part>>,
    /// Whether tiles go through the work store. Strips with an unsolved tile then need a split.
    pub staged: bool,
    /// Whether a copy is to run beside the learning.
    pub copies: bool,
    /// Whether blends that run at once must do so on one worker, since they share a file.
    pub one_writer: bool,
    /// How many strips are blended, from the first on.
    pub blended: usize,
    /// The tiles that need no solve. One of the last blended strip may be absent, if its result
    /// was damaged: the next strip's blend still needs it.
    pub solved: Vec<TileReport>,
    pub warnings: Vec<String>,
}
