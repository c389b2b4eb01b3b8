//! How long the work that is left will take.
//!
//! Time passes either with tiles being solved, or with lines only being surveyed and learned. Each
//! kind has a clock of its own, so that neither's pace is taken for the other's.

use std::time::Duration;

use super::rate::Rate;
use crate::job::control::status::{JobState, JobStatus, Tiles};

#[derive(Clone, Copy, PartialEq)]
pub enum PacePhase {
    Idle,
    Preparing,
    Solving,
}

#[derive(Default)]
pub struct Pace {
    last: Duration,
    preparing: Duration,
    solving: Duration,
    /// By the clock of solving.
    rate: Rate,
    /// How many lines have reached their solves.
    prepared: u32,
}

impl Pace {
    /// `phase` is how the time since the last call was spent.
    pub fn advance(&mut self, phase: PacePhase, now: Duration) {
        let passed = now.saturating_sub(std::mem::replace(&mut self.last, now));
        match phase {
            PacePhase::Idle => {}
            PacePhase::Preparing => self.preparing += passed,
            PacePhase::Solving => self.solving += passed,
        }
    }

    pub fn add_tiles(&mut self, tiles: u64) {
        self.rate.add(tiles, self.solving);
    }

    pub fn add_prepared_line(&mut self) {
        self.prepared += 1;
    }

    /// Unknown until a tile has been solved.
    pub fn seconds_left(&self, jobs: &[JobStatus]) -> Option<f64> {
        let count =
            |states: &[JobState]| jobs.iter().filter(|it| states.contains(&it.state)).count();
        let half_prepared = 0.5 * count(&[JobState::Surveying, JobState::Learning]) as f64;
        let each =
            self.preparing.as_secs_f64() / (f64::from(self.prepared) + half_prepared).max(1.0);
        let trainings = jobs.iter().flat_map(|job| &job.learning).filter_map(|it| it.seconds_left);
        let under_way = trainings.fold(each * half_prepared, f64::max);
        let preparing = under_way + each * count(&[JobState::Queued]) as f64;
        let per_second = self.rate.per_second(self.solving);
        let seconds = preparing + tiles_left(jobs) / per_second;
        (per_second > 0.0 && seconds > 0.0).then_some(seconds)
    }
}

/// Lines that are not yet surveyed are taken to be of the others' mean size.
fn tiles_left(jobs: &[JobStatus]) -> f64 {
    let sizes = jobs.iter().map(|job| job.tiles.total).filter(|&total| total > 0);
    let mean = sizes.clone().sum::<u64>() as f64 / sizes.count().max(1) as f64;
    let left = |Tiles { total, done, .. }| if total == 0 { mean } else { (total - done) as f64 };
    jobs.iter().filter(|job| !job.state.has_ended()).map(|job| left(job.tiles)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_queued_line_adds_its_learning_as_well_as_its_tiles() {
        let mut pace = Pace::default();
        pace.advance(PacePhase::Idle, Duration::from_secs(1000));
        pace.advance(PacePhase::Preparing, Duration::from_secs(1120));
        pace.add_prepared_line();
        pace.add_tiles(0);
        pace.advance(PacePhase::Solving, Duration::from_secs(1130));
        pace.add_tiles(50);
        let tiles = Tiles { total: 100, done: 50, ..Tiles::default() };
        let mut jobs = vec![JobStatus { state: JobState::Solving, tiles, ..JobStatus::default() }];
        assert_eq!(pace.seconds_left(&jobs), Some(10.0));
        jobs.extend(vec![JobStatus::default(); 3]);
        assert_eq!(pace.seconds_left(&jobs), Some(10.0 + 3.0 * (120.0 + 20.0)));
    }
}
