//! An operator's calls. Each blocks.

use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

use super::network;
use super::transport::{Link, Target, backoff};
use super::wire::{self, proto};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::JobSpec;
use crate::job::control::scheduler::JobId;
use crate::job::control::status::{JobStatus, Status};

/// As many of the largest jobs as fit into one message.
const JOBS_PER_CALL: usize = 60;
/// How long a submission waits for a coordinator that is starting, and a mistyped address costs.
const SUBMIT_PATIENCE: Duration = Duration::from_secs(10);
const FASTEST_POLL: Duration = Duration::from_millis(50);
const SLOWEST_POLL: Duration = Duration::from_secs(2);

pub struct Client {
    link: Link,
    runtime: Runtime,
}

impl Client {
    pub fn new(target: Target) -> Result<Self> {
        Ok(Self { link: Link::new(target), runtime: network::runtime(1)? })
    }

    /// Each job comes with its priority.
    pub fn submit(&self, specs: &[(JobSpec, i32)]) -> Result<Vec<JobId>> {
        let mut ids = Vec::new();
        for specs in specs.chunks(JOBS_PER_CALL) {
            let jobs: Vec<_> =
                specs.iter().map(|(spec, _)| wire::spec_to_text(spec)).collect::<Result<_>>()?;
            let submit = || {
                let priorities = specs.iter().map(|(_, priority)| *priority).collect();
                let request = proto::SubmitRequest { jobs: jobs.clone(), priorities };
                self.runtime.block_on(self.link.call(async |mut stub| stub.submit(request).await))
            };
            let answer = persist(SUBMIT_PATIENCE, submit).map_err(|error| match ids.len() {
                0 => error,
                queued => error.context(format!("only the first {queued} lines are queued")),
            });
            ids.extend(answer?.jobs);
        }
        Ok(ids)
    }

    /// Of everything, or of `jobs` alone if there are any.
    pub fn status(&self, jobs: &[JobId]) -> Result<Status> {
        let request = proto::GetStatusRequest { jobs: jobs.to_vec() };
        let json: Vec<u8> = self.runtime.block_on(self.link.call(async |mut stub| {
            let mut pieces = stub.get_status(request).await?.into_inner();
            let mut json = Vec::new();
            while let Some(message) = pieces.message().await? {
                json.extend(message.piece);
            }
            Ok(json.into())
        }))?;
        serde_json::from_slice(&json)
            .map_err(|cause| Error::refused(format!("cannot read the status: {cause}")))
    }

    pub fn cancel(&self, job: &str) -> Result<String> {
        let request = proto::CancelRequest { job: job.into() };
        let call = self.link.call(async |mut stub| stub.cancel(request).await);
        Ok(self.runtime.block_on(call)?.account)
    }

    pub fn drain(&self, worker: &str) -> Result<String> {
        let request = proto::DrainRequest { worker: worker.into() };
        let call = self.link.call(async |mut stub| stub.drain(request).await);
        Ok(self.runtime.block_on(call)?.account)
    }

    pub fn retry(&self, jobs: &[String], overwrite: bool) -> Result<String> {
        let request = proto::RetryRequest { jobs: jobs.to_vec(), overwrite };
        let call = self.link.call(async |mut stub| stub.retry(request).await);
        Ok(self.runtime.block_on(call)?.account)
    }

    pub fn pause(&self) -> Result<String> {
        let call = self.link.call(async |mut stub| stub.pause(proto::PauseRequest {}).await);
        Ok(self.runtime.block_on(call)?.account)
    }

    pub fn resume(&self) -> Result<String> {
        let call = self.link.call(async |mut stub| stub.resume(proto::ResumeRequest {}).await);
        Ok(self.runtime.block_on(call)?.account)
    }

    pub fn clean(&self, jobs: &[String]) -> Result<String> {
        let request = proto::CleanRequest { jobs: jobs.to_vec() };
        let call = self.link.call(async |mut stub| stub.clean(request).await);
        Ok(self.runtime.block_on(call)?.account)
    }

    /// Waits until the jobs have ended, through any restart of the coordinator. `observer` sees
    /// each job at every look, until it has seen its end.
    pub fn wait(
        &self,
        specs: &[(JobSpec, i32)],
        ids: Vec<JobId>,
        observer: &mut dyn FnMut(&JobStatus),
    ) -> Result<Vec<JobStatus>> {
        let mut open: Vec<_> = ids.into_iter().zip(specs).collect();
        let mut ended = Vec::new();
        let started = Instant::now();
        while !open.is_empty() {
            std::thread::sleep((started.elapsed() / 200).clamp(FASTEST_POLL, SLOWEST_POLL));
            let ids: Vec<_> = open.iter().map(|(id, _)| *id).collect();
            let jobs = persist(Duration::MAX, || self.status(&ids))?.jobs;
            for (id, spec) in std::mem::take(&mut open) {
                let output = spec.0.output.to_string();
                match jobs
                    .iter()
                    .find(|job| job.id == id && job.output == output)
                    .inspect(|job| observer(job))
                {
                    Some(job) if job.state.has_ended() => {
                        tracing::info!(job = id, "{}: {}", job.name, job.state.name());
                        ended.push(job.clone());
                    }
                    Some(_) => open.push((id, spec)),
                    // The coordinator has come back without its state.
                    None => {
                        let again = || self.submit(std::slice::from_ref(spec));
                        open.extend(persist(Duration::MAX, again)?.into_iter().zip([spec]));
                    }
                }
            }
        }
        ended.sort_by_key(|job| job.id);
        Ok(ended)
    }
}

/// Tries again while the coordinator is away, for up to `patience`.
fn persist<T>(patience: Duration, call: impl Fn() -> Result<T>) -> Result<T> {
    let started = Instant::now();
    let mut waits = backoff();
    let mut warned = false;
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::Failed && started.elapsed() < patience => {
                if !std::mem::replace(&mut warned, true) {
                    tracing::warn!("{error}; waiting for it");
                }
                std::thread::sleep(waits.next().unwrap_or_default());
            }
            result => return result,
        }
    }
}
