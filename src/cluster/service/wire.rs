//! The generated messages, and how jobs, tasks and errors travel in them.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tonic::Code;

use crate::cube::{Error, ErrorKind, Result};
use crate::job::control::scheduler::{Batch, LeaseId, SlotGroup};
use crate::job::control::status::Machine;
use crate::job::{JobSpec, Pulse, TaskOutput};
use crate::solver::REVISION;

#[allow(clippy::all, reason = "generated")]
pub mod proto {
    tonic::include_proto!("swathmend.v1");
}

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The size of a piece of a stream, well under gRPC's 4 MiB.
pub const PIECE_BYTES: usize = 1 << 20;
pub const MAX_REPORT_BYTES: usize = 256 << 20;
pub const MAX_SPEC_BYTES: usize = 64 << 10;

/// What a worker and its coordinator must share, or their messages and results could differ.
pub fn worker_version() -> String {
    format!("{VERSION} (revision {REVISION})")
}

/// What a worker says each time that it renews its leases.
#[derive(Default, Serialize, Deserialize)]
pub struct Heartbeat {
    pub leases: Vec<(LeaseId, Pulse)>,
    /// Fewer or smaller than on joining if a device has run out of memory.
    pub slots: Vec<SlotGroup>,
    pub machine: Machine,
}

pub type Results = Vec<(LeaseId, Result<TaskOutput>)>;

/// TOML, since JSON cannot say that no-data is NaN.
pub fn spec_to_text(spec: &JobSpec) -> Result<String> {
    toml::to_string(spec).map_err(Error::refused)
}

pub fn spec_from_text(text: &str) -> Result<JobSpec> {
    if text.len() > MAX_SPEC_BYTES {
        let found = text.len();
        return Err(Error::refused(format!(
            "a job has {found} bytes; at most {MAX_SPEC_BYTES} fit"
        )));
    }
    toml::from_str(text).map_err(|cause| {
        Error::refused(format!("version {VERSION} cannot read the job: {}", cause.message()))
    })
}

pub fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(Error::failed)
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    postcard::from_bytes(bytes).map_err(|cause| {
        Error::failed(format!("cannot decode a message ({cause}); do the builds differ?"))
    })
}

impl proto::Grant {
    pub fn to_batch(&self) -> Result<Batch> {
        Ok(Batch {
            job: self.job,
            spec: Arc::new(spec_from_text(&self.spec)?),
            identity: self.identity.clone(),
            leases: decode(&self.leases)?,
            device_bytes: self.device_bytes,
        })
    }
}

impl From<Error> for tonic::Status {
    fn from(error: Error) -> Self {
        let code = match error.kind() {
            ErrorKind::Refused => Code::FailedPrecondition,
            _ => Code::Unavailable,
        };
        Self::new(code, error.to_string())
    }
}
