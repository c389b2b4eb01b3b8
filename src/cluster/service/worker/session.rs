//! One identity at one coordinator, with the leases held under it.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crate::cluster::service::transport::Link;
use crate::cluster::service::wire::{self, PIECE_BYTES, proto};
use crate::cube::Result;
use crate::job::control::scheduler::{JobId, Lease, LeaseId};
use crate::job::{JobSpec, Outcome};

pub struct Session {
    pub id: Option<proto::Session>,
    pub lease: Duration,
    /// Once set, nothing more is to be done under it.
    over: AtomicBool,
    holdings: Mutex<Holdings>,
}

#[derive(Default)]
struct Holdings {
    /// Each lease's stop flag, and whether its task needs I/O.
    leases: HashMap<LeaseId, (Arc<AtomicBool>, bool)>,
    /// Those that the executor may be keeping something for.
    jobs: HashMap<JobId, Arc<JobSpec>>,
}

/// A lease that is renewed until this is dropped.
pub struct Held {
    pub lease: Lease,
    pub stop: Arc<AtomicBool>,
    pub session: Arc<Session>,
}

impl Drop for Held {
    fn drop(&mut self) {
        self.session.holdings().leases.remove(&self.lease.id);
    }
}

impl Session {
    pub async fn join(link: &Link, request: proto::JoinRequest) -> Result<Arc<Self>> {
        let joined = link.call(async |mut stub| stub.join(request).await).await?;
        let lease = Duration::from_millis(joined.lease_millis);
        Ok(Arc::new(Self {
            id: joined.session,
            lease,
            over: false.into(),
            holdings: Mutex::default(),
        }))
    }

    pub async fn take(self: &Arc<Self>, link: &Link, slot: proto::Slot) -> Result<Option<Held>> {
        let request = proto::LeaseRequest { session: self.id, slot: slot.into() };
        let answer = link.call(async |mut stub| stub.lease(request).await).await?;
        let Some(grant) = answer.grant else { return Ok(None) };
        let lease = match grant.to_lease() {
            Ok(lease) => lease,
            Err(error) => return self.report(link, grant.lease, &Err(error)).await.map(|()| None),
        };
        let mut holdings = self.holdings();
        let stop = Arc::new(AtomicBool::new(self.is_over()));
        holdings.leases.insert(lease.id, (stop.clone(), lease.task.needs_io()));
        holdings.jobs.insert(lease.job, lease.spec.clone());
        Ok(Some(Held { lease, stop, session: self.clone() }))
    }

    pub async fn report(
        &self,
        link: &Link,
        lease: LeaseId,
        result: &Result<Outcome>,
    ) -> Result<()> {
        let piece =
            |piece: &[u8]| proto::ReportRequest { session: self.id, lease, piece: piece.into() };
        let pieces: Vec<_> = wire::encode(result)?.chunks(PIECE_BYTES).map(piece).collect();
        link.call(async |mut stub| stub.report(tokio_stream::iter(pieces)).await).await.map(drop)
    }

    /// Stops the tasks that are revoked. Gives whether to drain, and the jobs that have ended.
    pub async fn renew(&self, link: &Link, slots: u32) -> Result<(bool, Vec<Arc<JobSpec>>)> {
        let (leases, mut jobs): (_, Vec<_>) = {
            let holdings = self.holdings();
            (holdings.leases.keys().copied().collect(), holdings.jobs.keys().copied().collect())
        };
        let request = proto::RenewRequest { session: self.id, leases, slots };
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
        for (&lease, (stop, needs_io)) in &self.holdings().leases {
            stop.fetch_or(chosen(lease, *needs_io), Ordering::Relaxed);
        }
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
