//! The dashboard and the metrics of lines that run on this machine, one after another.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

use super::security::Guard;
use super::{http, network};
use crate::cluster::dashboard::StatusSource;
use crate::cube::{Error, Result, lock};
use crate::job::control::StatusTracker;
use crate::job::control::scheduler::JobId;
use crate::job::control::status::{JobState, JobStatus, Status, TileFigures};
use crate::job::{JobSpec, stem};

/// Each refresh copies every tile's figures.
const REFRESH: Duration = Duration::from_millis(500);
/// Longer than an open page waits between two looks.
const LINGER: Duration = Duration::from_secs(3);

/// Serves what it was last shown, until it is dropped.
pub struct Monitor {
    pub address: SocketAddr,
    latest: Arc<Latest>,
    /// The place of the line that runs.
    current: usize,
    due: Instant,
    _runtime: Runtime,
}

struct Latest(Mutex<Shown>);

#[derive(Default)]
struct Shown {
    status: Status,
    /// Those of the line that runs.
    tiles: (JobId, Vec<TileFigures>),
    last_look: Option<Instant>,
}

impl Monitor {
    pub fn start<'a>(
        address: SocketAddr,
        guard: Guard,
        lines: impl Iterator<Item = &'a JobSpec>,
    ) -> Result<Self> {
        guard.permit("--http", address)?;
        let queued = |(id, spec): (JobId, &JobSpec)| JobStatus {
            id,
            name: stem(&spec.input),
            input: spec.input.to_string(),
            output: spec.output.to_string(),
            ..JobStatus::default()
        };
        let status = Status { jobs: (1..).zip(lines).map(queued).collect(), ..Status::default() };
        let latest = Arc::new(Latest(Mutex::new(Shown { status, ..Shown::default() })));
        let runtime = network::runtime(1)?;
        let (socket, address) = runtime.block_on(http::bind("--http", address))?;
        runtime.spawn(http::serve(socket, guard, latest.clone()));
        Ok(Self { address, latest, current: 0, due: Instant::now(), _runtime: runtime })
    }

    /// `tracker` has the one job that runs.
    pub fn show(&mut self, tracker: &StatusTracker) {
        let has_ended = tracker.scheduler().jobs().next().is_none();
        if Instant::now() < self.due && !has_ended {
            return;
        }
        self.due = Instant::now() + REFRESH;
        let mut status = tracker.status();
        let Some(job) = status.jobs.pop() else { return };
        let id = self.current as JobId + 1;
        let mut shown = lock(&self.latest.0);
        shown.tiles = (id, tracker.tiles(job.id));
        status.jobs = std::mem::take(&mut shown.status.jobs);
        status.jobs[self.current] = JobStatus { id, ..job };
        status.seconds_left = seconds_left(&status.jobs, self.current);
        shown.status = status;
    }

    /// Moves on to the next line. One that failed before it could start was never shown.
    pub fn line_ended(&mut self, error: Option<&Error>) {
        let status = &mut lock(&self.latest.0).status;
        let job = &mut status.jobs[self.current];
        job.state = if error.is_some() { JobState::Failed } else { JobState::Done };
        job.error = error.cloned();
        self.current += 1;
    }

    /// Gives a page that is open the time to see the end.
    pub fn finish(self) {
        const POLL: Duration = Duration::from_millis(100);
        let ended = Instant::now();
        let is_awaited = |look: Instant| look < ended && look.elapsed() < LINGER;
        if !lock(&self.latest.0).last_look.is_some_and(is_awaited) {
            return;
        }
        while lock(&self.latest.0).last_look.is_some_and(is_awaited) {
            std::thread::sleep(POLL);
        }
        // The page that was asked for is still being made.
        std::thread::sleep(REFRESH);
    }
}

/// Later lines are taken to last as long as those so far, the one that runs included.
fn seconds_left(jobs: &[JobStatus], current: usize) -> Option<f64> {
    let worked = jobs[..current].iter().filter(|job| job.solves.tiles > 0).map(|job| job.seconds);
    let running = &jobs[current];
    let times: Vec<_> = worked.chain(running.seconds_left.map(|it| running.seconds + it)).collect();
    let mean = (!times.is_empty()).then(|| times.iter().sum::<f64>() / times.len() as f64)?;
    let own = running.seconds_left.unwrap_or((mean - running.seconds).max(0.0));
    let is_over = jobs.iter().all(|job| job.state.has_ended());
    (!is_over).then(|| own + mean * (jobs.len() - current - 1) as f64)
}

impl StatusSource for Latest {
    fn status(&self) -> Option<Status> {
        let mut shown = lock(&self.0);
        shown.last_look = Some(Instant::now());
        Some(shown.status.clone())
    }

    fn tiles(&self, job: JobId) -> Vec<TileFigures> {
        let (running, tiles) = &lock(&self.0).tiles;
        if *running == job { tiles.clone() } else { Vec::new() }
    }
}
