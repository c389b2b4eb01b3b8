//! Live figures by job and by worker: a differential dataflow over each tile's current state.
//!
//! Every change of a tile retracts its last state, so a retried or repeated tile counts once.
//! The dataflow has a thread of its own, which sleeps on a channel between changes.

mod figures;
mod ledger;
mod measures;
mod sums;

use std::collections::BTreeMap;

use crossbeam_channel::Sender;
pub use figures::{Figures, Quantiles, Solves};
use ledger::Ledger;
pub use measures::{Scope, Solve, TileFigures, TileState};

/// Changes that may wait for the dataflow before their sender does.
const BACKLOG: usize = 4096;

type Change = Box<dyn FnOnce(&mut Ledger) + Send>;

/// A handle on the dataflow, whose thread ends when this is dropped.
pub struct Statistics(Sender<Change>);

impl Statistics {
    pub fn start() -> Self {
        let (changes, inbox) = crossbeam_channel::bounded::<Change>(BACKLOG);
        std::thread::spawn(move || {
            let mut ledger = Ledger::new();
            inbox.into_iter().for_each(|change| change(&mut ledger));
        });
        Self(changes)
    }

    /// Gives a job this many tiles, of which those in `solved` are done and the rest queued.
    pub fn plan(&self, job: u64, tiles: usize, solved: BTreeMap<usize, Solve>) {
        self.tell(move |ledger| ledger.plan(job, tiles, solved));
    }

    pub fn set(&self, job: u64, tile: usize, state: TileState, worker: Option<u64>) {
        self.tell(move |ledger| ledger.set(job, tile, state, worker));
    }

    /// Retracts a job's tiles and gives its last figures. Workers keep the credit for them.
    pub fn retire(&self, job: u64) -> Figures {
        self.ask(move |ledger| ledger.retire(job))
    }

    pub fn forget_worker(&self, worker: u64) {
        self.tell(move |ledger| ledger.forget_worker(worker));
    }

    /// The figures after every change so far.
    pub fn figures(&self) -> BTreeMap<Scope, Figures> {
        self.ask(Ledger::figures)
    }

    pub fn tiles(&self, job: u64) -> Vec<TileFigures> {
        self.ask(move |ledger| ledger.tiles(job))
    }

    /// Figures decide nothing, so a job goes on without them if their thread has died.
    fn tell(&self, change: impl FnOnce(&mut Ledger) + Send + 'static) {
        drop(self.0.send(Box::new(change)));
    }

    fn ask<T: Default + Send + 'static>(
        &self,
        question: impl FnOnce(&mut Ledger) -> T + Send + 'static,
    ) -> T {
        let (answer, answered) = crossbeam_channel::bounded(1);
        self.tell(move |ledger| drop(answer.send(question(ledger))));
        answered.recv().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests;
