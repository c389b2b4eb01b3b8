//! Runs one job on this machine's threads.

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
use super::slots::{DeviceSlots, SLOTS_PER_GPU, SlotRequest};
use super::time::Clock;
use super::tracker::StatusTracker;
use crate::cube::{Error, ErrorKind, Result};
use crate::job::record::Summary;
use crate::job::runtime::Activity;
use crate::job::spec::JobSpec;
use crate::job::stages::Executor;
use crate::job::task::TaskOutput;
use crate::solver::{Device, DeviceChoice, Nvidia};

/// How often the observer is called, and `stop` is looked at.
const TICK: Duration = Duration::from_millis(100);
/// How long a stopped job waits for a task to end.
const GRACE: Duration = Duration::from_millis(500);
const JOB: u64 = 1;
const WORKER: u64 = 1;

/// How a job uses this machine. It is no part of the job's identity.
#[derive(Clone, Copy, Debug)]
pub struct Resources {
    /// How many tasks run at once on the CPU.
    pub workers: usize,
    /// Where the networks run.
    pub device: DeviceChoice,
    /// How many tiles are solved together. Without it, one on the CPU and what fits on a GPU.
    pub batch: Option<usize>,
}

impl Resources {
    pub fn new(workers: usize, device: DeviceChoice) -> Self {
        Self { workers, device, batch: None }
    }

    /// The slots for a job: those of its devices, and under `auto` the CPU's beside any GPUs.
    pub fn slots(&self, spec: &JobSpec) -> Result<Vec<DeviceSlots>> {
        let (devices, workers) =
            (self.device.resolve_for(spec.config.solver().gains_from_gpu())?, self.workers.max(1));
        let request = SlotRequest {
            devices: &devices,
            auto: self.device == DeviceChoice::Auto,
            cpu_slots: workers,
            gpu_slots: SLOTS_PER_GPU.min(workers),
            batch: self.batch,
        };
        Ok(request.open(&Nvidia))
    }
}

/// Runs a job to its end on this machine, or until `stop` is set.
pub fn run(spec: &JobSpec, resources: Resources, stop: &AtomicBool) -> Result<Summary> {
    run_observed(spec, resources, Policy::local(), stop, &mut |_| {})
}

/// Like [`run`], and shows `observer` the tracker, with its one job, several times a second.
pub fn run_observed(
    spec: &JobSpec,
    resources: Resources,
    policy: Policy,
    stop: &AtomicBool,
    observer: &mut dyn FnMut(&StatusTracker),
) -> Result<Summary> {
    let devices: Vec<_> = resources.slots(spec)?.into_iter().map(Arc::new).collect();
    let policy = policy.on_one_machine(devices.iter().map(|slots| slots.group().count).sum());
    let names: Vec<_> = devices.iter().map(|slots| slots.device.to_string()).collect();
    if resources.device == DeviceChoice::Auto {
        tracing::info!("--device auto chose {}", names.join(", "));
    }
    // Where no lock can be written, the survey may yet find the job finished, or name a worse fault.
    let lock = match Lock::on_output(&spec.output, stop) {
        Err(error) if error.kind() != ErrorKind::Failed => return Err(error),
        lock => lock,
    };
    let (reports, reported) = crossbeam_channel::unbounded();
    let mut pool = Pool {
        tracker: StatusTracker::new(policy),
        clock: Clock::new(10 * TICK),
        threads: Vec::new(),
        running: HashMap::new(),
        gauges: Gauges::start(devices.clone(), Nvidia),
        devices: devices.clone(),
        lock,
    };
    pool.gauges.watch(spec);
    let io_slots = policy.blends_at_once;
    let profile = Profile {
        name: host_name(),
        devices: names,
        slots: devices.iter().map(|slots| slots.group()).collect(),
        io_slots,
        memory: Memory::now().map(|memory| memory.room),
        local: true,
    };
    pool.handle(Event::Join { worker: WORKER, profile });
    let executor = Arc::new(Executor::default());
    let solvers =
        devices.iter().flat_map(|it| vec![(it.clone(), Want::AllButBlend); it.group().count]);
    // A blend waits for the disk, which would leave a solving thread's core idle.
    let blender =
        (Arc::new(DeviceSlots::new(Device::Cpu, io_slots, SlotKind::default())), Want::Blend);
    for (slots, want) in solvers.chain(vec![blender; io_slots]) {
        let (grants, inbox) = crossbeam_channel::unbounded();
        let (ask, activity) = (pool.threads.len() as AskId, Arc::new(Activity::default()));
        pool.threads.push(Thread {
            grants,
            want,
            slots: slots.clone(),
            activity: activity.clone(),
        });
        let (executor, reports) = (executor.clone(), reports.clone());
        thread::Builder::new()
            .spawn(move || serve(ask, &executor, &slots, &activity, &inbox, &reports))
            .map_err(|cause| Error::failed(format!("cannot start so many --workers: {cause}")))?;
        pool.ask(ask);
    }
    drop((reports, executor));
    let result = pool.drive(spec, &reported, stop, observer);
    pool.stop(&reported, stop);
    result
}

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
    executor: &Executor,
    slots: &DeviceSlots,
    activity: &Activity,
    grants: &Receiver<Granted>,
    reports: &Sender<Report>,
) {
    for (batch, stops) in grants {
        let _span = batch.span("local").entered();
        let assignments = batch.assignments(slots.device, &stops, activity);
        let (results, closed) = slots.perform(&batch, || executor.perform_batch(&assignments));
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

struct Pool {
    tracker: StatusTracker,
    clock: Clock,
    /// A thread asks under its place here.
    threads: Vec<Thread>,
    /// Each lease's stop flag, and its thread's activity.
    running: HashMap<LeaseId, (Arc<AtomicBool>, Arc<Activity>)>,
    devices: Vec<Arc<DeviceSlots>>,
    gauges: Gauges,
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
            self.lock.iter().try_for_each(Lock::check)?;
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
                (Err(unlocked), Ok(TaskOutput::Surveyed(_))) => return Some(Err(unlocked.clone())),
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
        let (mut beats, mut moved) = (0, Instant::now());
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
