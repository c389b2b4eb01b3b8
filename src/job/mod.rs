//! A job: its specification, its stages, the scheduler that orders them, and its record.

mod config;
pub mod control;
pub mod detection;
mod empty_pixels;
mod executor;
mod glance;
mod identity;
pub mod in_memory;
mod layers;
mod lazy;
mod looks;
mod overlay;
mod record;
mod repair;
mod room;
mod session;
mod source;
mod spec;
mod stages;
mod supply;
mod survey;
mod swath;
mod task;
pub mod trial;
mod work;

pub use config::{Config, Fills};
pub use executor::{Assignment, Executor};
pub use layers::{Layers, Sensor};
use lazy::{Lazy, lock};
pub use looks::{QuickLooks, Spectrum, View, colour_bands, encode_png};
pub use record::{RECORD_VERSION, Record, SampleCounts, StageSeconds, Summary, TileCounts};
pub use room::free_bytes;
pub use source::{Frames, Source};
pub use spec::{JobSpec, stem};
pub use task::{Outcome, Plan, Task, TileReport};
pub use work::preview;
