//! An operator's own commands, run when a line fails or a campaign ends.
//!
//! They come only from the command line of the process that runs them. Names and causes reach them
//! as variables, so that the shell never reads a user's text as code.

use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::job::control::status::{JobState, JobStatus, short_time};

/// A command that takes longer is killed, so that it cannot keep a campaign's nodes.
const TIME_LIMIT: Duration = Duration::from_secs(5 * 60);
const POLL: Duration = Duration::from_millis(20);
/// Linux starts no program with a variable of 128 KiB.
const LONGEST_VALUE: usize = 8 << 10;

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Notification")]
pub struct Hooks {
    /// A shell command to run for each line that fails. It finds SWATHMEND_JOB, SWATHMEND_LINE,
    /// SWATHMEND_INPUT, SWATHMEND_OUTPUT and SWATHMEND_ERROR among its variables
    #[arg(long, value_name = "COMMAND")]
    on_failure: Option<String>,
    /// A shell command to run when the last line has ended. It finds the counts SWATHMEND_DONE,
    /// SWATHMEND_FAILED and SWATHMEND_CANCELLED among its variables
    #[arg(long, value_name = "COMMAND")]
    on_end: Option<String>,
}

impl Hooks {
    /// The flags that give another process the same commands.
    pub fn arguments(&self) -> Vec<String> {
        let flags = [("on-failure", &self.on_failure), ("on-end", &self.on_end)];
        flags
            .iter()
            .filter_map(|(flag, command)| Some(format!("--{flag}={}", command.as_ref()?)))
            .collect()
    }

    pub fn line_ended(&self, job: &JobStatus) {
        let Some((command, error)) = self.on_failure.as_ref().zip(job.error.as_ref()) else {
            return;
        };
        let variables = [
            ("JOB", job.id.to_string()),
            ("LINE", job.name.clone()),
            ("INPUT", job.input.clone()),
            ("OUTPUT", job.output.clone()),
            ("ERROR", error.to_string()),
        ];
        run("--on-failure", command, &variables);
    }

    /// `states` has how each line ended.
    pub fn campaign_ended(&self, states: &[JobState]) {
        let count = |state| states.iter().filter(|&&it| it == state).count().to_string();
        let counts = [
            ("DONE", JobState::Done),
            ("FAILED", JobState::Failed),
            ("CANCELLED", JobState::Cancelled),
        ];
        if let Some(command) = &self.on_end {
            run("--on-end", command, &counts.map(|(name, state)| (name, count(state))));
        }
    }
}

/// A command's failure is logged, and changes nothing else.
fn run(flag: &str, script: &str, variables: &[(&str, String)]) {
    let mut command = Command::new("/bin/sh");
    // Standard output carries this program's results.
    command.args(["-c", script]).stdin(Stdio::null()).stdout(std::io::stderr()).process_group(0);
    for (name, value) in variables {
        let value: String =
            value.chars().filter(|&letter| letter != '\0').take(LONGEST_VALUE).collect();
        command.env(format!("SWATHMEND_{name}"), value);
    }
    let began = Instant::now();
    let ended = command.spawn().and_then(|mut child| {
        while child.try_wait()?.is_none() {
            if began.elapsed() > TIME_LIMIT {
                tracing::warn!(
                    "the {flag} command is killed after {}",
                    short_time(TIME_LIMIT.as_secs_f64())
                );
                kill_process_group(Pid::from_child(&child), Signal::KILL)?;
                break;
            }
            std::thread::sleep(POLL);
        }
        child.wait()
    });
    match ended {
        Ok(status) if status.success() => {}
        Ok(status) => tracing::warn!("the {flag} command ended with {status}"),
        Err(cause) => tracing::warn!("cannot run the {flag} command: {cause}"),
    }
}
