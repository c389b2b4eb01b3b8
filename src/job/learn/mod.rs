//! Learning that no repair of a file follows. It goes through the same scheduler as that of `run`.

mod driver;
mod pooled;
mod sampled;
mod shared_model;

pub use driver::{Learning, LocalRun};
pub use sampled::SampledLines;
pub use shared_model::SharedModel;
