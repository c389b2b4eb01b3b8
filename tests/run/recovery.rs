//! Jobs that are killed, starved or disturbed, and then carried on.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Stdio};

use ndarray::Array3;
use rustix::process::{Pid, Resource, Rlimit, Signal, kill_process, setrlimit};

use super::common::{Folder, finish, scene, wait_until};
use super::{damaged_line, files, layer, names, spoil};

/// Long enough that a job is far from its end when its first strips are done.
const LONG: (usize, usize, usize) = (1600, 12, 24);
const JOB: &str =
    "run line.hdr --tile 16 --workers 1 --json --set fast.gaps.steps=4 --set fast.check.pixels=200";

/// A folder with `line` and its undisturbed repair, `expected`.
fn long_line() -> Folder {
    let folder = Folder::new();
    let bad = Array3::from_shape_fn(LONG, |(line, band, sample)| {
        u8::from(line % 90 == 7 || (band, sample) == (3, 15))
    });
    folder.write("line", &spoil(&scene(LONG), &bad, f32::NAN), "");
    folder.call(&format!("{JOB} -o expected.hdr")).succeeds();
    folder
}

/// The files of the work store whose path holds `part`.
fn stored(folder: &Folder, part: &str) -> Vec<PathBuf> {
    let all = files(&folder.path("out.hdr.work")).into_iter();
    all.filter(|file| file.to_string_lossy().contains(part)).collect()
}

fn signal(child: &Child, signal: Signal) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

/// Starts the job, and pauses it once so many strips are blended.
fn pause_at(folder: &Folder, strips: usize, options: &str) -> Child {
    let call = format!("{JOB} -o out.hdr {options}");
    let mut child = folder
        .command(call.split_whitespace())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    wait_until("blended strips", || {
        assert!(child.try_wait().unwrap().is_none(), "the job ended too soon");
        stored(folder, &format!("/strips/{}", strips - 1))
            .iter()
            .any(|file| file.ends_with((strips - 1).to_string()))
    });
    signal(&child, Signal::STOP);
    child
}

fn kill_at(folder: &Folder, strips: usize, options: &str) {
    let mut child = pause_at(folder, strips, options);
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(!folder.path("out.hdr").exists() && !folder.path("out.img").exists());
}

/// Carries the job on to the undisturbed bytes, and gives the number of tiles reused.
#[track_caller]
fn carry_on(folder: &Folder) -> u64 {
    let summary = folder.call(&format!("{JOB} -o out.hdr")).succeeds().json();
    assert!(folder.bytes("out.img") == folder.bytes("expected.img"));
    assert!(layer::<u8>(folder, "out", "flags") == layer::<u8>(folder, "expected", "flags"));
    assert!(
        layer::<f32>(folder, "out", "uncertainty")
            == layer::<f32>(folder, "expected", "uncertainty")
    );
    let left: Vec<_> = names(folder).into_iter().filter(|name| name.contains("out")).collect();
    assert_eq!(left, ["out.hdr", "out.hdr.quality.zarr", "out.img"]);
    summary["tiles"]["reused"].as_u64().unwrap()
}

#[test]
fn a_job_killed_again_and_again_carries_on() {
    let folder = long_line();
    kill_at(&folder, 5, "");
    kill_at(&folder, 20, "--set work.stage_tiles=true");
    kill_at(&folder, 35, "");
    assert!(carry_on(&folder) >= 70);
}

#[test]
fn ctrl_c_stops_the_job_and_says_how_to_go_on() {
    let folder = long_line();
    let child = pause_at(&folder, 5, "");
    signal(&child, Signal::INT);
    signal(&child, Signal::CONT);
    let ended = child.wait_with_output().unwrap();
    assert_eq!(ended.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&ended.stderr).contains("same command"));
    assert!(carry_on(&folder) >= 10);
}

