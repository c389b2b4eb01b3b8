//! Campaigns through a real Slurm controller and node.

use std::fs;

use crate::site::{JOB, LONG, ODD, SHORT, Site, items, poll, tiles};

const SMALL: [&str; 5] = ["--slurm", "--workers", "1", "--cpus", "1"];

/// The campaign's jobs in the queue, by their role, in one of `squeue`'s formats.
fn queued(site: &Site, campaign: &str, role: &str, format: &str) -> String {
    let description = site.text(&format!("{campaign}/campaign.json"));
    let description: serde_json::Value = serde_json::from_str(&description).unwrap();
    let name = format!("--name={}-{role}", description["name"].as_str().unwrap());
    site.tool("squeue", &["--noheader", &name, "--format", format])
}

#[track_caller]
fn await_empty_queue(site: &Site, campaign: &str) {
    let is_gone = |role| queued(site, campaign, role, "%i").is_empty();
    poll("the queue to empty", || is_gone("coordinator") && is_gone("workers"));
}

#[test]
#[ignore = "needs Slurm: run scripts/test-services"]
fn a_campaign_outlives_a_requeued_worker_and_its_coordinators_wall_time() {
    let site = Site::new();
    let (long, short) = (site.line(ODD, LONG), site.line("short", SHORT));
    let torn = site.line("torn", SHORT);
    fs::write(site.path("torn.img"), [0; 100]).unwrap();
    let campaign = format!("{ODD}/swathmend.campaign");
    let site_options = [
        "--coordinator-partition=service",
        "--prologue=set -eu; echo the prologue ran",
        "--prefix=nice -n 1",
        "--sbatch=--comment 'two words'",
    ];
    let submit = [&["submit", &long, &short, &torn, "-o", ODD], &JOB[..], &SMALL, &site_options];
    let submit = submit.concat();
    site.call(&[&submit]).succeeds();
    assert_eq!(queued(&site, &campaign, "coordinator", "%P %k"), "service two words");

    let status = || site.call(&[&["status", "--campaign", &campaign, "--json"]]);
    poll("some tiles", || tiles(&status(), "done") > 20);
    let [coordinator, worker] =
        ["coordinator", "workers"].map(|role| queued(&site, &campaign, role, "%i"));
    site.tool("scontrol", &["requeuehold", &worker]);
    poll("the worker to hand back", || queued(&site, &campaign, "workers", "%T") == "PENDING");
    let before = status();
    let done = before.json()["jobs"][0]["tiles"]["done"].as_u64().unwrap();
    assert!(tiles(&before, "done") < tiles(&before, "total"), "the line is too short");
    assert_eq!(tiles(&before, "leased"), 0);
    let limit = |time| site.tool("scontrol", &["update", &format!("JobId={coordinator}"), time]);
    limit("TimeLimit=1");
    poll("the requeue", || queued(&site, &campaign, "coordinator", "%T") == "PENDING");
    limit("TimeLimit=60");
    site.tool("scontrol", &["release", &worker]);

    let ended = site.call(&[&submit, &["--wait"]]);
    assert_eq!(ended.code, Some(1), "{}", ended.stderr);
    assert!(ended.stdout.contains("running already") && ended.stdout.contains("torn.img"));
    await_empty_queue(&site, &campaign);
    let after = status().json();
    let states: Vec<_> = items(&after["jobs"]).iter().map(|job| &job["state"]).collect();
    assert_eq!(states, ["done", "done", "failed"]);
    assert!(after["jobs"][0]["tiles"]["reused"].as_u64().unwrap() >= done);
    for log in ["coordinator", "worker-1"] {
        let log = site.text(&format!("{campaign}/logs/{log}.log"));
        assert_eq!(log.matches("the prologue ran").count(), 2, "{log}");
        assert!(!log.contains(&site.text(&format!("{campaign}/token"))));
    }
    assert!(!site.path("spoilt").exists());
    site.assert_as_run_makes_it(&long, &format!("{ODD}/{long}"));
}

#[test]
#[ignore = "needs Slurm: run scripts/test-services"]
fn a_dry_runs_scripts_can_be_submitted_by_hand_and_take_waiting_workers_with_them() {
    let site = Site::new();
    let (line, output) = (site.line("line", SHORT), format!("{ODD}.hdr"));
    site.call(&[&["submit", &line, "-o", &output, "--dry-run"], &JOB, &SMALL]).succeeds();
    let campaign = format!("{output}.campaign");
    assert_eq!(queued(&site, &campaign, "coordinator", "%i"), "");
    let script = |role| format!("{campaign}/{role}.sbatch");
    site.tool("sbatch", &["--partition=closed", &script("workers")]);
    site.tool("sbatch", &[&script("workers")]);
    site.tool("sbatch", &[&script("coordinator")]);
    await_empty_queue(&site, &campaign);
    assert!(site.path(&format!("{campaign}/logs/worker-1.log")).exists());
    site.assert_as_run_makes_it(&line, &output);
}

#[test]
#[ignore = "needs Slurm: run scripts/test-services"]
fn a_waiting_campaign_says_why_and_can_be_cancelled() {
    let site = Site::new();
    let submit = [&["submit", "line.hdr", "-o", "out.hdr"], &SMALL[..]].concat();
    site.line("line", SHORT);
    let campaign = ["--campaign", "out.hdr.campaign"];
    let only_workers_fail = ["--partition=nowhere", "--coordinator-partition=closed"];
    site.call(&[&submit, &only_workers_fail]).is_refused(&["sbatch", "nowhere"]);
    await_empty_queue(&site, campaign[1]);

    site.call(&[&submit, &["--partition=closed"]]).succeeds();
    let status = || site.call(&[&["status"], &campaign]);
    poll("Slurm's reason", || status().stdout.contains("pending (PartitionDown)"));
    site.call(&[&submit, &["--seed=1"]]).is_refused(&["still running", "cancel --campaign"]);
    site.call(&[&["cancel"], &campaign]).succeeds();
    await_empty_queue(&site, campaign[1]);
    assert_eq!(status().code, Some(1));
}

#[test]
#[ignore = "needs Slurm: run scripts/test-services"]
fn a_campaign_whose_workers_cannot_use_their_gpu_ends_and_says_so() {
    let site = Site::new();
    let line = site.line("line", SHORT);
    let options = ["--gpus=1", "--prefix=env CUDA_VISIBLE_DEVICES=", "--set=slurm.check_every=2s"];
    let ended = site.call(&[&["submit", &line, "-o", "out.hdr", "--wait"], &SMALL, &options]);
    assert_eq!(ended.code, Some(1), "{}", ended.stderr);
    assert!(ended.stderr.contains("cannot use --device cuda:0"), "{}", ended.stderr);
    await_empty_queue(&site, "out.hdr.campaign");
}
