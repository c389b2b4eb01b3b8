//! The gRPC calls: each checks its request and takes it to the event loop.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tonic::{Request, Response, Streaming};

use super::event_loop::{EventLoop, LoopHandle, Offer};
use crate::cluster::service::security::Roots;
use crate::cluster::service::wire::proto::*;
use crate::cluster::service::wire::{self, MAX_REPORT_BYTES, PIECE_BYTES, VERSION};
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::scheduler::{AskId, Event, Profile, Want, WorkerId};
use crate::job::{JobSpec, Task};

/// How long a free slot waits for a task before it has to ask again.
const LONG_POLL: Duration = Duration::from_secs(10);
const MAX_NAME_BYTES: usize = 256;
const MAX_DEVICES: usize = 64;

type Answer<T> = tonic::Result<Response<T>>;

#[derive(Clone)]
pub struct Rpc {
    pub(super) handle: LoopHandle,
    pub(super) lease: Duration,
    /// Absent where any path will do.
    pub(super) roots: Option<Arc<Roots>>,
    /// Whether a job's paths are checked again when its turn comes.
    pub(super) recheck: bool,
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

    async fn wait_for_offer(
        &self,
        session: Option<Session>,
        want: Want,
    ) -> tonic::Result<Option<Offer>> {
        let (reply, mut offer) = oneshot::channel();
        let ask = self.for_worker(session, move |state, worker| {
            let ask = state.ask(worker, want, reply);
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
        let mut specs = Vec::new();
        for text in request.into_inner().jobs {
            let spec = wire::spec_from_text(&text)?;
            spec.config.validate()?;
            let relative = |at: &&Location| matches!(at, Location::Local(p) if p.is_relative());
            if let Some(path) = spec.locations().iter().find(relative) {
                return Err(Error::refused(format!("{path} is not an absolute path")).into());
            }
            self.check_roots(spec.clone()).await?;
            specs.push(spec);
        }
        Ok(SubmitResponse { jobs: self.handle.call(|state| state.submit(specs, true)).await? }
            .into())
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

    async fn join(&self, request: Request<JoinRequest>) -> Answer<JoinResponse> {
        let JoinRequest { version, name, devices, slots, io_slots } = request.into_inner();
        let too_long =
            devices.iter().chain([&name, &version]).any(|text| text.len() > MAX_NAME_BYTES);
        if devices.len() > MAX_DEVICES || too_long {
            let limits = format!("{MAX_DEVICES} devices and a --name of {MAX_NAME_BYTES} bytes");
            return Err(Error::refused(format!("a worker has at most {limits}")).into());
        }
        if version != VERSION {
            let reason = format!("the worker is version {version:?}, the coordinator {VERSION:?}");
            tracing::warn!(worker = name, "turned away: {reason}");
            return Err(Error::refused(format!("{reason}; their results could differ")).into());
        }
        let (slots, io_slots) = (slots as usize, io_slots as usize);
        let profile = Profile { name, devices, slots, io_slots, local: self.local };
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
        let Some((lease, grant)) = self.wait_for_offer(request.session, want).await? else {
            return Ok(LeaseResponse::default().into());
        };
        // The links, or after a restart the roots, may have changed while the job was queued.
        if self.recheck
            && lease.task == Task::Survey
            && let Err(error) = self.check_roots((*lease.spec).clone()).await
        {
            let report =
                move |worker| Event::Report { worker, lease: lease.id, result: Err(error) };
            self.for_worker(request.session, |state, worker| state.handle(report(worker))).await?;
            return Ok(LeaseResponse::default().into());
        }
        Ok(LeaseResponse { grant: Some(grant) }.into())
    }

    async fn renew(&self, request: Request<RenewRequest>) -> Answer<RenewResponse> {
        let RenewRequest { session, leases, slots } = request.into_inner();
        let renewed = self.for_worker(session, move |state, worker| {
            let revoked = state.handle(Event::Renew { worker, leases, slots: slots as usize });
            let scheduler = state.tracker.scheduler();
            let drain = scheduler.workers().get(&worker).is_some_and(|worker| worker.draining);
            RenewResponse { revoked, drain, jobs: scheduler.jobs().collect() }
        });
        Ok(renewed.await?.into())
    }

    async fn report(&self, request: Request<Streaming<ReportRequest>>) -> Answer<ReportResponse> {
        let mut pieces = request.into_inner();
        let ReportRequest { session, lease, mut piece } =
            pieces.message().await?.unwrap_or_default();
        while piece.len() <= MAX_REPORT_BYTES
            && let Some(next) = pieces.message().await?
        {
            piece.extend(next.piece);
        }
        let result = match piece.len() {
            ..=MAX_REPORT_BYTES => wire::decode(&piece).flatten(),
            _ => Err(Error::refused("the job has too many tiles to report; try a larger --tile")),
        };
        let report = move |worker| Event::Report { worker, lease, result };
        self.for_worker(session, |state, worker| state.handle(report(worker))).await?;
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
