//! The gRPC calls: each checks its request and takes it to the event loop.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tonic::{Request, Response, Streaming};

use super::admission::Admission;
use super::event_loop::{EventLoop, LoopHandle};
use crate::cluster::service::security::Roots;
use crate::cluster::service::wire::proto::*;
use crate::cluster::service::wire::{self, Heartbeat, MAX_REPORT_BYTES, PIECE_BYTES, Results};
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::scheduler::{AskId, Event, Profile, SlotKind, Want, WorkerId};
use crate::job::{JobSpec, control};

/// How long a free slot waits for a task before it has to ask again.
const LONG_POLL: Duration = Duration::from_secs(10);
const MAX_NAME_BYTES: usize = 256;
const MAX_DEVICES: usize = 64;

type Answer<T> = tonic::Result<Response<T>>;

#[derive(Clone)]
pub struct Rpc {
    pub(super) handle: LoopHandle,
    pub(super) admission: Arc<Admission>,
    pub(super) lease: Duration,
    /// Absent where any path will do.
    pub(super) roots: Option<Arc<Roots>>,
    /// Whether the caller is the coordinator's own worker.
    pub(super) local: bool,
}

/// Withdraws an ask when its call ends, also by the caller hanging up.
struct Asking<'a>(&'a LoopHandle, AskId);

impl Drop for Asking<'_> {
    fn drop(&mut self) {
        let ask = self.1;
        self.0.send(move |state| state.withdraw(ask));
    }
}

impl Rpc {
    async fn for_worker<T: Send + 'static>(
        &self,
        session: Option<Session>,
        call: impl FnOnce(&mut EventLoop, WorkerId) -> T + Send + 'static,
    ) -> tonic::Result<T> {
        let call = move |state: &mut EventLoop| state.recognise(session).map(|id| call(state, id));
        self.handle.call(call).await.map_err(|error| match error.kind() {
            ErrorKind::Stale => tonic::Status::not_found(error.to_string()),
            _ => error.into(),
        })
    }

    async fn check_roots(&self, spec: JobSpec) -> Result<()> {
        let Some(roots) = self.roots.clone() else { return Ok(()) };
        tokio::task::spawn_blocking(move || roots.check(&spec)).await.map_err(Error::failed)?
    }

    async fn wait_for_grant(
        &self,
        session: Option<Session>,
        want: Want,
        kind: SlotKind,
    ) -> tonic::Result<Option<Grant>> {
        let (reply, mut offer) = oneshot::channel();
        let ask = self.for_worker(session, move |state, worker| {
            let ask = state.ask(worker, want, kind, reply);
            if want == Want::NextSolve {
                state.withdraw(ask);
            }
            ask
        });
        let asking = Asking(&self.handle, ask.await?);
        if let Ok(offer) = tokio::time::timeout(LONG_POLL, &mut offer).await {
            return Ok(offer.ok());
        }
        // A grant may have crossed the withdrawal, which otherwise closes the channel.
        drop(asking);
        Ok(offer.await.ok())
    }
}

#[tonic::async_trait]
impl coordinator_server::Coordinator for Rpc {
    async fn submit(&self, request: Request<SubmitRequest>) -> Answer<SubmitResponse> {
        let SubmitRequest { jobs, priorities } = request.into_inner();
        let mut specs = Vec::new();
        if ![0, jobs.len()].contains(&priorities.len()) {
            return Err(Error::refused("expected a priority for each job, or none").into());
        }
        for (text, priority) in
            jobs.into_iter().zip(priorities.into_iter().chain(std::iter::repeat(0)))
        {
            let spec = wire::spec_from_text(&text)?;
            spec.config.validate()?;
            let relative = |at: &&Location| matches!(at, Location::Local(p) if p.is_relative());
            if let Some(path) = spec.locations().iter().find(relative) {
                return Err(Error::refused(format!("{path} is not an absolute path")).into());
            }
            self.check_roots(spec.clone()).await?;
            specs.push((spec, priority));
        }
        Ok(SubmitResponse { jobs: self.admission.submit(&self.handle, specs).await? }.into())
    }

    type GetStatusStream = tokio_stream::Iter<std::vec::IntoIter<tonic::Result<GetStatusResponse>>>;

    async fn get_status(
        &self,
        request: Request<GetStatusRequest>,
    ) -> Answer<Self::GetStatusStream> {
        let mut status = self.handle.call(|state| Ok(state.tracker.status())).await?;
        let wanted: std::collections::HashSet<_> = request.into_inner().jobs.into_iter().collect();
        if !wanted.is_empty() {
            status.jobs.retain(|job| wanted.contains(&job.id));
            status.workers.clear();
        }
        let json = serde_json::to_vec(&status).map_err(Error::failed)?;
        let pieces =
            json.chunks(PIECE_BYTES).map(|piece| GetStatusResponse { piece: piece.into() });
        Ok(tokio_stream::iter(pieces.map(Ok).collect::<Vec<_>>()).into())
    }

    async fn cancel(&self, request: Request<CancelRequest>) -> Answer<CancelResponse> {
        let job = request.into_inner().job;
        Ok(CancelResponse { account: self.handle.call(move |state| state.cancel(&job)).await? }
            .into())
    }

    async fn drain(&self, request: Request<DrainRequest>) -> Answer<DrainResponse> {
        let worker = request.into_inner().worker;
        Ok(DrainResponse { account: self.handle.call(move |state| state.drain(&worker)).await? }
            .into())
    }

