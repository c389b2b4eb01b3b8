//! The one thread that owns the scheduler and the journal, and carries out their actions.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use tokio::sync::oneshot;

use super::crashes::Crashes;
use super::journal::{Journal, Stage};
use super::logs::JobLogs;
use super::notifier::Notifier;
use super::outputs::Outputs;
use crate::cluster::hooks::Hooks;
use crate::cluster::service::wire::{self, proto};
use crate::cube::{Error, ErrorKind, Result};
use crate::job::control::scheduler::{
    Action, AskId, Batch, Event, LeaseId, Policy, Profile, SlotKind, Want, WorkerId, describe,
};
use crate::job::control::{Clock, StatusTracker};

/// How many ended jobs a standing coordinator lists. A campaign lists all.
const HISTORY: usize = 5000;
/// How often leases are looked over.
const TICK: Duration = Duration::from_millis(100);

type Call = Box<dyn FnOnce(&mut EventLoop) + Send>;

pub struct EventLoop {
    pub tracker: StatusTracker,
    pub(super) journal: Journal,
    pub(super) outputs: Outputs,
    pub(super) crashes: Crashes,
    pub(super) logs: JobLogs,
    pub(super) notifier: Notifier,
    /// How many ended jobs stay listed.
    pub(super) history: usize,
    epoch: u64,
    /// The last number given to a worker, and to an ask.
    last: (WorkerId, AskId),
    asks: HashMap<AskId, (WorkerId, oneshot::Sender<proto::Grant>)>,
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
    /// Takes up the jobs that the state folder holds.
    pub fn open(
        folder: &Path,
        policy: Policy,
        outputs: Outputs,
        hooks: Hooks,
        is_campaign: bool,
    ) -> Result<Self> {
        let journal = Journal::open(folder)?;
        let (crashes, guilty) = Crashes::open(folder)?;
        let earlier = journal.entries().values().filter_map(|entry| match &entry.stage {
            Stage::Ended(job) if is_campaign || entry.untold => Some((job.id, job.state)),
            _ => None,
        });
        let mut state = Self {
            tracker: StatusTracker::new(policy),
            notifier: Notifier::start(hooks, earlier.collect()),
            journal,
            outputs,
            crashes,
            logs: JobLogs::new(folder),
            history: if is_campaign { usize::MAX } else { HISTORY },
            epoch: rand::random(),
            last: (0, 0),
            asks: HashMap::new(),
            now: Duration::ZERO,
        };
        state.replay_journal(&guilty);
        Ok(state)
    }

    /// Moves the loop to its thread.
    pub fn spawn(mut self, lease: Duration) -> LoopHandle {
        let (handle, calls) = crossbeam_channel::unbounded::<Call>();
        let verdicts = self.outputs.verdicts();
        std::thread::spawn(move || {
            let mut clock = Clock::new(lease / 4);
            let mut next_tick = Instant::now();
            loop {
                let call: Call = crossbeam_channel::select! {
                    recv(calls) -> call => match call {
                        Ok(call) => call,
                        Err(_) => return,
                    },
                    recv(verdicts) -> verdict => Box::new(|state| {
                        let event = verdict.ok().and_then(|verdict| state.outputs.event(verdict));
                        event.into_iter().for_each(|event| drop(state.handle(event)));
                    }),
                    default(next_tick.saturating_duration_since(Instant::now())) => Box::new(|_| {}),
                };
                self.now = clock.now();
                call(&mut self);
                if Instant::now() >= next_tick {
                    self.handle(Event::Tick);
                    self.record_told();
                    next_tick = Instant::now() + TICK;
                }
            }
        });
        LoopHandle(handle)
    }

    /// Gives the leases that the event revoked.
    pub fn handle(&mut self, event: Event) -> Vec<LeaseId> {
        let mut events = vec![event];
        let mut revoked = Vec::new();
        while let Some(event) = events.pop() {
            if let Event::Report { lease, result, .. } = &event {
                self.crashes.task_ended(*lease, result.is_ok());
            }
            for action in self.tracker.handle(event, self.now) {
                let workers = self.tracker.scheduler().workers();
                self.logs.note(&action, |id| {
                    workers.get(&id).map(|it| it.profile.name.clone()).unwrap_or_default()
                });
                match action {
                    Action::Prepare { job, spec } => self.outputs.acquire(job, spec),
                    Action::Grant { ask, batch } => events.extend(self.deliver(ask, &batch)),
                    Action::Revoke { lease } => {
                        self.crashes.task_ended(lease, false);
                        revoked.push(lease);
                    }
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

    pub fn ask(
        &mut self,
        worker: WorkerId,
        want: Want,
        kind: SlotKind,
        reply: oneshot::Sender<proto::Grant>,
    ) -> AskId {
        self.last.1 += 1;
        let ask = self.last.1;
        self.asks.insert(ask, (worker, reply));
        self.handle(Event::Ask { ask, worker, want, kind });
        ask
    }

    pub fn withdraw(&mut self, ask: AskId) {
        if self.asks.remove(&ask).is_some() {
            self.handle(Event::Withdraw { ask });
        }
    }

    /// Gives the events that hand the leases back, if their asker has hung up.
    fn deliver(&mut self, ask: AskId, batch: &Batch) -> Vec<Event> {
        let Some(((worker, reply), grant)) = self.asks.remove(&ask).zip(self.grant(batch)) else {
            return Vec::new();
        };
        if self.tracker.scheduler().workers().get(&worker).is_some_and(|it| it.profile.local) {
            self.crashes.task_began(batch.leases[0].id, batch.job, describe(batch.task()));
        }
        let unwanted = reply.send(grant).is_err().then_some(&batch.leases).into_iter().flatten();
        let result = || Err(Error::new(ErrorKind::Interrupted, "the worker hung up"));
        unwanted.map(|lease| Event::Report { worker, lease: lease.id, result: result() }).collect()
    }

    fn grant(&self, batch: &Batch) -> Option<proto::Grant> {
        let Stage::Open(spec) = &self.journal.entries().get(&batch.job)?.stage else { return None };
        Some(proto::Grant {
            job: batch.job,
            spec: spec.clone(),
            identity: batch.identity.clone(),
            leases: wire::encode(&batch.leases).ok()?,
            device_bytes: batch.device_bytes,
        })
    }
}
