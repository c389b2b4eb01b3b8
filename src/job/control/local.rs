//! Runs one job on this machine's threads.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::lock::Lock;
use super::scheduler::{Action, AskId, Ending, Event, Lease, LeaseId, Policy, Profile, Want};
use super::slots::DeviceSlots;
use super::tracker::StatusTracker;
use crate::cube::{Error, ErrorKind, Result};
use crate::job::{Executor, JobSpec, Outcome, Summary};
use crate::solver::{Device, DeviceChoice};

/// How often the observer is called, and `stop` is looked at.
const TICK: Duration = Duration::from_millis(100);
/// How long a stopped job waits for a task to end.
const GRACE: Duration = Duration::from_millis(500);
const JOB: u64 = 1;
const WORKER: u64 = 1;

/// How a job uses this machine. None of it changes the result.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// How many tiles are solved at once.
    pub workers: usize,
    /// Where the networks run.
    pub device: DeviceChoice,
}

/// Runs a job to its end on this machine, or until `stop` is set.
pub fn run(spec: &JobSpec, resources: Resources, stop: &AtomicBool) -> Result<Summary> {
    run_observed(spec, resources, stop, &mut |_| {})
}

/// Like [`run`], and shows `observer` the tracker, with its one job, several times a second.
pub fn run_observed(
    spec: &JobSpec,
    resources: Resources,
    stop: &AtomicBool,
    observer: &mut dyn FnMut(&StatusTracker),
) -> Result<Summary> {
    let workers = resources.workers.max(1);
    let mut devices = resources.device.resolve()?;
    devices.truncate(workers);
    let names: Vec<_> = devices.iter().map(Device::to_string).collect();
    if resources.device == DeviceChoice::Auto {
        tracing::info!("--device auto chose {}", names.join(", "));
    }
    let share = |place: usize| (workers - place).div_ceil(devices.len());
    let slots = devices.iter().enumerate().map(|(at, &device)| DeviceSlots::new(device, share(at)));
    let slots: Vec<_> = slots.map(Arc::new).collect();

    // Where no lock can be written, the survey may yet find the job finished, or name a worse fault.
    let lock = match Lock::acquire(&spec.output.suffixed(".lock"), &spec.output, stop) {
        Err(error) if error.kind() != ErrorKind::Failed => return Err(error),
        lock => lock,
    };
    let (reports, reported) = crossbeam_channel::unbounded();
    let policy = Policy::local();
    let mut pool = Pool {
        tracker: StatusTracker::new(policy),
        started: Instant::now(),
        threads: Vec::new(),
        running: HashMap::new(),
        lock,
    };
    let name = super::host::host_name();
    let io_slots = policy.blends_at_once;
    let profile = Profile { name, devices: names, slots: workers, io_slots, local: true };
    pool.handle(Event::Join { worker: WORKER, profile });
    let executor = Arc::new(Executor::default());
    let solvers = slots.into_iter().cycle().take(workers).map(|slots| (slots, Want::AllButBlend));
    // A blend ends in a sync, which would leave a solving thread's core idle.
    let blender = (Arc::new(DeviceSlots::new(Device::Cpu, io_slots)), Want::Blend);
    for (slots, want) in solvers.chain(vec![blender; io_slots]) {
        let (grants, inbox) = crossbeam_channel::unbounded();
        let (ask, executor, reports) =
            (pool.threads.len() as AskId, executor.clone(), reports.clone());
        thread::Builder::new()
            .spawn(move || serve(ask, executor, &slots, &inbox, &reports))
            .map_err(|cause| Error::failed(format!("cannot start {workers} --workers: {cause}")))?;
        pool.threads.push((grants, want));
        pool.handle(Event::Ask { ask, worker: WORKER, want });
    }
    drop((reports, executor));
    let result = pool.drive(spec, &reported, stop, observer);
    pool.stop(&reported, stop);
    result
}

type Granted = (Lease, Arc<AtomicBool>);

struct Report {
    thread: AskId,
    lease: LeaseId,
    result: Result<Outcome>,
    /// Whether the thread takes no more tasks.
    closed: bool,
}

fn serve(
    thread: AskId,
    executor: Arc<Executor>,
    slots: &DeviceSlots,
    grants: &Receiver<Granted>,
    reports: &Sender<Report>,
) {
    for (lease, stop) in grants {
        let _span = lease.span("local").entered();
        let mut result = executor.perform(&lease.assignment(slots.device, &stop));
        let closed = slots.closes_after(&mut result);
        drop(reports.send(Report { thread, lease: lease.id, result, closed }));
    }
}

struct Pool {
    tracker: StatusTracker,
    started: Instant,
    /// A thread asks under its place here.
    threads: Vec<(Sender<Granted>, Want)>,
    running: HashMap<LeaseId, Arc<AtomicBool>>,
    lock: Result<Lock>,
}

impl Pool {
    fn drive(
        &mut self,
        spec: &JobSpec,
        reports: &Receiver<Report>,
        stop: &AtomicBool,
        observer: &mut dyn FnMut(&StatusTracker),
    ) -> Result<Summary> {
        let mut next_tick = Instant::now();
        let mut ended = self.handle(Event::Submit { job: JOB, spec: Arc::new(spec.clone()) });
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
            self.lock.iter().try_for_each(Lock::check)?;
            ended = self.handle(Event::Tick);
            observer(&self.tracker);
            next_tick = Instant::now() + TICK;
        }
    }

    fn receive(&mut self, report: Report) -> Option<Result<Summary>> {
        let Report { thread, lease, result, closed } = report;
        if let (Err(unlocked), Ok(Outcome::Surveyed(_))) = (&self.lock, &result) {
            return Some(Err(unlocked.clone()));
        }
        self.running.remove(&lease);
        let ended = self.handle(Event::Report { worker: WORKER, lease, result });
        if ended.is_some() || closed {
            return ended;
        }
        let want = self.threads[thread as usize].1;
        self.handle(Event::Ask { ask: thread, worker: WORKER, want })
    }

    /// Waits for the threads. Once `stop` is set, one that is deep in a computation is left to
    /// end by itself, which it does without writing.
    fn stop(&mut self, reports: &Receiver<Report>, stop: &AtomicBool) {
        self.running.values().for_each(|stop| stop.store(true, Ordering::Relaxed));
        self.threads.clear();
        loop {
            match reports.recv_timeout(GRACE) {
                Err(RecvTimeoutError::Disconnected) => return,
                Err(RecvTimeoutError::Timeout) if stop.load(Ordering::Relaxed) => return,
                _ => {}
            }
        }
    }

    /// Gives the job's result once it has one.
    fn handle(&mut self, event: Event) -> Option<Result<Summary>> {
        for action in self.tracker.handle(event, self.started.elapsed()) {
            match action {
                Action::Grant { ask, lease } => {
                    let stop = self.running.entry(lease.id).or_default().clone();
                    drop(self.threads[ask as usize].0.send((lease, stop)));
                }
                Action::Revoke { lease } => {
                    if let Some(stop) = self.running.get(&lease) {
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
