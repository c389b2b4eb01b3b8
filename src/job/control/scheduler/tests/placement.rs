//! Which worker may blend, and when tiles are not staged.

use std::sync::Arc;

use super::script::{OWN, Script};
use super::world::Line;
use super::{profile, spec};
use crate::job::Task;
use crate::job::control::scheduler::*;

#[test]
fn blends_of_one_file_run_together_only_on_one_worker() {
    for one_writer in [true, false] {
        let mut line = Line::new(100, 2);
        line.one_writer = one_writer;
        let mut script = Script::new(line, 1);
        script.handle(Event::Join { worker: 2, profile: profile(0, 1) });
        script.work(1, Want::Compute);
        assert_eq!(*script.take(OWN, Want::Io).unwrap().task(), Task::Blend { strips: 0..4 });
        let elsewhere = script.take(2, Want::Io);
        assert_eq!(elsewhere.is_none(), one_writer);
        let second = elsewhere.or_else(|| script.take(OWN, Want::Io)).unwrap();
        assert_eq!(*second.task(), Task::Blend { strips: 4..8 });
    }
}

#[test]
fn a_copy_runs_beside_the_learning_and_holds_back_only_the_blends() {
    let (mut script, mut line) = (Script::idle(1, 1), Line::new(3, 1));
    (line.rounds, line.copies) = (vec![1], true);
    script.submit(1, line, 0);
    let copy = std::iter::from_fn(|| {
        let batch = script.take(OWN, Want::Io)?;
        (*batch.task() != Task::Copy).then(|| script.complete(OWN, &batch));
        Some(batch)
    });
    let copy = copy.filter(|batch| *batch.task() == Task::Copy).last().unwrap();
    assert_eq!(script.work(1, Want::Compute), 1 + 3);
    assert!(script.take(OWN, Want::Io).is_none());
    script.complete(OWN, &copy);
    assert_eq!(script.finish(1), "done");
}

#[test]
fn the_only_solver_keeps_a_job_until_another_joins() {
    let (mut script, mut staged) = (Script::idle(1, 0), spec());
    Arc::make_mut(&mut staged).config.work.stage_tiles = true;
    script.handle(Event::Join { worker: 1, profile: profile(1, 1) });
    script.submit_as(1, Line::new(20, 1), staged, 0);
    assert_eq!(script.work(OWN, Want::Io), 0);
    script.work(1, Want::Io);
    let solve = script.take(1, Want::Compute).unwrap();
    assert!(!solve.spec.config.work.stage_tiles);
    script.complete(1, &solve);

    script.handle(Event::Join { worker: 2, profile: profile(1, 0) });
    assert!(script.take(2, Want::Compute).is_none());
    script.pass(1);
    let survey = script.take(OWN, Want::Io).unwrap();
    assert!(*survey.task() == Task::Survey && survey.spec.config.work.stage_tiles);
    script.complete(OWN, &survey);
    assert_eq!(script.finish(2), "done");
    assert_eq!(script.solved_by().len(), 20);
}
