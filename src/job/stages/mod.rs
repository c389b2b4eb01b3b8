//! A file for each kind of task, and the executor that runs them.

mod blend;
mod copy;
mod dispatch;
mod estimate;
mod executor;
mod finish;
mod learn;
mod outage;
mod remaining_work;
mod solve;
mod split;
mod survey;

pub use dispatch::perform;
pub use estimate::{check_inputs, estimate};
pub use executor::Executor;
pub use solve::solve;
pub use survey::{SpaceCheck, survey};
