//! The order of one job's tasks: what is done, and what that makes possible.

use std::collections::VecDeque;

use crate::cube::Tiling;
use crate::job::{Plan, Task};
use crate::solver::Part;

/// Names a task within its job. Earlier ones are more urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Step {
    Estimate,
    Survey,
    Finish,
    /// From this strip on, as many as are ready when it is first leased.
    Blend(usize),
    Copy,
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
            Self::Blend(_) => Self::Blend(0),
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
    /// The watermark: strips before this one are in the output.
    pub blended: usize,
    /// Whether its blends share a file.
    pub one_writer: bool,
    staged: bool,
    copy: Copying,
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
    /// The blends released beyond the watermark, each beginning where the one before ends.
    blends: VecDeque<Blending>,
    finishing: bool,
}

#[derive(PartialEq)]
enum Copying {
    Due,
    Released,
    Over,
}

struct Blending {
    first: usize,
    /// Absent until it is leased.
    end: Option<usize>,
    done: bool,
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
            one_writer: plan.one_writer,
            staged: plan.staged,
            copy: if plan.copies { Copying::Due } else { Copying::Over },
            later_rounds: plan.rounds.clone().into_iter(),
            round: Vec::new(),
            unlearned: 0,
            solved,
            solved_strips: settled,
            admitted: settled,
            readable: Vec::new(),
            blends: VecDeque::new(),
            finishing: false,
        }
    }

    pub fn is_learning(&self) -> bool {
        self.unlearned > 0
    }

    /// The part that a learn of the current round is of.
    pub fn part(&self, place: usize) -> Part {
        self.round[place]
    }

    pub fn has_admitted_all(&self) -> bool {
        self.admitted == self.tiling.strips()
    }

    /// The steps that have become possible, with up to `window` strips beyond the blended ones.
    pub fn release(&mut self, window: usize, blends_at_once: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        if self.copy == Copying::Due {
            self.copy = Copying::Released;
            steps.push(Step::Copy);
        }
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
        let next = self.blends.back().map_or(Some(self.blended), |last| last.end);
        let has_room = self.copy == Copying::Over
            && self.blends.iter().filter(|blend| !blend.done).count() < blends_at_once;
        if let Some(first) = next.filter(|&first| has_room && first < self.blendable()) {
            self.blends.push_back(Blending { first, end: None, done: false });
            steps.push(Step::Blend(first));
        }
        if !self.finishing && self.blended.min(self.solved_strips) == self.tiling.strips() {
            self.finishing = true;
            steps.push(Step::Finish);
        }
        steps
    }

    /// To be called when a step is leased.
    pub fn task(&mut self, step: Step, strips_per_blend: usize) -> Task {
        match step {
            Step::Estimate => Task::Estimate,
            Step::Survey => Task::Survey,
            Step::Finish => Task::Finish,
            Step::Blend(first) => {
                let ready = self.blendable().min(first + strips_per_blend);
                Task::Blend { strips: first..*self.blend(first).end.get_or_insert(ready) }
            }
            Step::Copy => Task::Copy,
            Step::Split(strip) => Task::Split { strip },
            Step::Learn(place) => Task::Learn(self.round[place]),
            Step::Solve(tile) => Task::Solve { tile },
        }
    }

    /// To be called once for each step that was released.
    pub fn complete(&mut self, task: &Task) {
        match task {
            Task::Estimate | Task::Survey | Task::Finish => {}
            Task::Copy => self.copy = Copying::Over,
            Task::Learn(_) => self.unlearned -= 1,
            Task::Split { strip } => self.readable.push(*strip),
            Task::Solve { tile } => self.solved[*tile] = true,
            Task::Blend { strips } => self.blend(strips.start).done = true,
        }
        while let Some(Blending { end: Some(end), .. }) =
            self.blends.pop_front_if(|blend| blend.done)
        {
            self.blended = end;
        }
    }

    fn blend(&mut self, first: usize) -> &mut Blending {
        let found = self.blends.iter_mut().find(|blend| blend.first == first);
        found.expect("a blend is kept until it is done")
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
