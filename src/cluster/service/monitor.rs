//! The dashboard and the metrics of a job that runs on this machine.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

use super::security::Guard;
use super::{http, network};
use crate::cluster::dashboard::Source;
use crate::cube::Result;
use crate::job::control::StatusTracker;
use crate::job::control::scheduler::JobId;
use crate::job::control::status::{Status, TileFigures};

/// Each refresh copies every tile's figures.
const REFRESH: Duration = Duration::from_millis(500);

/// Serves what it was last shown, until it is dropped.
pub struct Monitor {
    pub address: SocketAddr,
    latest: Arc<Latest>,
    due: Instant,
    _runtime: Runtime,
}

#[derive(Default)]
struct Latest(Mutex<(Status, Vec<TileFigures>)>);

impl Monitor {
    pub fn start(address: SocketAddr, guard: Guard) -> Result<Self> {
        guard.permit("--http", address)?;
        let (runtime, latest) = (network::runtime(1)?, Arc::new(Latest::default()));
        let (socket, address) = runtime.block_on(http::bind("--http", address))?;
        runtime.spawn(http::serve(socket, guard, latest.clone()));
        Ok(Self { address, latest, due: Instant::now(), _runtime: runtime })
    }

    /// `tracker` has one job.
    pub fn show(&mut self, tracker: &StatusTracker) {
        if Instant::now() >= self.due {
            let status = tracker.status();
            let tiles = status.jobs.iter().flat_map(|job| tracker.tiles(job.id)).collect();
            *self.latest.get() = (status, tiles);
            self.due = Instant::now() + REFRESH;
        }
    }
}

impl Latest {
    fn get(&self) -> MutexGuard<'_, (Status, Vec<TileFigures>)> {
        self.0.lock().expect("no holder panics")
    }
}

impl Source for Latest {
    fn status(&self) -> Option<Status> {
        Some(self.get().0.clone())
    }

    fn tiles(&self, _: JobId) -> Vec<TileFigures> {
        self.get().1.clone()
    }
}
