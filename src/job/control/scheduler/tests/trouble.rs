//! Passing failures, hung reads, jobs that do not fit, and an operator's steering.

use super::profile;
use super::script::{OWN, Script};
use super::world::Line;
use crate::cube::Error;
use crate::job::control::scheduler::*;
use crate::job::control::status::{JobState, StallReason};
use crate::job::needs::{Disk, DiskNeed};
use crate::job::{Pulse, Task};

fn campaign(lines: JobId, active_jobs: usize) -> Script {
    let mut script = Script::idle(active_jobs, 1);
    (1..=lines).for_each(|job| script.submit(job, Line::new(2, 1), 0));
    script
}

/// Works for some seconds, in which the I/O of the jobs that are `away` fails.
fn run(script: &mut Script, seconds: u64, away: impl Fn(JobId) -> bool) {
    for _ in 0..seconds {
        while let Some(batch) = script.take(OWN, Want::Io) {
            match away(batch.job) {
                true => script.report(OWN, &batch, Err(Error::refused("it is away").transient())),
                false => script.complete(OWN, &batch),
            }
        }
        script.work(1, Want::Compute);
        script.pass(1);
    }
}

fn count(script: &Script, state: JobState) -> usize {
    script.tracker.status().jobs.iter().filter(|job| job.state == state).count()
}

fn stall(script: &Script) -> Option<StallReason> {
    script.tracker.status().stalled.map(|stall| stall.reason)
}

#[test]
fn a_failure_that_every_line_shares_pauses_the_queue_until_it_passes() {
    let mut script = campaign(30, 4);
    run(&mut script, 3 * 3600, |_| true);
    assert_eq!(
        (count(&script, JobState::Failed), stall(&script)),
        (0, Some(StallReason::SharedFailure))
    );
    assert!(count(&script, JobState::Queued) >= 14, "only a few trials are let through");
    run(&mut script, 200, |_| false);
    assert_eq!((count(&script, JobState::Done), stall(&script)), (30, None));
}

#[test]
fn lines_whose_folder_stays_away_hold_up_no_other_and_fail_after_the_stated_time() {
    let mut script = campaign(12, 4);
    run(&mut script, 590, |job| job <= 5);
    assert_eq!((count(&script, JobState::Done), count(&script, JobState::Failed)), (7, 0));
    assert_eq!(stall(&script), Some(StallReason::HeldUp));
    run(&mut script, 80, |job| job <= 5);
    assert_eq!(count(&script, JobState::Failed), 5);
    assert_eq!(script.ending().unwrap(), "opening the input kept failing for 10m01s: it is away");
}

#[test]
fn a_read_that_hangs_gives_up_its_place_and_then_its_lease() {
    let mut script = campaign(2, 1);
    let mut hung = script.take(OWN, Want::Io);
    while script.ending().is_none() && script.seconds < 3600 {
        script.renew(OWN, hung.as_ref(), Pulse::default());
        match script.take(OWN, Want::Io) {
            Some(batch) if batch.job == 1 => hung = Some(batch),
            other => other.iter().for_each(|batch| script.complete(OWN, batch)),
        }
        script.work(1, Want::Compute);
        script.pass(1);
        assert!(script.ending_of(2).is_some() || script.seconds < 25);
    }
    assert!(
        script.ending().unwrap().contains("has not returned after 5m01s"),
        "{:?}",
        script.ending()
    );
    assert_eq!(script.seconds / 60, 15);
}

#[test]
fn a_line_too_large_for_every_worker_fails_alone_and_one_too_large_for_some_goes_to_the_rest() {
    let mut script = Script::idle(1, 0);
    for (worker, memory) in [(1, 1 << 30), (2, 4 << 30)] {
        script.handle(Event::Join {
            worker,
            profile: Profile { memory: Some(memory), ..profile(2, 0) },
        });
    }
    for (job, solve) in [(1, 5 << 30), (2, 3 << 30)] {
        let mut line = Line::new(1, 2);
        line.needs.memory.solve = solve;
        script.submit(job, line, 0);
    }
    run(&mut script, 3, |_| false);
    assert!(script.solved_by().is_empty());
    let first = script.take(2, Want::Compute).unwrap();
    assert!(first.job == 2 && script.take(2, Want::Compute).is_none(), "two do not fit at once");
    script.complete(2, &first);
    for _ in 0..60 {
        script.work(2, Want::Compute);
        run(&mut script, 1, |_| false);
    }
    let expected =
        "not enough memory: the line needs about 5.00 GiB in one process, and 4.00 GiB can be had";
    assert_eq!([1, 2].map(|job| script.ending_of(job).unwrap()), [expected, "done"]);
}

#[test]
fn lines_wait_for_each_other_s_scratch_space_and_those_that_never_fit_say_so() {
    let mut script = Script::idle(4, 1);
    (1..=5).for_each(|job| script.submit(job, Line::new(2, 1), 0));
    for _ in 0..200 {
        let free_bytes = 50 - 12 * count(&script, JobState::Done) as u64;
        let disk = Disk { mount: "/night".into(), free_bytes };
        let need = DiskNeed { disk, output: 12, scratch: 14, partly_there: false };
        script.lines.values_mut().for_each(|line| line.needs.disks = vec![need.clone()]);
        script.take(OWN, Want::Io).iter().for_each(|batch| script.complete(OWN, batch));
        script.work(1, Want::Compute);
        script.pass(1);
        let jobs = script.tracker.status().jobs;
        assert!(
            jobs.iter().filter(|job| job.tiling.is_some() && !job.state.has_ended()).count() <= 1
        );
    }
    assert_eq!((count(&script, JobState::Done), count(&script, JobState::Failed)), (3, 2));
    assert_eq!(
        script.ending_of(5).unwrap(),
        "not enough space in /night: it needs 26 B and 14 B are free"
    );
}

#[test]
fn a_paused_queue_hands_out_nothing_and_then_goes_by_priority() {
    let mut script = Script::idle(1, 1);
    script.handle(Event::Pause);
    for (job, priority) in [(1, 0), (2, -1), (3, 5), (4, 0), (2, 9)] {
        script.submit(job, Line::new(1, 1), priority);
    }
    assert!(script.pass(100).is_none() && script.take(OWN, Want::Io).is_none());
    script.handle(Event::Resume);
    run(&mut script, 20, |_| false);
    let surveyed = script.log.iter().filter_map(|action| match action {
        Action::Grant { batch, .. } if *batch.task() == Task::Survey => Some(batch.job),
        _ => None,
    });
    assert_eq!(surveyed.collect::<Vec<_>>(), [2, 3, 1, 4]);
}

#[test]
fn without_workers_the_status_says_stalled_and_promises_no_end() {
    let mut script = Script::new(Line::new(9, 1), 1);
    let batch = script.take(1, Want::Compute).unwrap();
    script.pass(1);
    script.complete(1, &batch);
    assert!(stall(&script).is_none() && script.tracker.status().seconds_left.is_some());
    script.pass(31);
    let status = script.tracker.status();
    assert_eq!(
        (stall(&script), status.seconds_left, status.jobs[0].seconds_left),
        (Some(StallReason::NoWorkers), None, None)
    );
}
