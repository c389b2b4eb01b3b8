//! One identity at one coordinator, with the leases held under it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crate::cluster::service::transport::Link;
use crate::cluster::service::wire::{
    self, Heartbeat, MAX_REPORT_BYTES, PIECE_BYTES, Results, proto,
};
use crate::cube::{Error, Result};
use crate::job::control::scheduler::{Batch, JobId, Lease, LeaseId, Profile, SlotGroup, SlotKind};
use crate::job::control::status::Machine;
use crate::job::{Activity, JobSpec};

pub struct WorkerSession {
    pub id: Option<proto::Session>,
    pub lease: Duration,
    /// Once set, nothing more is to be done under it.
    over: AtomicBool,
    holdings: Mutex<Holdings>,
}

#[derive(Default)]
struct Holdings {
    leases: HashMap<LeaseId, Holding>,
    /// Those that the executor may be keeping something for.
    jobs: HashMap<JobId, Arc<JobSpec>>,
}

struct Holding {
    stop: Arc<AtomicBool>,
    needs_io: bool,
    /// That of the slot which has it.
    activity: Arc<Activity>,
}

/// A batch whose leases are renewed until this is dropped.
pub struct HeldBatch {
    pub batch: Batch,
    /// A flag for each lease.
    pub stops: Vec<Arc<AtomicBool>>,
    pub session: Arc<WorkerSession>,
}

impl Drop for HeldBatch {
    fn drop(&mut self) {
        let mut holdings = self.session.holdings();
        self.batch.leases.iter().for_each(|lease| drop(holdings.leases.remove(&lease.id)));
    }
}

impl WorkerSession {
    pub async fn join(link: &Link, version: String, profile: &Profile) -> Result<Arc<Self>> {
        let request = proto::JoinRequest {
            version,
            name: profile.name.clone(),
            profile: wire::encode(profile)?,
        };
        let joined = link.call(async |mut stub| stub.join(request).await).await?;
        let lease = Duration::from_millis(joined.lease_millis);
        Ok(Arc::new(Self {
            id: joined.session,
            lease,
            over: false.into(),
            holdings: Mutex::default(),
        }))
    }

    /// Asks for work without taking it on.
    pub async fn ask(
        &self,
        link: &Link,
        slot: proto::Slot,
        kind: SlotKind,
    ) -> Result<Option<proto::Grant>> {
        let request =
            proto::LeaseRequest { session: self.id, slot: slot.into(), kind: wire::encode(&kind)? };
        Ok(link.call(async |mut stub| stub.lease(request).await).await?.grant)
    }

    pub async fn take(
        self: &Arc<Self>,
        link: &Link,
        slot: proto::Slot,
        kind: SlotKind,
        activity: &Arc<Activity>,
    ) -> Result<Option<HeldBatch>> {
        let Some(grant) = self.ask(link, slot, kind).await? else { return Ok(None) };
        let batch = match grant.to_batch() {
            Ok(batch) => batch,
            Err(error) => {
                let leases: Vec<Lease> = wire::decode(&grant.leases)?;
                let results = leases.iter().map(|lease| (lease.id, Err(error.clone()))).collect();
                return self.report(link, &results).await.map(|()| None);
            }
        };
        let mut holdings = self.holdings();
        let hold = |lease: &Lease| {
            let stop = Arc::new(AtomicBool::new(self.is_over()));
            let needs_io = lease.task.needs_io();
            holdings.leases.insert(
                lease.id,
                Holding { stop: stop.clone(), needs_io, activity: activity.clone() },
            );
            stop
        };
        let stops = batch.leases.iter().map(hold).collect();
        holdings.jobs.insert(batch.job, batch.spec.clone());
        Ok(Some(HeldBatch { batch, stops, session: self.clone() }))
    }

    pub async fn report(&self, link: &Link, results: &Results) -> Result<()> {
        let mut bytes = wire::encode(results)?;
        if bytes.len() > MAX_REPORT_BYTES {
            let error = Error::refused(
                "the job has too many tiles to report; start it again with a larger --tile and --overwrite",
            );
            let refusals: Results =
                results.iter().map(|(lease, _)| (*lease, Err(error.clone()))).collect();
            bytes = wire::encode(&refusals)?;
        }
        let piece = |piece: &[u8]| proto::ReportRequest { session: self.id, piece: piece.into() };
        let pieces: Vec<_> = bytes.chunks(PIECE_BYTES).map(piece).collect();
        link.call(async |mut stub| stub.report(tokio_stream::iter(pieces)).await).await.map(drop)
    }

    /// Stops the tasks that are revoked. Gives whether to drain, and the jobs that have ended.
    pub async fn renew(
        &self,
        link: &Link,
        slots: Vec<SlotGroup>,
        machine: Machine,
    ) -> Result<(bool, Vec<Arc<JobSpec>>)> {
        let (leases, mut jobs): (_, Vec<_>) = {
            let holdings = self.holdings();
            let leases = holdings.leases.iter().map(|(&lease, it)| (lease, it.activity.pulse()));
            (leases.collect(), holdings.jobs.keys().copied().collect())
        };
        let heartbeat = wire::encode(&Heartbeat { leases, slots, machine })?;
        let request = proto::RenewRequest { session: self.id, heartbeat };
        let answer = link.call(async |mut stub| stub.renew(request).await).await?;
        self.stop_tasks(|lease, _| answer.revoked.contains(&lease));
        jobs.retain(|job| !answer.jobs.contains(job));
        let mut holdings = self.holdings();
        Ok((answer.drain, jobs.iter().filter_map(|job| holdings.jobs.remove(job)).collect()))
    }

    pub async fn leave(&self, link: &Link) -> Result<()> {
        let request = proto::LeaveRequest { session: self.id };
        link.call(async |mut stub| stub.leave(request).await).await.map(drop)
    }

    /// `chosen` is given each lease, and whether its task needs I/O.
    pub fn stop_tasks(&self, chosen: impl Fn(LeaseId, bool) -> bool) {
        for (&lease, Holding { stop, needs_io, .. }) in &self.holdings().leases {
            stop.fetch_or(chosen(lease, *needs_io), Ordering::Relaxed);
        }
    }

    /// Whether it holds a lease whose result is still wanted.
    pub fn has_work(&self) -> bool {
        self.holdings().leases.values().any(|holding| !holding.stop.load(Ordering::Relaxed))
    }

    /// Stops every task, and gives the jobs that were worked on.
    pub fn end(&self) -> Vec<Arc<JobSpec>> {
        self.over.store(true, Ordering::SeqCst);
        self.stop_tasks(|_, _| true);
        self.holdings().jobs.drain().map(|(_, spec)| spec).collect()
    }

    pub fn is_over(&self) -> bool {
        self.over.load(Ordering::SeqCst)
    }

    fn holdings(&self) -> MutexGuard<'_, Holdings> {
        self.holdings.lock().expect("no holder panics")
    }
}
