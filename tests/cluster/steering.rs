//! Manifests, priorities, pauses, retries, cleaning up and an operator's own commands.

use std::fs;

use crate::common::{finish, wait_until};
use crate::site::{Coordinator, TILES, assert_as_run, copy_line, damaged_line, job};

#[test]
fn a_manifest_s_rows_override_the_command_line_and_a_failed_line_stops_no_other() {
    let (folder, odd) = (damaged_line(), "$(touch spoilt)");
    copy_line(&folder, &["b"]);
    let rows = format!(
        "\u{feff}Input;Output;Denoise;Seed;Priority\r\nb.hdr;;;7;\r\n{odd}.hdr;;;;\r\nline.hdr;first.hdr;FALSE;;1\r\n"
    );
    fs::write(folder.path("night.csv"), rows).unwrap();
    let line = format!("run --manifest night.csv -o fixed --denoise --json {}", job());
    let hooks = [
        r#"--on-failure=echo "$SWATHMEND_LINE" >>told"#,
        "--on-end=echo $SWATHMEND_DONE $SWATHMEND_FAILED >>told",
    ];
    let ended = finish(folder.command(line.split_whitespace()).args(hooks));
    assert_eq!(ended.code, Some(1), "{}", ended.stderr);
    let lines = ended.json();
    assert!(
        lines[0]["denoised"] == false
            && lines[1]["denoised"] == true
            && lines[2]["error"].is_object(),
        "{lines}"
    );
    assert_as_run(&folder, "fixed/first");
    assert_eq!(fs::read_to_string(folder.path("told")).unwrap(), format!("{odd}\n2 1\n"));
    assert!(!folder.path("spoilt").exists());

    fs::write(folder.path("night.csv"), "input,method\nb.hdr,\nline.hdr,fastest\n").unwrap();
    folder.call("run --manifest night.csv -o other").is_refused(&["night.csv, row 3", "fastest"]);
}

#[test]
fn a_pause_outlasts_a_restart_and_priorities_order_what_follows() {
    let folder = damaged_line();
    copy_line(&folder, &["urgent"]);
    let head = Coordinator::start(&folder, "");
    head.call("pause").succeeds();
    head.call(&format!("submit line.hdr -o out.hdr {}", job())).succeeds();
    head.call(&format!("submit urgent.hdr -o first.hdr --priority 2 {}", job())).succeeds();
    let head = head.restart("--active-jobs 1", || {});
    assert!(
        head.call("status").stdout.contains("Paused")
            && head.metric("jobs{state=\"queued\"}") == 2.0
    );
    head.call("resume").succeeds();
    head.awaits("tiles{state=\"queued\"}", TILES);
    let jobs = &head.status()["jobs"];
    assert!(jobs[0]["state"] == "queued" && jobs[1]["tiles"]["total"] == TILES, "{jobs}");

    folder
        .call(&format!("run urgent.hdr -o first.hdr {}", job()))
        .is_refused(&["is in use by process"]);
    head.call("clean 2").is_refused(&[&format!("`swathmend cancel 2 --coordinator {}`", head.url)]);
    head.call("cancel 2").succeeds();
    wait_until("its lock to go", || !folder.path("first.hdr.lock").exists());
    assert!(head.call("clean").succeeds().stdout.contains("first.hdr"));
    let names = fs::read_dir(folder.path("")).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().starts_with("first")).count(), 0);
}

#[test]
fn a_failed_line_is_told_of_and_retried_after_a_restart() {
    let folder = damaged_line();
    let head = Coordinator::start(&folder, "--on-failure printenv>told");
    let submit = format!("submit late.hdr -o out.hdr {}", job());
    head.call(&format!("{submit} --on-end true")).is_refused(&["--wait"]);
    assert_eq!(head.call(&format!("{submit} --wait")).code, Some(1));
    wait_until("the command", || {
        fs::read_to_string(folder.path("told")).is_ok_and(|it| it.contains("SWATHMEND_LINE=late"))
    });

    let head = head.restart("", || copy_line(&folder, &["late"]));
    let _worker = head.worker("node");
    assert_eq!(head.call("retry").succeeds().stdout, "job 1 (late) is queued again\n");
    head.awaits("jobs{state=\"done\"}", 1);
    assert_as_run(&folder, "out");
}
