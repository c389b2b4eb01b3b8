//! `swathmend run`.

mod summary;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use serde_json::json;

use super::console;
use super::options::lines::{Lines, Typed};
use super::options::{GuardOptions, JobOptions, MachineOptions, Patience, socket};
use super::progress::ProgressDisplay;
use super::python::trace_progress;
use super::signals::{exit_now, stop_on_signal};
use crate::cluster::hooks::Hooks;
use crate::cluster::service::Monitor;
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::scheduler::Policy;
use crate::job::control::status::{JobState, JobStatus};
use crate::job::{Depth, JobSpec, Summary, check_claims, check_lines, control, stem};
use crate::report;

/// Repair flight lines on this machine, one after another. If it is stopped, the same command
/// carries on
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    lines: Lines,
    #[command(flatten)]
    machine: MachineOptions,
    /// Print the summary as JSON; for a folder of outputs, a list of them
    #[arg(long)]
    json: bool,
    /// At the end, write a page of what was changed to OUT.report.html
    #[arg(long)]
    report: bool,
    /// Serve the dashboard and /metrics here while the job runs, as in 127.0.0.1:7421
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    http: Option<SocketAddr>,
    #[command(flatten)]
    job: Typed<JobOptions>,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    hooks: Hooks,
    #[command(flatten)]
    guard: GuardOptions,
}

pub fn run(args: Args) -> Result<()> {
    let jobs = args.lines.jobs(&args.job, 0)?;
    let monitor = args.http.map(|address| monitor(address, &args.guard, &jobs)).transpose()?;
    let mut runner = Runner { args: &args, monitor, stop: stop_on_signal()?, states: Vec::new() };
    let result = match &jobs[..] {
        [(spec, _)] if args.lines.is_single() => runner.one(spec),
        jobs => runner.several(jobs),
    };
    if !runner.states.is_empty() {
        args.hooks.campaign_ended(&runner.states);
    }
    runner.monitor.into_iter().for_each(Monitor::finish);
    result
}

fn monitor(
    address: SocketAddr,
    options: &GuardOptions,
    jobs: &[(JobSpec, i32)],
) -> Result<Monitor> {
    let guard = options.guard()?;
    let scheme = guard.scheme();
    let monitor = Monitor::start(address, guard, jobs.iter().map(|(spec, _)| spec))?;
    tracing::info!("dashboard: {scheme}://{}", monitor.address);
    Ok(monitor)
}

struct Runner<'a> {
    args: &'a Args,
    monitor: Option<Monitor>,
    stop: Arc<AtomicBool>,
    /// How each line has ended.
    states: Vec<JobState>,
}

impl Runner<'_> {
    fn one(&mut self, spec: &JobSpec) -> Result<()> {
        let result = self.repair(spec, Policy::local());
        let summary = self.conclude(spec, result)?;
        if self.args.json { console::print_json(&summary) } else { Ok(()) }
    }

    /// A line that fails does not stop the others.
    fn several(&mut self, jobs: &[(JobSpec, i32)]) -> Result<()> {
        let checks = check_lines(jobs.iter().map(|(spec, _)| spec), Depth::Headers);
        check_claims(&checks)?;
        let failures = checks.iter().filter_map(|check| check.opened.as_ref()?.as_ref().err());
        failures.for_each(|error| tracing::warn!("{error}"));
        let mut entries = Vec::new();
        for (at, ((spec, _), check)) in jobs.iter().zip(checks).enumerate() {
            tracing::info!("line {} of {}: {}", at + 1, jobs.len(), spec.input);
            let result = check.opened.unwrap_or(Ok(())).and_then(|()| {
                if let Location::Local(output) = &spec.output {
                    // The job names any failure.
                    drop(output.parent().map(std::fs::create_dir_all));
                }
                self.repair(spec, Policy::unattended())
            });
            entries.push(match self.conclude(spec, result) {
                Ok(summary) => json!(summary),
                Err(error) if error.kind() == ErrorKind::DeviceLost => return Err(error),
                Err(error) => {
                    tracing::error!("{} failed: {error}", stem(&spec.input));
                    json!({"input": spec.input, "output": spec.output, "error": error})
                }
            });
        }
        if self.args.json {
            console::print_json(&entries)?;
        }
        match entries.iter().filter(|entry| entry.get("error").is_some()).count() {
            0 => Ok(()),
            failed => Err(Error::failed(format!(
                "{failed} of {} lines did not finish; once the cause is gone, the same command carries on",
                jobs.len()
            ))),
        }
    }

    /// Runs a job with its progress on standard error, until it ends or a signal stops it.
    fn repair(&mut self, spec: &JobSpec, policy: Policy) -> Result<Summary> {
        let resources = self.args.machine.resources();
        let policy = self.args.patience.over(policy);
        let mut progress = ProgressDisplay::new();
        let result = control::run_observed(spec, resources, policy, &self.stop, &mut |tracker| {
            for job in &tracker.status().jobs {
                progress.show(job);
                trace_progress(job);
            }
            self.monitor.iter_mut().for_each(|monitor| monitor.show(tracker));
        });
        drop(progress);
        match result {
            Err(error) if error.kind() == ErrorKind::Interrupted => exit_now(Err(error)),
            result => result,
        }
    }

    /// Tells of a line's end, and writes its report.
    fn conclude(&mut self, spec: &JobSpec, result: Result<Summary>) -> Result<Summary> {
        self.states.push(if result.is_ok() { JobState::Done } else { JobState::Failed });
        self.monitor.iter_mut().for_each(|monitor| monitor.line_ended(result.as_ref().err()));
        self.args.hooks.line_ended(&JobStatus {
            id: self.states.len() as u64,
            name: stem(&spec.input),
            input: spec.input.to_string(),
            output: spec.output.to_string(),
            error: result.as_ref().err().cloned(),
            ..JobStatus::default()
        });
        let summary = result?;
        if !self.args.json {
            console::print(summary::text(&summary))?;
        }
        if self.args.report {
            let page = report::write_beside(&spec.output)?;
            tracing::info!("the report is {page}");
        }
        Ok(summary)
    }
}
