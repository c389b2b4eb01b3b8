//! A trial's survey and learning, each with its time.

use std::sync::{Arc, Mutex};

use super::meter::Cost;
use crate::cube::{Result, lock};
use crate::job::learn::Learning;
use crate::job::needs::MemoryNeeds;
use crate::job::runtime::{Assignment, Session};
use crate::job::stages::{self, SpaceCheck};
use crate::job::task::TaskOutput;
use crate::solver::Part;

pub struct TimedLearning {
    needs: MemoryNeeds,
    /// Absent until the survey has ended.
    timings: Mutex<Option<Timings>>,
}

#[derive(Clone)]
pub struct Timings {
    pub session: Arc<Session>,
    pub survey_seconds: f64,
    /// The seconds of each part, by round.
    pub learning: Vec<Vec<(Part, f64)>>,
}

impl TimedLearning {
    pub fn new(needs: MemoryNeeds) -> Self {
        Self { needs, timings: Mutex::default() }
    }

    pub fn timings(&self) -> Timings {
        lock(&self.timings).clone().expect("the survey comes first")
    }
}

impl Learning for TimedLearning {
    fn memory(&self) -> Result<MemoryNeeds> {
        Ok(self.needs)
    }

    fn survey(&self, assignment: &Assignment) -> Result<Vec<Vec<Part>>> {
        let (outcome, cost) = Cost::of(|| stages::survey(assignment, SpaceCheck::Unchecked))?;
        let TaskOutput::Surveyed(plan) = outcome else {
            unreachable!("a new folder holds no output")
        };
        let untimed = |round: &Vec<Part>| round.iter().map(|&part| (part, 0.0)).collect();
        *lock(&self.timings) = Some(Timings {
            session: Arc::new(Session::open(assignment.spec, &plan.identity)?),
            survey_seconds: cost.wall,
            learning: plan.rounds.iter().map(untimed).collect(),
        });
        Ok(plan.rounds)
    }

    fn learn(&self, part: Part, assignment: &Assignment) -> Result<()> {
        let (_, cost) = Cost::of(|| stages::perform(assignment, || Ok(self.timings().session)))?;
        let mut timings = lock(&self.timings);
        let parts = timings.iter_mut().flat_map(|timings| timings.learning.iter_mut().flatten());
        parts.filter(|timed| timed.0 == part).for_each(|timed| timed.1 = cost.wall);
        Ok(())
    }
}
