//! Drives the scheduler with this machine's threads, for one job.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::gauges::Gauges;
use super::host::{Memory, host_name};
use super::lock::Lock;
use super::scheduler::{
    Action, AskId, Batch, Ending, Event, LeaseId, Policy, Profile, SILENCE, SlotKind, Want,
};
use super::slots::DeviceSlots;
use super::time::Clock;
use super::tracker::StatusTracker;
use crate::cube::{Error, ErrorKind, Result};
use crate::job::record::Summary;
use crate::job::runtime::{Activity, Assignment};
use crate::job::spec::JobSpec;
use crate::job::task::TaskOutput;
use crate::solver::{Device, Nvidia};

/// How often the observer is called, and `stop` is looked at.
const TICK: Duration = Duration::from_millis(100);
/// How long a stopped job waits for a task to end.
const GRACE: Duration = Duration::from_millis(500);
const JOB: u64 = 1;
const WORKER: u64 = 1;

/// Carries out a batch of tasks, and gives a result for each.
pub type Performer = Arc<dyn Fn(&[Assignment]) -> Vec<Result<TaskOutput>> + Send + Sync>;

/// Is shown the tracker, with its one job, several times a second.
pub type StatusObserver<'a> = &'a mut dyn FnMut(&StatusTracker);

/// A batch, with a flag that stops each of its tasks.
type Granted = (Batch, Vec<Arc<AtomicBool>>);

struct Report {
    thread: AskId,
    results: Vec<(LeaseId, Result<TaskOutput>)>,
    /// Whether the thread takes no more tasks.
    closed: bool,
}

fn serve(
    thread: AskId,
    perform: &Performer,
    slots: &DeviceSlots,
    activity: &Activity,
    grants: &Receiver<Granted>,
    reports: &Sender<Report>,
) {
    for (batch, stops) in grants {
        let _span = batch.span("local").entered();
        let assignments = batch.assignments(slots.device, &stops, activity);
        let (results, closed) = slots.perform(&batch, || perform(&assignments));
        let results = batch.leases.iter().map(|lease| lease.id).zip(results).collect();
        drop(reports.send(Report { thread, results, closed }));
    }
}

struct Thread {
    grants: Sender<Granted>,
    want: Want,
    slots: Arc<DeviceSlots>,
    activity: Arc<Activity>,
}

pub struct Pool {
    tracker: StatusTracker,
    clock: Clock,
    /// A thread asks under its place here.
    threads: Vec<Thread>,
    /// Each lease's stop flag, and its thread's activity.
    running: HashMap<LeaseId, (Arc<AtomicBool>, Arc<Activity>)>,
    devices: Vec<Arc<DeviceSlots>>,
    io_slots: usize,
    gauges: Gauges,
    /// That of the output, for a job that has one.
    lock: Option<Result<Lock>>,
}

impl Pool {
    pub fn new(devices: Vec<DeviceSlots>, policy: Policy, lock: Option<Result<Lock>>) -> Self {
        let devices: Vec<_> = devices.into_iter().map(Arc::new).collect();
        let slots = devices.iter().map(|slots| slots.group().count).sum();
        Self {
            tracker: StatusTracker::new(policy.on_one_machine(slots)),
            io_slots: policy.on_one_machine(slots).blends_at_once,
            clock: Clock::new(10 * TICK),
            threads: Vec::new(),
            running: HashMap::new(),
            gauges: Gauges::start(devices.clone(), Nvidia),
            devices,
            lock,
        }
    }

    /// Runs a job to its end, or until `stop` is set.
    pub fn run(
        mut self,
        spec: &JobSpec,
        perform: Performer,
        stop: &AtomicBool,
        observer: StatusObserver,
    ) -> Result<Summary> {
        self.gauges.watch(spec);
        let reports = self.start_threads(perform)?;
        let result = self.drive(spec, &reports, stop, observer);
        self.stop(&reports, stop);
        result
    }

    fn start_threads(&mut self, perform: Performer) -> Result<Receiver<Report>> {
        let profile = Profile {
            name: host_name(),
            devices: self.devices.iter().map(|slots| slots.device.to_string()).collect(),
            slots: self.devices.iter().map(|slots| slots.group()).collect(),
            io_slots: self.io_slots,
            memory: Memory::now().map(|memory| memory.room),
            local: true,
        };
        self.handle(Event::Join { worker: WORKER, profile });
        let solvers = (self.devices.clone().into_iter())
            .flat_map(|slots| vec![(slots.clone(), Want::AllButBlend); slots.group().count]);
        // A blend waits for the disk, which would leave a solving thread's core idle.
        let blender = Arc::new(DeviceSlots::new(Device::Cpu, self.io_slots, SlotKind::default()));
        let (reports, reported) = crossbeam_channel::unbounded();
        for (slots, want) in solvers.chain(vec![(blender, Want::Blend); self.io_slots]) {
            let (grants, inbox) = crossbeam_channel::unbounded();
            let ask = self.threads.len() as AskId;
            let activity = Arc::new(Activity::default());
            self.threads.push(Thread {
                grants,
                want,
                slots: slots.clone(),
                activity: activity.clone(),
            });
            let perform = perform.clone();
            let reports = reports.clone();
            thread::Builder::new()
                .spawn(move || serve(ask, &perform, &slots, &activity, &inbox, &reports))
                .map_err(|cause| {
                    Error::failed(format!("cannot start so many --workers: {cause}"))
                })?;
            self.ask(ask);
        }
        Ok(reported)
    }

