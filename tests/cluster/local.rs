//! `run` among other processes.

use rustix::process::Signal;

use crate::common::wait_until;
use crate::site::{TILES, assert_as_run, damaged_line, get, job, start};

#[test]
fn a_second_run_is_refused_and_a_stopped_one_carries_on() {
    let folder = damaged_line();
    let line = format!("run line.hdr -o out.hdr --http 127.0.0.1:0 --json {}", job());
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let first = start(&folder, &line);
        first.awaits("surveying");
        first.signal(Signal::STOP);
        folder.call(&line).is_refused(&["out.hdr is in use by process"]);
        first.signal(signal);
        first.signal(Signal::CONT);
        let ended = first.end();
        let explained = ended.code == Some(1) && ended.stderr.contains("same command carries on");
        assert_eq!(explained, signal != Signal::KILL, "{}", ended.stderr);
        assert_eq!(folder.path("out.hdr.lock").exists(), signal == Signal::KILL);
    }
    let last = start(&folder, &line);
    let metrics = format!("{}/metrics", last.awaits("dashboard: "));
    wait_until("metrics", || get(&metrics, None).1.contains("swathmend_job_idle_seconds{"));
    let ended = last.end().succeeds();
    assert!(
        ended.stderr.contains("--device auto chose") && ended.json()["tiles"]["total"] == TILES
    );
    assert_as_run(&folder, "out");
    assert!(!folder.path("out.hdr.lock").exists());
}

#[test]
fn a_refused_job_leaves_no_lock_and_no_folder() {
    let folder = damaged_line();
    folder.call("run absent.hdr -o out.hdr").is_refused(&["absent.hdr"]);
    folder.call("run line.hdr -o new/out.hdr").is_refused(&["does not exist"]);
    folder.call("run line.hdr -o out.hdr --device cuda:99").is_refused(&["cuda:99"]);
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 2);
}

#[test]
fn a_finished_output_needs_no_lock_and_an_unfinished_one_does() {
    let folder = damaged_line();
    let line = format!("run line.hdr -o out.hdr --json {}", job());
    // Unlike a folder's permissions, this keeps even root from writing the lock.
    let obstacle = folder.path("out.hdr.lock");
    std::fs::create_dir(&obstacle).unwrap();
    let blocked = folder.call(&line);
    assert!(
        blocked.code == Some(1) && blocked.stderr.contains("out.hdr.lock"),
        "{}",
        blocked.stderr
    );
    std::fs::remove_dir(&obstacle).unwrap();
    assert_eq!(folder.call(&format!("{line} --report -q")).succeeds().json()["tiles"]["reused"], 0);
    assert!(folder.path("out.hdr.report.html").exists());
    std::fs::create_dir(&obstacle).unwrap();
    assert_eq!(folder.call(&line).succeeds().json()["tiles"]["reused"], TILES);
}
