//! What happens to processes overnight.

use std::fs;
use std::io::Write;

use rustix::process::Signal;

use crate::common::wait_until;
use crate::site::{Coordinator, Process, TILES, assert_as_run, damaged_line, job, start};

/// Submits the usual job, and has it surveyed and split as far as it goes with no solver.
fn queue(head: &Coordinator) -> Process {
    let client = head.spawn(&format!("submit line.hdr -o out.hdr --wait {}", job()));
    head.awaits("tiles{state=\"queued\"}", TILES);
    client
}

fn leases(head: &Coordinator, name: &str) -> u64 {
    let status = head.status();
    let mut workers = status["workers"].as_array().unwrap().iter();
    workers.rfind(|worker| worker["name"] == name).unwrap()["leases"].as_u64().unwrap()
}

/// Starts a worker, and lets it run in short slices until it is frozen with a tile in hand.
fn frozen_holder(head: &Coordinator, name: &str) -> Process {
    let worker = head.worker(name);
    wait_until("a lease", || {
        worker.signal(Signal::CONT);
        head.metric("slots");
        worker.signal(Signal::STOP);
        head.metric("tiles{state=\"leased\"}") > 0.0
    });
    worker
}

#[test]
fn a_job_outlives_a_stalled_worker_a_killed_one_and_its_coordinator() {
    let folder = damaged_line();
    // With no I/O slot here, the job moves only while the test lets `porter` run.
    let options = "--lease 3s --io-slots 0";
    let head = Coordinator::start(&folder, options);
    let porter = head.spawn("worker --slots 0 --io --name porter");
    let client = queue(&head);
    wait_until("the first splits", || (0..2).all(|_| leases(&head, "porter") == 0));
    porter.signal(Signal::STOP);
    drop(frozen_holder(&head, "killed"));
    wait_until("its lease to end", || head.metric("tiles{state=\"leased\"}") == 0.0);
    let stalled = frozen_holder(&head, "stalled");
    head.awaits("workers{state=\"lost\"}", 3);
    let before = head.metric("tiles_solved_total") as u64;
    stalled.signal(Signal::CONT);
    head.awaits("tiles_solved_total", before + 1);
    stalled.signal(Signal::STOP);
    let solved = head.metric("tiles{state=\"done\"}");

    let head = head.restart(options, || {
        let journal = fs::File::options().append(true).open(folder.path("state/journal"));
        journal.unwrap().write_all(b"0123456789abcdef {\"job\":2,\"outp").unwrap();
        client.awaits("waiting for it");
    });
    porter.signal(Signal::CONT);
    head.awaits("tiles{state=\"done\"}", solved as u64);
    stalled.signal(Signal::CONT);
    client.end().succeeds();
    assert_as_run(&folder, "out");
    let tiles = &head.status()["jobs"][0]["tiles"];
    let reused = tiles["reused"].as_u64().unwrap();
    assert!(tiles["done"] == TILES && reused >= solved as u64, "{tiles}");
    assert_eq!(head.metric("tiles_solved_total"), (TILES - reused) as f64);
    assert!(head.process.log().contains("torn end"));
}

#[test]
fn a_worker_hands_its_leases_back_on_sigterm() {
    let folder = damaged_line();
    // No lease runs out within the test, so only a hand-back lets the job end.
    let head = Coordinator::start(&folder, "--lease 1h");
    let (client, evicted) = (queue(&head), frozen_holder(&head, "node"));
    evicted.signal(Signal::TERM);
    evicted.signal(Signal::CONT);
    evicted.end().succeeds();
    assert_eq!(leases(&head, "node"), 0);

    let _returned = head.worker("node");
    client.end().succeeds();
    assert_as_run(&folder, "out");
    let status = head.status();
    let named = status["workers"].as_array().unwrap().iter().filter(|w| w["name"] == "node");
    assert_eq!(named.map(|worker| &worker["state"]).collect::<Vec<_>>(), ["left", "active"]);
    assert_eq!(status["failures"], 0);
}

#[test]
fn a_second_coordinator_on_the_same_state_is_refused() {
    let folder = damaged_line();
    let head = Coordinator::start(&folder, "");
    let second = "coordinator --listen 127.0.0.1:0 --http 127.0.0.1:0 --state state";
    folder.call(second).is_refused(&["state is in use by process"]);
    head.process.signal(Signal::TERM);
    head.process.end().succeeds();
    assert!(!folder.path("state/lock").exists());
}

#[test]
fn workers_and_clients_wait_for_a_coordinator_that_has_lost_its_state() {
    let folder = damaged_line();
    let head = Coordinator::start(&folder, "");
    let (client, url, mut early) = (queue(&head), head.url.clone(), None);
    let _head = head.restart("", || {
        fs::remove_dir_all(folder.path("state")).unwrap();
        assert_eq!(folder.call(&format!("status --coordinator {url}")).code, Some(1));
        early
            .insert(start(&folder, &format!("worker --coordinator {url}")))
            .awaits("waiting for it");
    });
    client.end().succeeds();
    assert_as_run(&folder, "out");
}
