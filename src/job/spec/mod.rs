//! What a job is asked to do: its configuration, how that is merged, and the job's identity.

mod config;
mod identity;
mod job_spec;
mod merge;
mod model_file;
mod no_data;
mod relevance;

pub use config::{Config, DetectorConfig, Fills};
pub use identity::{Identity, fingerprint};
pub use job_spec::{JobSpec, stem, work_store_of};
pub use merge::{Layers, Sensor};
pub use model_file::{ModelDescription, ModelFile, band_difference};
pub use no_data::NoData;