    async fn retry(&self, request: Request<RetryRequest>) -> Answer<RetryResponse> {
        let RetryRequest { jobs, overwrite } = request.into_inner();
        let retry = self.handle.call(move |state| state.to_retry(&jobs, overwrite)).await?;
        if !retry.jobs.is_empty() {
            for (spec, _) in &retry.jobs {
                self.check_roots(spec.clone()).await?;
            }
            self.admission.submit(&self.handle, retry.jobs).await?;
            self.handle.send(EventLoop::end_waits);
        }
        Ok(RetryResponse { account: retry.account }.into())
    }

    async fn pause(&self, _: Request<PauseRequest>) -> Answer<PauseResponse> {
        Ok(PauseResponse { account: self.handle.call(|state| state.set_paused(true)).await? }
            .into())
    }

    async fn resume(&self, _: Request<ResumeRequest>) -> Answer<ResumeResponse> {
        Ok(ResumeResponse { account: self.handle.call(|state| state.set_paused(false)).await? }
            .into())
    }

    async fn clean(&self, request: Request<CleanRequest>) -> Answer<CleanResponse> {
        let jobs = request.into_inner().jobs;
        let mut places = self.handle.call(move |state| state.leftovers(&jobs)).await?;
        let roots = self.roots.clone();
        let clean = move || {
            // A job may have failed because its links led out of the roots.
            let is_allowed = |place: &Location| {
                roots.as_ref().is_none_or(|roots| roots.check_location(place).is_ok())
            };
            places.retain(|(output, work)| is_allowed(output) && is_allowed(work));
            control::clean(&places)
        };
        let account = tokio::task::spawn_blocking(clean).await.map_err(Error::failed)?;
        Ok(CleanResponse { account: account.map_err(Error::refused)? }.into())
    }

    async fn join(&self, request: Request<JoinRequest>) -> Answer<JoinResponse> {
        let JoinRequest { version, name, profile } = request.into_inner();
        let ours = wire::worker_version();
        let too_long = |text: &String| text.len() > MAX_NAME_BYTES;
        let too_large = || {
            Error::refused(format!(
                "a worker has at most {MAX_DEVICES} devices and a --name of {MAX_NAME_BYTES} bytes"
            ))
        };
        if [&name, &version].into_iter().any(too_long) {
            return Err(too_large().into());
        }
        if version != ours {
            let reason = format!("the worker is version {version:?}, the coordinator {ours:?}");
            tracing::warn!(worker = name, "turned away: {reason}");
            return Err(Error::refused(format!("{reason}; their results could differ")).into());
        }
        let profile = Profile { name, local: self.local, ..wire::decode(&profile)? };
        if profile.devices.len() > MAX_DEVICES || profile.devices.iter().any(too_long) {
            return Err(too_large().into());
        }
        let session = Some(self.handle.call(|state| Ok(state.join(profile))).await?);
        Ok(JoinResponse { session, lease_millis: self.lease.as_millis() as u64 }.into())
    }

    async fn lease(&self, request: Request<LeaseRequest>) -> Answer<LeaseResponse> {
        let request = request.into_inner();
        let want = match request.slot() {
            Slot::Compute => Want::Compute,
            Slot::Io => Want::Io,
            Slot::Ahead => Want::NextSolve,
            Slot::Unspecified => return Err(Error::refused("the slot has no kind").into()),
        };
        let grant =
            self.wait_for_grant(request.session, want, wire::decode(&request.kind)?).await?;
        Ok(LeaseResponse { grant }.into())
    }

    async fn renew(&self, request: Request<RenewRequest>) -> Answer<RenewResponse> {
        let RenewRequest { session, heartbeat } = request.into_inner();
        let Heartbeat { leases, slots, machine } = wire::decode(&heartbeat)?;
        let renewed = self.for_worker(session, move |state, worker| {
            state.tracker.set_machine(worker, machine);
            let revoked = state.handle(Event::Renew { worker, leases, slots });
            let scheduler = state.tracker.scheduler();
            let drain = scheduler.workers().get(&worker).is_some_and(|worker| worker.draining);
            RenewResponse { revoked, drain, jobs: scheduler.jobs().collect() }
        });
        Ok(renewed.await?.into())
    }

    async fn report(&self, request: Request<Streaming<ReportRequest>>) -> Answer<ReportResponse> {
        let mut pieces = request.into_inner();
        let ReportRequest { session, mut piece } = pieces.message().await?.unwrap_or_default();
        while piece.len() <= MAX_REPORT_BYTES
            && let Some(next) = pieces.message().await?
        {
            piece.extend(next.piece);
        }
        let results: Results = wire::decode(&piece).map_err(Error::refused)?;
        let report = move |state: &mut EventLoop, worker| {
            for (lease, result) in results {
                state.handle(Event::Report { worker, lease, result });
            }
        };
        self.for_worker(session, report).await?;
        Ok(ReportResponse {}.into())
    }

    async fn leave(&self, request: Request<LeaveRequest>) -> Answer<LeaveResponse> {
        let left = self.for_worker(request.into_inner().session, |state, worker| {
            tracing::info!("worker {worker} left");
            state.handle(Event::Leave { worker })
        });
        left.await?;
        Ok(LeaveResponse {}.into())
    }
}
