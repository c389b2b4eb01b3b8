//! Ordinary trouble, with nobody watching.

use std::fs;
use std::process::Command;

use rustix::fs::{CWD, Mode, mkfifoat};

use crate::common::{Folder, PROGRAM, QUICK, finish, scene, wait_until};
use crate::site::{Coordinator, assert_as_run, copy_line, damaged_line, job, start_command};

/// The program, started by the shell after `prelude`.
fn after(folder: &Folder, wrapper: &[&str], prelude: &str, line: &str) -> Command {
    let mut command = Command::new("/usr/bin/env");
    command.args(wrapper).args(["sh", "-c", &format!("{prelude} && exec \"$0\" {line}"), PROGRAM]);
    command.current_dir(folder.path("")).env_remove("SWATHMEND_TOKEN");
    command
}

/// A Zarr line whose first chunk never answers.
fn hanging_line(folder: &Folder) {
    folder.call("convert line.hdr hung.zarr").succeeds();
    let chunk = folder.path("hung.zarr/cube/c.0.0.0");
    fs::remove_file(&chunk).unwrap();
    mkfifoat(CWD, &chunk, Mode::RWXU).unwrap();
}

#[test]
fn lines_whose_folder_is_away_are_retried_until_it_is_back() {
    let folder = damaged_line();
    copy_line(&folder, &["away/a", "away/b"]);
    let head = Coordinator::start(&folder, "--active-jobs 1");
    let _worker = head.worker("node");
    let client = head.spawn(&format!("submit in/a.hdr in/b.hdr -o fixed --wait {}", job()));
    head.awaits("task_failures_total", 2);
    fs::rename(folder.path("away"), folder.path("in")).unwrap();
    let ended = client.end().succeeds();
    assert!(ended.stderr.contains("WARN") && ended.stderr.contains("in/b.hdr"), "{}", ended.stderr);
    ["fixed/a", "fixed/b"].iter().for_each(|name| assert_as_run(&folder, name));
    let log = fs::read_to_string(head.status()["jobs"][0]["log"].as_str().unwrap()).unwrap();
    assert!(
        log.contains("opening the input failed on")
            && log.contains("done after")
            && !log.contains("b.hdr"),
        "{log}"
    );
}

#[test]
fn a_read_that_hangs_holds_up_no_other_line_and_is_called_stalled() {
    let folder = damaged_line();
    hanging_line(&folder);
    let head = Coordinator::start(&folder, "--active-jobs 1");
    let _worker = head.worker("node");
    head.call("submit hung.zarr -o hung.hdr").succeeds();
    head.call(&format!("submit line.hdr -o out.hdr --wait {}", job())).succeeds();
    assert_as_run(&folder, "out");
    let table = head.call("status").succeeds().stdout;
    assert!(table.contains("stalled") && table.contains("job 1: the survey for"), "{table}");
    assert_eq!(head.metric("stalled{reason=\"held_up\"}"), 1.0);
}

#[test]
fn a_read_that_hangs_ends_a_run() {
    let folder = damaged_line();
    hanging_line(&folder);
    let ended = folder.call("run hung.zarr -o out.hdr --io-timeout 1s");
    assert!(ended.code == Some(1) && ended.stderr.contains("the survey hangs"), "{}", ended.stderr);
}

#[test]
fn a_job_that_was_running_at_two_deaths_of_its_coordinator_is_set_aside() {
    let folder = damaged_line();
    hanging_line(&folder);
    let mut head = Coordinator::start(&folder, "");
    head.call("submit hung.zarr -o hung.hdr").succeeds();
    for _ in 0..2 {
        wait_until("the survey", || head.call("status").stdout.contains("job 1: the survey for"));
        head = head.restart("", || {});
    }
    let status = head.status();
    let message = status["jobs"][0]["error"]["message"].as_str().unwrap();
    assert!(message.contains("died twice during the survey"), "{message}");
    let advice = message.split('`').nth(1).unwrap().strip_prefix("swathmend ").unwrap();
    assert!(folder.call(advice).succeeds().stdout.contains("queued again"));
}

#[test]
fn a_line_beyond_the_memory_limit_is_refused_with_its_need() {
    let folder = Folder::new();
    folder.write("deep", &ndarray::Array3::<u8>::ones((4, 65_535, 4)), "");
    for line in ["run deep.hdr -o out.hdr", "plan deep.hdr"] {
        let ended = finish(&mut after(&folder, &[], "ulimit -v 8000000", line));
        ended.is_refused(&["not enough memory", "GiB"]);
    }
}

#[test]
fn on_a_small_disk_the_lines_that_fit_finish_and_the_rest_leave_nothing() {
    let (folder, mut cube) = (Folder::new(), scene((1024, 16, 64)));
    cube.slice_mut(ndarray::s![.., 5, 9]).fill(f32::NAN);
    folder.write("line", &cube, "");
    copy_line(&folder, &["a", "b", "c", "d", "e"]);
    fs::create_dir(folder.path("small")).unwrap();
    // Each output has nearly 5 MiB, and needs scratch space too. Only the coordinator and what it starts see the file system.
    let mount = "mount -t tmpfs -o size=20m tmpfs small";
    let line = "coordinator --listen 127.0.0.1:0 --http 127.0.0.1:0 --state state --on-end 'ls small >left'";
    let alone = ["unshare", "--user", "--map-root-user", "--mount"];
    let head =
        Coordinator::of(&folder, start_command(&folder, after(&folder, &alone, mount, line)));
    let namespaces = [
        "nsenter",
        "--user",
        "--mount",
        "--preserve-credentials",
        "--wd",
        "--target",
        &head.process.id(),
    ];
    let _worker = start_command(
        &folder,
        after(
            &folder,
            &namespaces,
            "true",
            &format!("worker --slots 1 --coordinator {}", head.url),
        ),
    );
    let settings = format!("{QUICK} --set fast.sample.pixels=4000 --set fast.check.pixels=0");
    let ended =
        head.call(&format!("submit a.hdr b.hdr c.hdr d.hdr e.hdr -o small --wait {settings}"));
    assert_eq!(ended.stdout.matches("failed: not enough space in").count(), 2, "{}", ended.stdout);
    let left = || fs::read_to_string(folder.path("left")).unwrap_or_default();
    wait_until("the listing", || !left().is_empty());
    assert!(left().matches(".img").count() == 3 && !left().contains(".work"), "{}", left());
    assert_eq!(head.metric("task_failures_total"), 2.0);
}
