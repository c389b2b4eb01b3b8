//! Sites that one Slurm node cannot stand for. Slurm's commands are scripts that note their calls.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use crate::common::{Ended, Folder, finish, wait_until};

const SUBMIT: &str = "submit a.hdr -o out.hdr --slurm";
const CAMPAIGN: &str = "out.hdr.campaign";

/// The jobs run on the cluster `far`, and `squeue` shows them only when it is asked for that.
fn site() -> Folder {
    let folder = Folder::new();
    let name = r#"for word; do case $word in --job-name=*) echo "${word#*=}|7|PENDING|None" >>queue;; esac; done"#;
    let scripts = [
        ("sbatch", format!("{name}; echo '7;far'")),
        (
            "squeue",
            "case $* in *--clusters=far*) echo 'CLUSTER: far'; cat queue;; esac; true".into(),
        ),
        ("scancel", "rm -f queue".into()),
        ("scontrol", String::new()),
    ];
    fs::create_dir(folder.path("bin")).unwrap();
    for (program, body) in scripts {
        let path = folder.path(format!("bin/{program}"));
        fs::write(&path, format!("#!/bin/sh\necho {program} \"$@\" >>calls\n{body}\n")).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
    }
    folder
}

fn with_stubs<'a>(folder: &Folder, command: &'a mut Command) -> &'a mut Command {
    command.env("PATH", format!("{}:/usr/bin:/bin", folder.path("bin").display()))
}

fn call(folder: &Folder, line: &str) -> Ended {
    finish(with_stubs(folder, &mut folder.command(line.split_whitespace())))
}

fn calls(folder: &Folder, program: &str) -> Vec<String> {
    let calls = fs::read_to_string(folder.path("calls")).unwrap_or_default();
    calls.lines().filter(|call| call.starts_with(program)).map(String::from).collect()
}

#[test]
fn a_campaign_on_another_cluster_is_found_there_and_its_state_is_kept() {
    let folder = site();
    call(&folder, &format!("{SUBMIT} --sbatch=--clusters=near,far")).succeeds();
    assert!(calls(&folder, "sbatch")[1].contains("--dependency=after:7 --clusters=far"));
    let journal = folder.path(format!("{CAMPAIGN}/state/journal"));
    fs::create_dir(journal.parent().unwrap()).unwrap();
    fs::write(&journal, "").unwrap();
    assert!(
        call(&folder, SUBMIT).succeeds().stdout.contains("running already") && journal.exists()
    );
    assert!(
        call(&folder, &format!("status --campaign {CAMPAIGN}"))
            .succeeds()
            .stdout
            .contains("pending")
    );
    call(&folder, &format!("cancel --campaign {CAMPAIGN}")).succeeds();
    assert_eq!(calls(&folder, "scancel"), ["scancel --clusters=far --quiet 7"]);
}

#[test]
fn a_site_that_refuses_arrays_and_memory_requests_gets_plain_jobs() {
    let folder = site();
    call(&folder, &format!("{SUBMIT} --workers 3 --sbatch-omit array,mem")).succeeds();
    let calls = calls(&folder, "sbatch");
    assert_eq!(calls.iter().filter(|call| call.contains("worker-%j.log")).count(), 3);
    assert!(
        calls.len() == 4
            && !calls.concat().contains("--array")
            && !calls.concat().contains("--mem")
    );
}

#[test]
fn a_coordinator_keeps_its_state_from_a_second_submit_and_requeues_itself_not_its_submitter() {
    let folder = site();
    // The script's own command would listen on every address.
    let settings = format!(
        "[slurm]\nprefix = \"sh -c 'exec swathmend coordinator --campaign {CAMPAIGN} --io-slots 0 \
         --listen 127.0.0.1:0 --http 127.0.0.1:0'\"\n"
    );
    fs::write(folder.path("site.toml"), settings).unwrap();
    call(&folder, &format!("{SUBMIT} --dry-run --config site.toml")).succeeds();
    let mut job = Command::new("/bin/bash");
    job.arg(format!("{CAMPAIGN}/coordinator.sbatch")).current_dir(folder.path("")).env_clear();
    job.envs([("SLURM_JOB_ID", "7"), ("SLURM_ARRAY_JOB_ID", "3"), ("SLURM_ARRAY_TASK_ID", "1")]);
    job.stdout(Stdio::null()).stderr(Stdio::null()).process_group(0);
    let mut job = with_stubs(&folder, &mut job).spawn().unwrap();
    wait_until("the coordinator", || {
        folder.path(format!("{CAMPAIGN}/state/address.json")).exists()
    });
    let second = call(&folder, SUBMIT);
    kill_process(Pid::from_child(&job), Signal::USR1).unwrap();
    let ended = job.wait().unwrap();
    // Its watch on the queue is asleep.
    let _ = kill_process_group(Pid::from_child(&job), Signal::KILL);
    second.is_refused(&["is in use by process"]);
    assert!(ended.success());
    assert_eq!(calls(&folder, "scontrol"), ["scontrol requeue 7"]);
}
