//! The one thread that owns the scheduler and the journal, and carries out their actions.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crossbeam_channel::{RecvTimeoutError, Sender};
use tokio::sync::oneshot;

use super::journal::{Journal, Stage};
use crate::cluster::service::wire::{self, proto};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::control::StatusTracker;
use crate::job::control::scheduler::{
    Action, AskId, Event, Lease, LeaseId, Policy, Profile, Want, WorkerId,
};

/// How often leases are looked over.
const TICK: Duration = Duration::from_millis(100);

type Call = Box<dyn FnOnce(&mut EventLoop) + Send>;
pub type Offer = (Lease, proto::Grant);

pub struct EventLoop {
    pub tracker: StatusTracker,
    pub(super) journal: Journal,
    /// How many ended jobs stay listed.
    pub(super) history: usize,
    epoch: u64,
    /// The last number given to a worker, and to an ask.
    last: (WorkerId, AskId),
    asks: HashMap<AskId, (WorkerId, oneshot::Sender<Offer>)>,
    now: Duration,
}

/// Sends calls to an event loop, whose thread ends with the last of these.
#[derive(Clone)]
pub struct LoopHandle(Sender<Call>);

impl LoopHandle {
    pub fn send(&self, call: impl FnOnce(&mut EventLoop) + Send + 'static) {
        drop(self.0.send(Box::new(call)));
    }

    pub async fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut EventLoop) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (answer, answered) = oneshot::channel();
        self.send(move |state| drop(answer.send(call(state))));
        answered.await.map_err(|_| Error::failed("the scheduler has stopped"))?
    }
}

impl EventLoop {
    pub fn new(policy: Policy, journal: Journal, history: usize) -> Self {
        let mut state = Self {
            tracker: StatusTracker::new(policy),
            journal,
            history,
            epoch: rand::random(),
            last: (0, 0),
            asks: HashMap::new(),
            now: Duration::ZERO,
        };
        state.replay_journal();
        state
    }

    /// Moves the loop to its thread.
    pub fn spawn(mut self, lease: Duration) -> LoopHandle {
        let (handle, calls) = crossbeam_channel::unbounded::<Call>();
        std::thread::spawn(move || {
            let (mut woke, mut next_tick) = (Instant::now(), Instant::now());
            loop {
                let call = calls.recv_deadline(next_tick);
                // A stall of this process does not count, or it would end every lease at once.
                let slept = std::mem::replace(&mut woke, Instant::now());
                self.now += (woke - slept).min(lease / 4);
                match call {
                    Ok(call) => call(&mut self),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return,
                }
                if woke >= next_tick {
                    self.handle(Event::Tick);
                    next_tick = woke + TICK;
                }
            }
        });
        LoopHandle(handle)
    }

    /// Gives the leases that the event revoked.
    pub fn handle(&mut self, event: Event) -> Vec<LeaseId> {
        let (mut events, mut revoked) = (vec![event], Vec::new());
        while let Some(event) = events.pop() {
            for action in self.tracker.handle(event, self.now) {
                match action {
                    Action::Grant { ask, lease } => events.extend(self.deliver(ask, lease)),
                    Action::Revoke { lease } => revoked.push(lease),
                    Action::Ended { job, .. } => self.close(job),
                    // Its slots then ask again as soon as it is back.
                    Action::Lost { worker } => self.asks.retain(|_, (asker, _)| *asker != worker),
                    _ => {}
                }
            }
        }
        revoked
    }

    pub fn join(&mut self, profile: Profile) -> proto::Session {
        self.last.0 += 1;
        tracing::info!(worker = profile.name, "worker {} joined", self.last.0);
        self.handle(Event::Join { worker: self.last.0, profile });
        proto::Session { epoch: self.epoch, worker: self.last.0 }
    }

    /// The session's worker. An unknown one is [`ErrorKind::Stale`].
    pub fn recognise(&self, session: Option<proto::Session>) -> Result<WorkerId> {
        let workers = self.tracker.scheduler().workers();
        let known = session.filter(|s| s.epoch == self.epoch && workers.contains_key(&s.worker));
        let unknown = || Error::new(ErrorKind::Stale, "the coordinator does not know this worker");
        Ok(known.ok_or_else(unknown)?.worker)
    }

    pub fn ask(&mut self, worker: WorkerId, want: Want, reply: oneshot::Sender<Offer>) -> AskId {
        self.last.1 += 1;
        let ask = self.last.1;
        self.asks.insert(ask, (worker, reply));
        self.handle(Event::Ask { ask, worker, want });
        ask
    }

    pub fn withdraw(&mut self, ask: AskId) {
        if self.asks.remove(&ask).is_some() {
            self.handle(Event::Withdraw { ask });
        }
    }

    /// Gives the event that hands the lease back, if its asker has hung up.
    fn deliver(&mut self, ask: AskId, lease: Lease) -> Option<Event> {
        let ((worker, reply), id) = (self.asks.remove(&ask)?, lease.id);
        let Stage::Open(spec) = &self.journal.entries().get(&lease.job)?.stage else { return None };
        let grant = proto::Grant {
            lease: id,
            job: lease.job,
            spec: spec.clone(),
            identity: lease.identity.clone(),
            task: wire::encode(&lease.task).ok()?,
        };
        reply.send((lease, grant)).err().map(|_| {
            let result = Err(Error::new(ErrorKind::Interrupted, "the worker hung up"));
            Event::Report { worker, lease: id, result }
        })
    }
}
