//! A job: its specification, its stages, the scheduler that orders them, and its record.

mod config;
pub mod control;
mod executor;
mod layers;
mod quick_look;
mod record;
mod source;
mod spec;
mod task;

pub use config::{Config, Fills};
pub use executor::{Assignment, Executor};
pub use layers::Layers;
pub use quick_look::{QuickLooks, Spectrum, View};
pub use record::{RECORD_VERSION, Record, SampleCounts, StageSeconds, Summary, TileCounts};
pub use source::{Frames, Lookup, Source};
pub use spec::{JobSpec, stem};
pub use task::{Outcome, Plan, Task, TileReport};
