//! A file for each kind of task, and the executor that runs them.

mod blend;
mod copy;
mod dispatch;
mod estimate;
mod executor;
mod finish;
mod learn;
mod line_check;
mod outage;
mod remaining_work;
mod solve;
mod split;
mod survey;

pub use dispatch::perform;
pub use estimate::estimate;
pub use executor::{Executor, catching_panics};
pub use learn::PartTask;
pub use line_check::{Depth, LineCheck, check_claims, check_lines};
pub use solve::solve;
pub use survey::{SpaceCheck, survey};
