//! A job: its specification, its stages, the scheduler that orders them, and its record.
//!
//! The parts form layers, which `docs/architecture.md` lists. Each uses only those below it.

mod cleaning;
pub mod control;
mod footprint;
pub mod in_memory;
pub mod learn;
mod needs;
mod quicklook;
mod record;
mod repair;
mod runtime;
mod source;
mod spec;
mod stages;
mod store;
mod survey;
mod task;
pub mod trial;

pub use cleaning::{BandFigures, FirstLook, pooled_flat_field};
pub use needs::{Disk, Needs, size_text};
pub use quicklook::{Contrast, Spectrum, Stretch, View, colour_bands, encode_png};
pub use record::{
    Grade, RECORD_VERSION, Record, SampleCounts, StageSeconds, Summary, TileCounts, TileReport,
    Verdict,
};
pub use runtime::{Activity, Assignment, Pulse};
pub use source::{Frames, Source, save_flat_field, strips};
pub use spec::{
    Config, Fills, JobSpec, Layers, ModelFile, NoData, Sensor, fingerprint, stem, work_store_of,
};
pub use stages::{Depth, Executor, LineCheck, check_claims, check_lines};
pub use store::{keep_models, pin_models, preview};
pub use survey::detection;
pub use task::{Plan, Task, TaskOutput};
