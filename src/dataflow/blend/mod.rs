//! Blends a line's overlapping tiles into strips, in one timely dataflow on several threads.
//!
//! A tile has weight in its own strip and in the one on each side. It is loaded once, when the
//! first of those is asked for, and its shares of the other two wait in the dataflow. The timestamp
//! counts the requests, so strips may be asked for in any order, from any thread, and again after
//! a failure.

mod operators;
mod shares;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};

use crossbeam_channel::{Receiver, Sender, TryRecvError};
use timely::dataflow::InputHandleVec;
use timely::dataflow::operators::Input;
use timely::worker::Worker;

use crate::cube::{Error, Repair, Result, Tiling, lock};
use operators::{Note, Order, gather, scatter};

/// Shares wait for at most so many strips, since another process may be the one to blend them.
const WAITING_STRIPS: usize = 16;

/// A strip's repair, with the notes of its own tiles in their order.
type Blended<N> = Result<(Repair, Vec<N>)>;
/// Where each request's answer goes, by its timestamp.
type Answers<N> = Mutex<BTreeMap<u64, Sender<Blended<N>>>>;

/// The running blend of one line. Its threads end when it is dropped.
pub struct Blend<N> {
    tiling: Tiling,
    requests: Mutex<Requests>,
    answers: Arc<Answers<N>>,
    /// The dataflow's first thread, which takes the requests and sleeps between them.
    feeder: Thread,
}

struct Requests {
    /// Absent once the blend is being dropped.
    queue: Option<Sender<Vec<Order>>>,
    count: u64,
    /// For each strip, the rows of tiles whose shares wait for it.
    waiting: BTreeMap<usize, BTreeSet<usize>>,
    asked: Vec<bool>,
}

impl<N: Note> Blend<N> {
    /// `load` gives a tile's repair, and a note that comes back with the tile's strip.
    pub fn start(
        tiling: Tiling,
        threads: usize,
        load: impl Fn(usize) -> Result<(Repair, N)> + Send + Sync + 'static,
    ) -> Result<Self> {
        let load = Arc::new(load);
        let answers = Arc::<Answers<N>>::default();
        let (queue, queued) = crossbeam_channel::unbounded();
        let (started, feeder) = crossbeam_channel::bounded(1);
        let addresses = Arc::clone(&answers);
        let work = move |worker: &mut Worker| {
            let load = Arc::clone(&load);
            let addresses = Arc::clone(&addresses);
            let answer = move |request, blended| {
                if let Some(asker) = lock(&addresses).remove(&request) {
                    drop(asker.send(blended));
                }
            };
            let mut input = InputHandleVec::new();
            worker.dataflow(|scope| {
                let parts = scatter(scope.input_from(&mut input), tiling, move |tile| load(tile));
                gather(parts, tiling, answer);
            });
            if worker.index() == 0 {
                drop(started.send(thread::current()));
                feed(worker, input, &queued);
            }
        };
        let failed = |cause: String| Error::failed(format!("cannot start the blend: {cause}"));
        let workers = timely::execute(timely::Config::process(threads), work).map_err(failed)?;
        // Dropping the workers waits for them, and one may be stuck in a read.
        (thread::Builder::new().spawn(move || drop(workers)))
            .map_err(|cause| failed(cause.to_string()))?;
        let feeder = feeder.recv().map_err(|cause| failed(cause.to_string()))?;
        let asked = vec![false; tiling.strips()];
        let requests = Requests { queue: Some(queue), count: 0, waiting: BTreeMap::new(), asked };
        Ok(Self { tiling, requests: requests.into(), answers, feeder })
    }

    /// Waits for one strip. The tiles of [`Tiling::feeding`] must be ready to load.
    pub fn strip(&self, strip: usize) -> Blended<N> {
        let (asker, answer) = crossbeam_channel::bounded(1);
        {
            let mut requests = lock(&self.requests);
            lock(&self.answers).insert(requests.count, asker);
            let orders = requests.orders_for(&self.tiling, strip);
            requests.send(orders);
        }
        self.feeder.unpark();
        let blended = answer.recv().map_err(Error::failed)?;
        if blended.is_err() {
            // The same failure waits for the neighbours, but its cause may pass.
            let mut requests = lock(&self.requests);
            let orders = requests.discard_down_to(0);
            requests.send(orders);
        }
        blended
    }
}

impl<N> Drop for Blend<N> {
    fn drop(&mut self) {
        lock(&self.requests).queue = None;
        self.feeder.unpark();
    }
}

impl Requests {
    fn orders_for(&mut self, tiling: &Tiling, strip: usize) -> Vec<Order> {
        let mut orders = Vec::new();
        self.asked[strip] = false;
        for row in tiling.feeding(strip..strip + 1) {
            if self.waiting.get(&strip).is_some_and(|rows| rows.contains(&row)) {
                continue;
            }
            let mut strips: Vec<_> = tiling.feeding(row..row + 1).collect();
            strips.retain(|&fed| {
                !self.asked[fed] && self.waiting.entry(fed).or_default().insert(row)
            });
            let load = |tile| Order::Load { tile, strips: strips.clone() };
            orders.extend(tiling.tiles_of(row..row + 1).map(load));
        }
        self.asked[strip] = true;
        self.waiting.remove(&strip);
        orders.push(Order::Sum { strip });
        orders.extend(self.discard_down_to(WAITING_STRIPS));
        orders
    }

    /// The earliest strips go first, since a line is blended from its start.
    fn discard_down_to(&mut self, kept: usize) -> Vec<Order> {
        let surplus = 0..self.waiting.len().saturating_sub(kept);
        let discard = |(strip, _)| Order::Discard { strip };
        surplus.filter_map(|_| self.waiting.pop_first().map(discard)).collect()
    }

    fn send(&mut self, orders: Vec<Order>) {
        self.count += 1;
        if let Some(queue) = &self.queue {
            drop(queue.send(orders));
        }
    }
}

/// Gives each request the next timestamp, until there can be no more.
fn feed(worker: &mut Worker, mut input: InputHandleVec<u64, Order>, queued: &Receiver<Vec<Order>>) {
    loop {
        match queued.try_recv() {
            Ok(orders) => {
                orders.into_iter().for_each(|order| input.send(order));
                input.advance_to(input.time() + 1);
            }
            Err(TryRecvError::Empty) => drop(worker.step_or_park(None)),
            Err(TryRecvError::Disconnected) => return,
        }
    }
}
