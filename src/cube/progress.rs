//! How far a long task has come.

use serde::{Deserialize, Serialize};

/// What a task that runs for long says of itself now and then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TaskProgress {
    /// In any unit that takes about the same time each, such as steps of training.
    pub done: u64,
    pub total: u64,
    /// The latest error on samples that are kept out of the training.
    pub held_out_error: Option<f32>,
}
