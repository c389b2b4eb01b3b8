//! The order of one job's tasks: what is done, and what that makes possible.

use crate::cube::Tiling;
use crate::job::{Plan, Task};
use crate::solver::Part;

/// Names a task within its job. Earlier ones are more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Survey,
    Finish,
    /// There is one at a time, of whatever is ready when it is leased.
    Blend,
    Split(usize),
    /// By its place in the current round.
    Learn(usize),
    Solve(usize),
}

impl Step {
    pub fn needs_io(self) -> bool {
        self < Self::Learn(0)
    }

    /// The first step of its kind.
    pub fn kind(self) -> Self {
        match self {
            Self::Split(_) => Self::Split(0),
            Self::Learn(_) => Self::Learn(0),
            Self::Solve(_) => Self::Solve(0),
            single => single,
        }
    }
}

pub struct Progress {
    pub identity: String,
    pub tiling: Tiling,
    pub blended: usize,
    staged: bool,
    later_rounds: std::vec::IntoIter<Vec<Part>>,
    round: Vec<Part>,
    /// Parts of the round that are not yet learned.
    unlearned: usize,
    solved: Vec<bool>,
    /// Strips before this one are solved throughout.
    solved_strips: usize,
    /// Strips before this one have been let in.
    admitted: usize,
    /// Strips whose tiles can be read, and have not been released.
    readable: Vec<usize>,
    /// Whether the blend or the finish is released.
    writing: bool,
}

impl Progress {
    pub fn new(plan: &Plan) -> Self {
        let blended = plan.blended.min(plan.tiling.strips());
        let mut solved = vec![false; plan.tiling.tiles()];
        // The last blended strip feeds the next blend, so a damaged tile there is solved again.
        let settled = blended.saturating_sub(1);
        for report in &plan.solved {
            if let Some(solved) = solved.get_mut(report.tile) {
                *solved = true;
            }
        }
        Self {
            identity: plan.identity.clone(),
            tiling: plan.tiling,
            blended,
            staged: plan.staged,
            later_rounds: plan.rounds.clone().into_iter(),
            round: Vec::new(),
            unlearned: 0,
            solved,
            solved_strips: settled,
            admitted: settled,
            readable: Vec::new(),
            writing: false,
        }
    }

    pub fn is_learning(&self) -> bool {
        self.unlearned > 0
    }

    /// The steps that have become possible, with up to `window` strips beyond the blended ones.
    pub fn release(&mut self, window: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        while self.admitted < self.tiling.strips().min(self.blended.saturating_add(window)) {
            if self.staged && self.unsolved(self.admitted).next().is_some() {
                steps.push(Step::Split(self.admitted));
            } else {
                self.readable.push(self.admitted);
            }
            self.admitted += 1;
        }
        while !self.is_learning()
            && let Some(round) = self.later_rounds.next()
        {
            steps.extend((0..round.len()).map(Step::Learn));
            (self.unlearned, self.round) = (round.len(), round);
        }
        if self.is_learning() {
            return steps;
        }
        for strip in std::mem::take(&mut self.readable) {
            steps.extend(self.unsolved(strip).map(Step::Solve));
        }
        while self.solved_strips < self.tiling.strips()
            && self.unsolved(self.solved_strips).next().is_none()
        {
            self.solved_strips += 1;
        }
        let all_blended = self.blended.min(self.solved_strips) == self.tiling.strips();
        if !self.writing && (all_blended || self.blendable() > self.blended) {
            self.writing = true;
            steps.push(if all_blended { Step::Finish } else { Step::Blend });
        }
        steps
    }

    pub fn task(&self, step: Step, strips_per_blend: usize) -> Task {
        match step {
            Step::Survey => Task::Survey,
            Step::Finish => Task::Finish,
            Step::Blend => Task::Blend {
                strips: self.blended..self.blendable().min(self.blended + strips_per_blend),
            },
            Step::Split(strip) => Task::Split { strip },
            Step::Learn(place) => Task::Learn(self.round[place]),
            Step::Solve(tile) => Task::Solve { tile },
        }
    }

    /// To be called once for each step that was released.
    pub fn complete(&mut self, task: &Task) {
        match task {
            Task::Survey | Task::Finish => {}
            Task::Learn(_) => self.unlearned -= 1,
            Task::Split { strip } => self.readable.push(*strip),
            Task::Solve { tile } => self.solved[*tile] = true,
            Task::Blend { strips } => (self.blended, self.writing) = (strips.end, false),
        }
    }

    /// The end of the strips whose feeding tiles are all solved.
    fn blendable(&self) -> usize {
        let all_solved = self.solved_strips == self.tiling.strips();
        self.solved_strips.saturating_sub(usize::from(!all_solved))
    }

    fn unsolved(&self, strip: usize) -> impl Iterator<Item = usize> {
        self.tiling.tiles_of(strip..strip + 1).filter(|&tile| !self.solved[tile])
    }
}
