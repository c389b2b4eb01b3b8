//! Remembers each tile's last state, so that a change can retract it.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::figures::Figures;
use super::measures::{Row, Scope, Solve, TileFigures, TileState};
use super::sums::Sums;

pub struct Ledger {
    pub sums: Sums,
    jobs: HashMap<u64, Vec<Row>>,
    /// Forgotten workers that some row still names.
    forgotten: HashSet<u64>,
}

impl Ledger {
    pub fn new() -> Self {
        Self { sums: Sums::new(), jobs: HashMap::new(), forgotten: HashSet::new() }
    }

    pub fn plan(&mut self, job: u64, tiles: usize, mut solved: BTreeMap<usize, Solve>) {
        let mut earlier = self.jobs.remove(&job).unwrap_or_default().into_iter();
        let rows = (0..tiles).map(|tile| {
            let state = solved.remove(&tile).map_or(TileState::Queued, TileState::Done);
            let row = Row { job, state, worker: None };
            match (earlier.next(), &row.state) {
                // It keeps its worker and its time of writing, which the stored report lacks.
                (Some(kept @ Row { state: TileState::Done(_), .. }), TileState::Done(_)) => kept,
                (replaced, _) => {
                    replaced.into_iter().for_each(|replaced| self.withdraw(replaced));
                    self.sums.update(row.clone(), 1);
                    row
                }
            }
        });
        let rows = rows.collect();
        self.jobs.insert(job, rows);
        earlier.for_each(|row| self.withdraw(row));
    }

    pub fn set(&mut self, job: u64, tile: usize, state: TileState, worker: Option<u64>) {
        let Some(row) = self.jobs.get_mut(&job).and_then(|rows| rows.get_mut(tile)) else { return };
        let last = std::mem::replace(row, Row { job, state, worker });
        self.sums.update(row.clone(), 1);
        self.withdraw(last);
    }

    pub fn retire(&mut self, job: u64) -> Figures {
        let figures = Figures::of(self.sums.of(Scope::Job(job)));
        self.jobs.remove(&job).into_iter().flatten().for_each(|row| self.withdraw(row));
        self.drop_forgotten_workers();
        figures
    }

    pub fn forget_worker(&mut self, worker: u64) {
        self.forgotten.insert(worker);
        self.drop_forgotten_workers();
    }

    pub fn figures(&mut self) -> BTreeMap<Scope, Figures> {
        let scopes = self.sums.scopes().into_iter();
        scopes.map(|scope| (scope, Figures::of(self.sums.of(scope)))).collect()
    }

    pub fn tiles(&self, job: u64) -> Vec<TileFigures> {
        self.jobs.get(&job).into_iter().flatten().map(Row::figures).collect()
    }

    /// Retracts a row from its job. Work that was done stays to its worker's credit.
    fn withdraw(&mut self, row: Row) {
        if matches!(row.state, TileState::Done(_)) {
            let credit = row.terms().into_iter().filter(|((of, _), _)| *of != Scope::Job(row.job));
            credit.for_each(|(sum, amount)| self.sums.carry(sum, amount));
        }
        self.sums.update(row, -1);
    }

    fn drop_forgotten_workers(&mut self) {
        let named: HashSet<_> = self.jobs.values().flatten().filter_map(|row| row.worker).collect();
        for worker in self.forgotten.extract_if(|worker| !named.contains(worker)) {
            let scope = Scope::Worker(worker);
            for (measure, sum) in self.sums.of(scope) {
                self.sums.carry((scope, measure), -sum);
            }
        }
    }
}
