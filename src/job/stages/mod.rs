//! A file for each kind of task.

mod blend;
mod finish;
mod learn;
mod solve;
mod split;
mod stock;
mod survey;

pub use blend::blend;
pub use finish::finish;
pub use learn::learn;
pub use solve::{fetch, solve};
pub use split::split;
pub use survey::survey;
