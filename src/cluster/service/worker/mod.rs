//! A worker: a thread for each slot, and one that keeps in touch with the coordinator.

mod session;
mod slot;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub(super) use session::Session;
use slot::Slot;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::network;
use super::transport::{Link, Target, backoff};
use super::wire::{VERSION, proto};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::Executor;
use crate::job::control::DeviceSlots;
use crate::solver::Device;

/// Renewals in one lease, so that a few may be lost.
const RENEWALS_PER_LEASE: u32 = 4;
/// They also bring word of cancellations and restarts, so they are never further apart than this.
pub(super) const SLOWEST_RENEWAL: Duration = Duration::from_secs(2);
/// How long a stopped worker waits for its tasks to end, and then for its leaving to be heard.
const GRACE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(50);

pub struct Settings {
    pub target: Target,
    pub name: String,
    pub devices: Vec<Device>,
    /// For each device.
    pub slots: usize,
    pub io_slots: usize,
}

/// Why a worker ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Departure {
    /// Tasks that could not be interrupted may still be computing. They will write nothing.
    Stopped,
    Drained,
    CampaignEnded,
}

#[derive(Clone)]
enum Phase {
    Away,
    Joined(Arc<Session>),
    /// No more leases are taken.
    Closing,
}

/// What the threads share.
struct Shared {
    name: String,
    link: Link,
    network: tokio::runtime::Handle,
    executor: Executor,
    phase: watch::Sender<Phase>,
}

struct Worker {
    shared: Arc<Shared>,
    devices: Vec<Arc<DeviceSlots>>,
    io_slots: usize,
    threads: Vec<JoinHandle<()>>,
    session: Option<Arc<Session>>,
    draining: bool,
}

/// Pulls tasks until `stop` is set or there is a reason to go, and then hands its leases back.
pub fn serve(settings: Settings, stop: &AtomicBool) -> Result<Departure> {
    let runtime = network::runtime(1)?;
    let mut worker = Worker::start(settings, runtime.handle().clone())?;
    let departure = runtime.block_on(async {
        let stopped = until(|| stop.load(Ordering::Relaxed));
        let departure = tokio::select! {
            departure = worker.keep_in_touch() => departure,
            () = stopped => Ok(Departure::Stopped),
        };
        worker.close().await;
        departure
    });
    if !worker.is_idle() {
        // A task that outlasts the grace will still try to report.
        std::mem::forget(runtime);
    }
    departure
}

impl Worker {
    fn start(settings: Settings, network: tokio::runtime::Handle) -> Result<Self> {
        let Settings { target, name, devices, slots, io_slots } = settings;
        let (link, phase) = (Link::new(target), watch::Sender::new(Phase::Away));
        let shared = Arc::new(Shared { name, link, network, executor: Executor::default(), phase });
        let devices: Vec<_> =
            devices.iter().map(|&d| Arc::new(DeviceSlots::new(d, slots))).collect();
        let compute =
            devices.iter().flat_map(|device| vec![(proto::Slot::Compute, device.clone()); slots]);
        let io =
            vec![(proto::Slot::Io, Arc::new(DeviceSlots::new(Device::Cpu, io_slots))); io_slots];
        let threads = compute.chain(io).map(|(kind, device)| {
            let worker = shared.clone();
            thread::Builder::new()
                .spawn(move || Slot { worker: &worker, kind, device: &device }.work())
                .map_err(|cause| Error::failed(format!("cannot start so many --slots: {cause}")))
        });
        let threads = threads.collect::<Result<_>>()?;
        Ok(Self { shared, devices, io_slots, threads, session: None, draining: false })
    }

    async fn keep_in_touch(&mut self) -> Result<Departure> {
        let (mut waits, mut heard) = (None, Instant::now());
        loop {
            let (asked, session) = (Instant::now(), self.session.clone());
            let contact = async {
                let Some(session) = session else { return self.contact().await };
                // Once a lease may have passed to another, this worker must stop writing outputs.
                let fence = async {
                    sleep(session.lease.saturating_sub(heard.elapsed())).await;
                    session.stop_tasks(|_, needs_io| needs_io);
                    std::future::pending().await
                };
                tokio::select! { result = self.contact() => result, never = fence => never }
            };
            let pause = match contact.await {
                Ok(lease) => {
                    (waits, heard) = (None, asked);
                    (lease / RENEWALS_PER_LEASE).min(SLOWEST_RENEWAL)
                }
                Err(error) if error.kind() == ErrorKind::Refused => return Err(error),
                Err(error) if error.kind() == ErrorKind::Stale => {
                    tracing::info!("{error}; joining again");
                    self.end_session(Phase::Away);
                    Duration::ZERO
                }
                Err(_) if self.campaign_has_ended() => return Ok(Departure::CampaignEnded),
                Err(error) => {
                    if waits.is_none() {
                        tracing::warn!("{error}; waiting for it");
                    }
                    waits.get_or_insert_with(backoff).next().unwrap_or_default()
                }
            };
            let drained = until(|| self.draining && (self.is_idle() || self.session.is_none()));
            if timeout(pause, drained).await.is_ok() {
                return Ok(Departure::Drained);
            }
        }
    }

    /// Joins or renews, and gives the length of a lease.
    async fn contact(&mut self) -> Result<Duration> {
        let Shared { name, link, executor, phase, .. } = &*self.shared;
        let slots = self.devices.iter().map(|device| device.open()).sum::<usize>() as u32;
        if let Some(session) = &self.session {
            let (drain, ended) = session.renew(link, slots).await?;
            ended.iter().for_each(|spec| executor.forget(spec));
            if drain && !std::mem::replace(&mut self.draining, true) {
                tracing::info!("draining");
                phase.send_replace(Phase::Closing);
            }
            return Ok(session.lease);
        }
        let request = proto::JoinRequest {
            version: VERSION.into(),
            name: name.clone(),
            devices: self.devices.iter().map(|slots| slots.device.to_string()).collect(),
            slots,
            io_slots: self.io_slots as u32,
        };
        let session = self.session.insert(Session::join(link, request).await?);
        tracing::info!(worker = name, "joined as worker {}", session.id.unwrap_or_default().worker);
        phase.send_replace(Phase::Joined(session.clone()));
        Ok(session.lease)
    }

    fn end_session(&mut self, next: Phase) -> Option<Arc<Session>> {
        self.shared.phase.send_replace(next);
        let session = self.session.take()?;
        session.end().iter().for_each(|spec| self.shared.executor.forget(spec));
        Some(session)
    }

    async fn close(&mut self) {
        let session = self.end_session(Phase::Closing);
        let _ = timeout(GRACE, until(|| self.is_idle())).await;
        if let Some(session) = session {
            // If this is not heard, the leases run out by themselves.
            let _ = timeout(GRACE, session.leave(&self.shared.link)).await;
        }
    }

    fn campaign_has_ended(&self) -> bool {
        let Target::Campaign(campaign) = &self.shared.link.target else { return false };
        matches!(campaign.final_status::<serde::de::IgnoredAny>(), Ok(Some(_)))
    }

    fn is_idle(&self) -> bool {
        self.threads.iter().all(JoinHandle::is_finished)
    }
}

async fn until(happened: impl Fn() -> bool) {
    while !happened() {
        sleep(POLL).await;
    }
}
