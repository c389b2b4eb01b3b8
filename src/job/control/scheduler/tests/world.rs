//! A work store in miniature, which knows by itself what each task needs.

use std::collections::BTreeSet;

use crate::cube::{Error, ErrorKind, Result, Shape, Tiling};
use crate::job::{Needs, Plan, Task, TaskOutput, TileReport};
use crate::solver::Part;

#[derive(Clone)]
pub struct Line {
    pub tiling: Tiling,
    /// Learns that a survey asks for, by round, until a tile has been solved.
    pub rounds: Vec<usize>,
    pub part: Part,
    pub needs: Needs,
    /// A tile that fails every time.
    pub poison: Option<usize>,
    pub copies: bool,
    pub one_writer: bool,
    learns: usize,
    split: BTreeSet<usize>,
    solved: BTreeSet<usize>,
    damaged: BTreeSet<usize>,
    recorded: BTreeSet<usize>,
    pub finished: bool,
}

impl Line {
    pub fn new(strips: usize, across: usize) -> Self {
        let shape = Shape { lines: 8 * strips, samples: 8 * across, bands: 1 };
        Self {
            tiling: Tiling { shape, pitch: 8, overlap: 2 },
            rounds: Vec::new(),
            part: Part::Subspace,
            needs: Needs::default(),
            poison: None,
            copies: false,
            one_writer: true,
            learns: 0,
            split: BTreeSet::new(),
            solved: BTreeSet::new(),
            damaged: BTreeSet::new(),
            recorded: BTreeSet::new(),
            finished: false,
        }
    }

    /// Damages a result that a blend has yet to read.
    pub fn damage(&mut self, tile: usize) {
        if self.solved.contains(&tile) && self.is_still_needed(tile) {
            self.damaged.insert(tile);
        }
    }

    /// Panics if the task has come before its time.
    pub fn check_order(&self, task: &Task) {
        let learned = self.learns >= self.rounds.iter().sum();
        let possible = match task {
            Task::Estimate | Task::Survey | Task::Learn(_) | Task::Copy => true,
            Task::Split { strip } => *strip < self.tiling.strips(),
            Task::Solve { tile } => learned && self.split.contains(&self.tiling.strip_of(*tile)),
            Task::Blend { strips } => {
                let mut fed = self.tiling.tiles_of(self.tiling.feeding(strips.clone()));
                let solved = fed.all(|tile| self.solved.contains(&tile));
                solved && !strips.is_empty()
            }
            Task::Finish => self.watermark() == self.tiling.strips(),
        };
        assert!(possible, "{task:?} came too soon");
    }

    pub fn perform(&mut self, task: &Task) -> Result<TaskOutput> {
        match task {
            Task::Estimate => return Ok(TaskOutput::Estimated(self.needs.clone())),
            Task::Survey if !self.finished => return Ok(TaskOutput::Surveyed(self.plan().into())),
            Task::Survey | Task::Finish => {
                self.finished = true;
                return Ok(TaskOutput::Finished(Box::default()));
            }
            Task::Learn(_) => self.learns += 1,
            Task::Split { strip } => drop(self.split.insert(*strip)),
            Task::Solve { tile } if self.poison == Some(*tile) => {
                return Err(Error::failed("poison"));
            }
            Task::Solve { tile } => {
                self.solved.insert(*tile);
                self.damaged.remove(tile);
                return Ok(TaskOutput::Solved(report(*tile)));
            }
            Task::Blend { strips } if strips.end > self.watermark() => {
                let fed = self.tiling.tiles_of(self.tiling.feeding(strips.clone()));
                if self.damaged.range(fed).next().is_some() {
                    return Err(Error::new(ErrorKind::Stale, "a result is damaged"));
                }
                self.recorded.extend(strips.clone());
            }
            Task::Blend { .. } | Task::Copy => {}
        }
        Ok(TaskOutput::Done)
    }

    fn is_still_needed(&self, tile: usize) -> bool {
        let left = self.watermark()..self.tiling.strips();
        !left.is_empty() && self.tiling.feeding(left).contains(&self.tiling.strip_of(tile))
    }

    fn watermark(&self) -> usize {
        (0..).take_while(|strip| self.recorded.contains(strip)).count()
    }

    fn plan(&self) -> Plan {
        let rounds: Vec<_> = self.rounds.iter().filter(|_| self.solved.is_empty()).collect();
        // A tile that no blend will read again is known from its strip's record.
        let counts = |&tile: &usize| !(self.damaged.contains(&tile) && self.is_still_needed(tile));
        Plan {
            identity: "identity".into(),
            tiling: self.tiling,
            rounds: rounds.iter().map(|&&parts| vec![self.part; parts]).collect(),
            staged: true,
            copies: self.copies && !rounds.is_empty(),
            one_writer: self.one_writer,
            blended: self.watermark(),
            solved: self.solved.iter().copied().filter(counts).map(report).collect(),
            warnings: Vec::new(),
        }
    }
}

fn report(tile: usize) -> TileReport {
    TileReport { tile, ..TileReport::default() }
}