#[test]
fn whatever_is_damaged_in_the_work_store_is_made_again() {
    for part in ["/results/c/", "/strips/2", "/model/", "/survey"] {
        let folder = long_line();
        kill_at(&folder, 5, "");
        let victims = stored(&folder, part);
        assert!(!victims.is_empty(), "{part}");
        for file in victims {
            let mut bytes = fs::read(&file).unwrap();
            let middle = bytes.len() / 2;
            bytes.iter_mut().skip(middle).take(1).for_each(|byte| *byte ^= 0x10);
            fs::write(&file, bytes).unwrap();
        }
        carry_on(&folder);
    }
}

#[test]
fn an_unfinished_output_that_was_deleted_is_written_again() {
    let folder = long_line();
    kill_at(&folder, 5, "");
    let partial = names(&folder).into_iter().find(|name| name.ends_with("-data")).unwrap();
    fs::remove_file(folder.path(partial)).unwrap();
    carry_on(&folder);
}

#[test]
fn a_disk_that_fills_up_loses_no_finished_tile() {
    let folder = long_line();
    kill_at(&folder, 5, "");
    let mut command = folder.command(format!("{JOB} -o out.hdr").split_whitespace());
    // A limit on the size of files stands in for the disk: writes past half of the cube fail.
    let half = Some(folder.bytes("line.img").len() as u64 / 2);
    // SAFETY: `setrlimit` is one system call, and allocates nothing between fork and exec.
    unsafe {
        command.pre_exec(move || {
            Ok(setrlimit(Resource::Fsize, Rlimit { current: half, maximum: half })?)
        })
    };
    let ended = finish(&mut command);
    assert_eq!(ended.code, Some(1), "{}", ended.stderr);
    assert!(
        ended.stderr.contains("out.img") && ended.stderr.contains("too large"),
        "{}",
        ended.stderr
    );
    assert!(carry_on(&folder) >= 90);
}

#[test]
fn another_job_s_unfinished_work_is_not_mixed_in() {
    let folder = long_line();
    kill_at(&folder, 5, "--seed 9");
    folder.call(&format!("{JOB} -o out.hdr")).is_refused(&["out.hdr.work", "--overwrite"]);
    kill_at(&folder, 40, "--overwrite");
    carry_on(&folder);
}

#[test]
fn an_input_that_changes_or_vanishes_in_mid_job_ends_it() {
    for vanishes in [false, true] {
        let folder = long_line();
        let child = pause_at(&folder, 5, "");
        match vanishes {
            true => fs::remove_file(folder.path("line.img")).unwrap(),
            false => folder.write("line", &scene(LONG), ""),
        }
        signal(&child, Signal::CONT);
        let ended = child.wait_with_output().unwrap();
        let message = String::from_utf8_lossy(&ended.stderr).lines().last().unwrap().to_owned();
        assert!(
            matches!(ended.status.code(), Some(1 | 2)) && message.contains("line."),
            "{message}"
        );
        assert!(!folder.path("out.hdr").exists() && !stored(&folder, "/strips/").is_empty());
    }
}

#[test]
fn a_second_run_on_the_same_output_is_refused() {
    let folder = long_line();
    let mut first = pause_at(&folder, 1, "");
    folder.call(&format!("{JOB} -o out.hdr")).is_refused(&["out.hdr"]);
    signal(&first, Signal::CONT);
    assert!(first.wait().unwrap().success());
}

#[test]
fn on_its_own_finished_output_a_job_changes_nothing() {
    let (folder, _) = damaged_line();
    let job = "run line.hdr -o out.hdr --bad-mask mask.hdr --tile 16 --json";
    let mut first = folder.call(job).succeeds().json();
    let state = || -> Vec<_> {
        let all = files(&folder.path("")).into_iter();
        all.map(|file| (file.metadata().unwrap().modified().unwrap(), file)).collect()
    };
    let before = state();
    fs::create_dir(folder.path("out.hdr.work")).unwrap();
    let again = folder.call(&format!("{job} --workers 3 --overwrite")).succeeds().json();
    assert_eq!(first["tiles"]["reused"], 0);
    first["tiles"]["reused"] = 12.into();
    assert_eq!(again, first);
    assert!(state() == before && !folder.path("out.hdr.work").exists());
}