    fn drive(
        &mut self,
        spec: &JobSpec,
        reports: &Receiver<Report>,
        stop: &AtomicBool,
        observer: StatusObserver,
    ) -> Result<Summary> {
        let mut next_tick = Instant::now();
        self.handle(Event::Submit { job: JOB, spec: Arc::new(spec.clone()), priority: 0 });
        let mut ended = self.handle(Event::Prepared { job: JOB });
        loop {
            if let Some(result) = ended {
                observer(&self.tracker);
                return result;
            }
            if stop.load(Ordering::Relaxed) {
                return Err(interrupted());
            }
            let due = Instant::now() >= next_tick;
            if !due && let Ok(report) = reports.recv_deadline(next_tick) {
                ended = self.receive(report);
                continue;
            }
            self.lock.iter().flatten().try_for_each(Lock::check)?;
            ended = self.renew().or_else(|| self.handle(Event::Tick));
            observer(&self.tracker);
            next_tick = Instant::now() + TICK;
        }
    }

    fn renew(&mut self) -> Option<Result<Summary>> {
        self.tracker.set_machine(WORKER, self.gauges.latest());
        let leases = self.running.iter().map(|(&lease, (_, activity))| (lease, activity.pulse()));
        let slots = self.devices.iter().map(|slots| slots.group()).collect();
        self.handle(Event::Renew { worker: WORKER, leases: leases.collect(), slots })
    }

    fn receive(&mut self, Report { thread, results, closed }: Report) -> Option<Result<Summary>> {
        results.iter().for_each(|(lease, _)| drop(self.running.remove(lease)));
        for (lease, result) in results {
            match (&self.lock, &result) {
                (Some(Err(unlocked)), Ok(TaskOutput::Surveyed(_))) => {
                    return Some(Err(unlocked.clone()));
                }
                (_, Err(error)) if error.kind() == ErrorKind::DeviceLost => {
                    return Some(Err(error.clone()));
                }
                _ => {}
            }
            if let Some(ended) = self.handle(Event::Report { worker: WORKER, lease, result }) {
                return Some(ended);
            }
        }
        if closed { None } else { self.ask(thread) }
    }

    fn ask(&mut self, thread: AskId) -> Option<Result<Summary>> {
        let Thread { want, slots, .. } = &self.threads[thread as usize];
        self.handle(Event::Ask {
            ask: thread,
            worker: WORKER,
            want: *want,
            kind: slots.group().kind,
        })
    }

    /// Waits for the threads. One that hangs, or once `stop` is set is deep in a computation, is
    /// left to end by itself, which it does without writing.
    fn stop(&mut self, reports: &Receiver<Report>, stop: &AtomicBool) {
        self.running.values().for_each(|(stop, _)| stop.store(true, Ordering::Relaxed));
        self.threads.clear();
        let mut beats = 0;
        let mut moved = Instant::now();
        while moved.elapsed() < SILENCE {
            match reports.recv_timeout(GRACE) {
                Ok(report) => {
                    report.results.iter().for_each(|(it, _)| drop(self.running.remove(it)))
                }
                Err(RecvTimeoutError::Timeout) if !stop.load(Ordering::Relaxed) => {}
                Err(_) => return,
            }
            let now = self.running.values().map(|(_, activity)| activity.pulse().beats).sum();
            if std::mem::replace(&mut beats, now) != now {
                moved = Instant::now();
            }
        }
    }

    /// Gives the job's result once it has one.
    fn handle(&mut self, event: Event) -> Option<Result<Summary>> {
        for action in self.tracker.handle(event, self.clock.now()) {
            match action {
                Action::Grant { ask, batch } => {
                    let thread = &self.threads[ask as usize];
                    let stops: Vec<Arc<AtomicBool>> =
                        batch.leases.iter().map(|_| Arc::default()).collect();
                    for (lease, stop) in batch.leases.iter().zip(&stops) {
                        self.running.insert(lease.id, (stop.clone(), thread.activity.clone()));
                    }
                    drop(thread.grants.send((batch, stops)));
                }
                Action::Revoke { lease } => {
                    if let Some((stop, _)) = self.running.get(&lease) {
                        stop.store(true, Ordering::Relaxed);
                    }
                }
                Action::Ended { ending: Ending::Done(summary), .. } => return Some(Ok(*summary)),
                Action::Ended { ending: Ending::Failed(error), .. } => return Some(Err(error)),
                _ => {}
            }
        }
        None
    }
}

fn interrupted() -> Error {
    Error::new(ErrorKind::Interrupted, "stopped before the end; the same command carries on")
}
