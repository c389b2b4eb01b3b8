//! An operator's commands.

use std::fs;

use crate::site::{Coordinator, TILES, assert_as_run, damaged_line, get, job};

#[test]
fn a_campaign_finishes_every_sound_line_and_names_the_corrupt_one() {
    let folder = damaged_line();
    let (image, odd) = (folder.bytes("line.img"), "<b>$(x)\"");
    for (name, bytes) in [("cut", &image[..999]), (odd, &image[..])] {
        fs::copy(folder.path("line.hdr"), folder.path(format!("{name}.hdr"))).unwrap();
        fs::write(folder.path(format!("{name}.img")), bytes).unwrap();
    }
    let head = Coordinator::start(&folder, "--active-jobs 2");
    let _workers = [head.worker(odd), head.spawn("worker --slots 2 --io")];
    let submit = format!("submit line.hdr cut.hdr {odd}.hdr -o fixed --wait --report {}", job());
    let ended = head.call(&submit);
    assert_eq!(ended.code, Some(1), "{}", ended.stderr);
    let cause = ended.stdout.lines().find(|line| line.starts_with("cut: failed: ")).unwrap();
    assert!(cause.contains("cut.img") && cause.contains("999"), "{cause}");
    assert_as_run(&folder, "fixed/line");
    assert_as_run(&folder, &format!("fixed/{odd}"));
    let index = String::from_utf8(folder.bytes("fixed/report/index.html")).unwrap();
    assert!(index.contains("001-line_hdr.html") && index.contains("cut.hdr"), "{index}");
    assert!(!index.contains(odd) && folder.path("fixed/report/001-line_hdr.html").exists());

    let status = head.status();
    let by_worker = status["workers"].as_array().unwrap().iter().map(|w| &w["solves"]["tiles"]);
    assert_eq!(by_worker.map(|tiles| tiles.as_u64().unwrap()).sum::<u64>(), 2 * TILES);
    assert_eq!(head.metric("tiles{state=\"done\"}"), 2.0 * TILES as f64);
    assert!(!get(&format!("{}/metrics", head.http), None).1.contains(odd));
    let table = head.call("status").succeeds().stdout;
    assert!(table.contains("2 done, 1 failed") && table.contains(odd), "{table}");

    let head = head.restart("", || {});
    assert_eq!(head.status()["jobs"], status["jobs"]);
    assert_eq!(head.call(&submit).code, Some(1));
    let again = head.status()["jobs"].clone();
    assert!(
        again.as_array().unwrap().len() == 3 && again[2]["tiles"]["reused"] == TILES,
        "{again}"
    );
}

#[test]
fn a_cancelled_job_stays_cancelled_until_it_is_submitted_again() {
    let folder = damaged_line();
    let head = Coordinator::start(&folder, "");
    let submit = format!("submit line.hdr -o out.hdr --wait {}", job());
    let client = head.spawn(&submit);
    head.awaits("tiles{state=\"queued\"}", TILES);
    head.call("cancel 7").is_refused(&["no job \"7\""]);
    head.call("cancel line").succeeds();
    assert!(head.call("cancel out.hdr").succeeds().stdout.contains("has ended already"));
    let ended = client.end();
    assert!(ended.code == Some(1) && ended.stdout.contains("cancelled"), "{}", ended.stdout);

    let head = head.restart("", || {});
    assert_eq!(head.status()["jobs"][0]["state"], "cancelled");
    let (leaving, client) = (head.worker("leaving"), head.spawn(&submit));
    head.awaits("tiles_solved_total", 1);
    head.call("drain nobody").is_refused(&["no worker \"nobody\""]);
    head.call("drain leaving").succeeds();
    leaving.end().succeeds();
    let _staying = head.worker("staying");
    client.end().succeeds();
    assert_as_run(&folder, "out");
    assert_eq!((head.metric("task_failures_total"), head.metric("workers_lost_total")), (0.0, 0.0));
}

#[test]
fn status_is_watched_a_line_at_a_time() {
    let folder = damaged_line();
    let head = Coordinator::start(&folder, "--io-slots 0");
    let line = format!("status --watch --json --coordinator {}", head.url);
    let mut command = folder.command(line.split(' '));
    let mut watcher = command.stdout(std::process::Stdio::piped()).spawn().unwrap();
    let lines = std::io::BufRead::lines(std::io::BufReader::new(watcher.stdout.take().unwrap()));
    let mut seen = lines.map(|line| line.unwrap().parse::<serde_json::Value>().unwrap());
    assert_eq!(seen.next().unwrap()["jobs"], serde_json::json!([]));
    head.call("submit line.hdr -o out.hdr").succeeds();
    assert!(seen.any(|status| status["jobs"][0]["name"] == "line"));
    drop(head);
    assert!(seen.any(|status| status["waiting"].is_string()));
    drop(seen);
    assert!(watcher.wait().unwrap().success());
}

#[test]
fn impossible_options_are_refused() {
    let folder = damaged_line();
    for (line, words) in [
        ("status", "--coordinator"),
        ("status --coordinator ftp://127.0.0.1:1", "expected http://HOST:PORT"),
        ("worker --coordinator 127.0.0.1:1 --slots 0", "--io"),
        ("worker --coordinator 127.0.0.1:1 --device cuda:99", "cannot use --device cuda:99"),
        ("coordinator --state state --lease 30", "as in 30s"),
        ("submit line.hdr line.img -o fixed --coordinator 127.0.0.1:1", "both be written"),
    ] {
        folder.call(line).is_refused(&[words]);
    }
}
