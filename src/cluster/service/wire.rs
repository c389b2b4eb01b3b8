//! The generated messages, and how jobs, tasks and errors travel in them.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tonic::Code;

use crate::cube::{Error, ErrorKind, Result};
use crate::job::JobSpec;
use crate::job::control::scheduler::Lease;

#[allow(clippy::all, reason = "generated")]
pub mod proto {
    tonic::include_proto!("swathmend.v1");
}

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The size of a piece of a stream, well under gRPC's 4 MiB.
pub const PIECE_BYTES: usize = 1 << 20;
pub const MAX_REPORT_BYTES: usize = 256 << 20;
pub const MAX_SPEC_BYTES: usize = 64 << 10;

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
    pub fn to_lease(&self) -> Result<Lease> {
        Ok(Lease {
            id: self.lease,
            job: self.job,
            spec: Arc::new(spec_from_text(&self.spec)?),
            identity: self.identity.clone(),
            task: decode(&self.task)?,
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
