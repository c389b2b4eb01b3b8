//! A worker: a thread for each slot, and one that keeps in touch with the coordinator.

mod session;
mod slot;
mod threads;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub(super) use session::WorkerSession;
use slot::{Shared, Slot, SlotPhase};
use threads::Threads;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::network;
use super::transport::{Link, Target, backoff};
use super::wire::{self, proto};
use crate::cube::{ErrorKind, Result};
use crate::job::Executor;
use crate::job::control::scheduler::{Profile, SlotKind};
use crate::job::control::{DeviceSlots, Gauges, Memory};
use crate::solver::{Device, GpuProbe};

/// Renewals in one lease, so that a few may be lost.
const RENEWALS_PER_LEASE: u32 = 4;
/// They also bring word of cancellations and restarts, so they are never further apart than this.
pub(super) const SLOWEST_RENEWAL: Duration = Duration::from_secs(2);
/// How long a stopped worker waits for its tasks to end, and then for its leaving to be heard.
const GRACE: Duration = Duration::from_secs(2);
const POLL: Duration = Duration::from_millis(50);

pub struct WorkerSettings {
    pub target: Target,
    pub name: String,
    pub devices: Vec<DeviceSlots>,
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

struct Worker {
    shared: Arc<Shared>,
    devices: Vec<Arc<DeviceSlots>>,
    io_slots: usize,
    /// What it could take before its first task.
    memory: Option<u64>,
    threads: Threads,
    session: Option<Arc<WorkerSession>>,
    draining: bool,
}

/// Pulls tasks until `stop` is set or there is a reason to go, and then hands its leases back.
pub fn serve(
    settings: WorkerSettings,
    gpus: impl GpuProbe + 'static,
    stop: &AtomicBool,
) -> Result<Departure> {
    let runtime = network::runtime(1)?;
    let mut worker = Worker::start(settings, gpus, runtime.handle().clone())?;
    let departure = runtime.block_on(async {
        let shared = worker.shared.clone();
        let stopped = until(|| stop.load(Ordering::Relaxed) || shared.fatal.get().is_some());
        let departure = tokio::select! {
            departure = worker.keep_in_touch() => departure,
            () = stopped => shared.fatal.get().cloned().map_or(Ok(Departure::Stopped), Err),
        };
        worker.close().await;
        departure
    });
    if !worker.threads.have_ended() {
        // A task that outlasts the grace will still try to report.
        std::mem::forget(runtime);
    }
    departure
}

impl Worker {
    fn start(
        settings: WorkerSettings,
        gpus: impl GpuProbe + 'static,
        network: tokio::runtime::Handle,
    ) -> Result<Self> {
        let WorkerSettings { target, name, devices, io_slots } = settings;
        let (memory, devices): (_, Vec<_>) =
            (Memory::now().map(|it| it.room), devices.into_iter().map(Arc::new).collect());
        let shared = Arc::new(Shared {
            name,
            link: Link::new(target),
            network,
            executor: Executor::default(),
            gauges: Gauges::start(devices.clone(), gpus),
            phase: watch::Sender::new(SlotPhase::Away),
            fatal: Default::default(),
        });
        let compute = devices.iter().map(|device| (proto::Slot::Compute, device.clone()));
        let io = Arc::new(DeviceSlots::new(Device::Cpu, io_slots, SlotKind::default()));
        let mut threads = Threads::default();
        for (role, device) in compute.chain([(proto::Slot::Io, io)]) {
            for _ in 0..device.group().count {
                threads.start(Slot::new(shared.clone(), role, device.clone()))?;
            }
        }
        Ok(Self { shared, devices, io_slots, memory, threads, session: None, draining: false })
    }

    async fn keep_in_touch(&mut self) -> Result<Departure> {
        let mut waits = None;
        let mut heard = Instant::now();
        loop {
            self.threads.replace_silent();
            let asked = Instant::now();
            let session = self.session.clone();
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
                    self.end_session(SlotPhase::Away);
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
            let drained = until(|| self.draining && self.has_drained());
            if timeout(pause, drained).await.is_ok() {
                return Ok(Departure::Drained);
            }
        }
    }

    /// Joins or renews, and gives the length of a lease.
    async fn contact(&mut self) -> Result<Duration> {
        let Shared { name, link, executor, gauges, phase, .. } = &*self.shared;
        let slots = self.devices.iter().map(|device| device.group()).collect();
        if let Some(session) = &self.session {
            let (drain, ended) = session.renew(link, slots, gauges.latest()).await?;
            ended.iter().for_each(|spec| executor.forget(spec));
            if drain && !std::mem::replace(&mut self.draining, true) {
                tracing::info!("draining");
                phase.send_replace(SlotPhase::Closing);
            }
            return Ok(session.lease);
        }
        let profile = Profile {
            name: name.clone(),
            devices: self.devices.iter().map(|slots| slots.device.to_string()).collect(),
            slots,
            io_slots: self.io_slots,
            memory: self.memory,
            local: false,
        };
        let session =
            self.session.insert(WorkerSession::join(link, wire::worker_version(), &profile).await?);
        tracing::info!(worker = name, "joined as worker {}", session.id.unwrap_or_default().worker);
        phase.send_replace(SlotPhase::Joined(session.clone()));
        Ok(session.lease)
    }

    fn end_session(&mut self, next: SlotPhase) -> Option<Arc<WorkerSession>> {
        self.shared.phase.send_replace(next);
        let session = self.session.take()?;
        session.end().iter().for_each(|spec| self.shared.executor.forget(spec));
        Some(session)
    }

    async fn close(&mut self) {
        let session = self.end_session(SlotPhase::Closing);
        let _ = timeout(GRACE, until(|| self.threads.have_ended_or_hang())).await;
        if let Some(session) = session {
            // If this is not heard, the leases run out by themselves.
            let _ = timeout(GRACE, session.leave(&self.shared.link)).await;
        }
    }

    fn campaign_has_ended(&self) -> bool {
        let Target::Campaign(campaign) = &self.shared.link.target else { return false };
        matches!(campaign.final_status::<serde::de::IgnoredAny>(), Ok(Some(_)))
    }

    fn has_drained(&self) -> bool {
        self.session.as_ref().is_none_or(|it| self.threads.have_ended_or_hang() && !it.has_work())
    }
}

async fn until(happened: impl Fn() -> bool) {
    while !happened() {
        sleep(POLL).await;
    }
}
