//! `swathmend submit`.

use std::collections::HashMap;

use super::options::lines::{Lines, Typed};
use super::options::{Credentials, JobOptions};
use super::python::trace_progress;
use super::status::{from_json, table};
use super::{console, learn};
use crate::cluster::hooks::Hooks;
use crate::cluster::launch;
use crate::cluster::service::Client;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::control::Resources;
use crate::job::control::status::{JobState, JobStatus};
use crate::job::learn::SharedModel;
use crate::job::{Depth, JobSpec, LineCheck, check_claims, check_lines, pin_models};
use crate::report;
use crate::threads::cores;

/// Queue lines on a coordinator, or start a campaign for them on Slurm or Kubernetes
#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("place").args(["coordinator", "slurm", "kubernetes"])))]
pub struct Args {
    #[command(flatten)]
    lines: Lines,
    /// Lines with a higher number go first. Submitting a queued line again changes its priority
    #[arg(long, value_name = "N", default_value = "0", allow_negative_numbers = true)]
    priority: i32,
    /// Wait for the end, through restarts of the coordinator, and exit 1 if a line failed
    #[arg(long)]
    wait: bool,
    /// At the end, write a page for each line and an index of them all, as `report` does
    #[arg(long, requires = "wait", conflicts_with_all = ["slurm", "kubernetes"])]
    report: bool,
    /// First learn one model from the lines, here, as shared.model among the outputs. Then give it
    /// to every line
    #[arg(long, conflicts_with_all = ["model", "kubernetes"])]
    shared_model: bool,
    /// A standing coordinator's address, as in http://127.0.0.1:7420 [default: $SWATHMEND_COORDINATOR]
    #[arg(long, value_name = "URL")]
    coordinator: Option<String>,
    #[command(flatten)]
    job: Typed<JobOptions>,
    #[command(flatten)]
    hooks: Hooks,
    #[command(flatten)]
    credentials: Credentials,
    #[command(flatten)]
    launch: launch::LaunchOptions,
}

pub fn run(args: Args) -> Result<()> {
    args.launch.check()?;
    if !(args.wait || args.launch.slurm || args.hooks.arguments().is_empty()) {
        return Err(Error::refused(
            "--on-failure and --on-end need --wait or --slurm; a standing coordinator takes them when it is started",
        ));
    }
    let mut jobs = args.lines.jobs(&args.job, args.priority)?;
    // The pods' paths are not this machine's, so their coordinator looks at them.
    if !args.launch.kubernetes {
        let checks = check_lines(jobs.iter().map(|(spec, _)| spec), Depth::Headers);
        check_claims(&checks)?;
        warn_of_bad_inputs(&jobs, &checks);
        if args.shared_model {
            share_model(&args, &mut jobs, &checks)?;
        }
        let answered = jobs.iter_mut().zip(&checks).filter(|(_, check)| check.opened.is_some());
        pin_models(answered.map(|((spec, _), _)| spec));
    }
    if args.launch.is_chosen() {
        return launch(&args, jobs);
    }
    let advise = |text: &str| args.credentials.complete_advice(args.coordinator.as_deref(), text);
    let client = Client::new(args.credentials.target(args.coordinator.as_deref())?)?;
    let ids = client.submit(&jobs).map_err(|error| error.reworded(advise))?;
    let mut queued = ids.iter().zip(&jobs).map(|(job, (spec, _))| (job, spec));
    if !args.wait {
        return queued
            .try_for_each(|(job, spec)| console::print(format!("job {job}: {}", spec.output)));
    }
    queued.for_each(|(job, spec)| tracing::info!(job, "queued {}", spec.input));
    let mut reasons = HashMap::new();
    let mut ended = client.wait(&jobs, ids, &mut |job| {
        let reason = job.stalled.as_ref().map(|stall| stall.reason);
        if let Some(stall) = job.stalled.as_ref().filter(|_| reasons.get(&job.id) != Some(&reason))
        {
            tracing::warn!(job = job.id, "{} is stalled: {}", job.name, advise(&stall.message));
        }
        reasons.insert(job.id, reason);
        trace_progress(job);
        args.hooks.line_ended(job);
    })?;
    ended.iter_mut().for_each(|job| job.error = job.error.take().map(|it| it.reworded(advise)));
    let concluded = conclude(&ended, &args.hooks);
    let reported = if args.report { write_report(&jobs) } else { Ok(()) };
    concluded.and(reported)
}

fn write_report(jobs: &[(JobSpec, i32)]) -> Result<()> {
    let outputs = Vec::from_iter(jobs.iter().map(|(spec, _)| spec.output.clone()));
    let index = report::write_campaign(&outputs, None)?;
    tracing::info!("the report is {index}");
    Ok(())
}

/// The same command finds its model again, and so its lines are the same jobs.
fn share_model(args: &Args, jobs: &mut [(JobSpec, i32)], checks: &[LineCheck]) -> Result<()> {
    let lines: Vec<JobSpec> = jobs.iter().map(|(spec, _)| spec.clone()).collect();
    let Some(first) = lines.first() else { return Ok(()) };
    let model = first.output.parent().join("shared.model");
    if !args.launch.dry_run {
        if let Location::Local(folder) = model.parent() {
            // The lock names any failure.
            drop(std::fs::create_dir_all(folder));
        }
        tracing::info!("learning {model} on this machine");
        learn::learn(SharedModel {
            lines: &lines,
            checks,
            model: &model,
            overwrite: first.overwrite,
            skips_bad_lines: true,
            resources: Resources::new(cores(), Default::default()),
        })?;
    }
    jobs.iter_mut().for_each(|(spec, _)| spec.config.model = Some(model.clone()));
    Ok(())
}

/// They are queued all the same, since the workers may see what this machine does not.
fn warn_of_bad_inputs(jobs: &[(JobSpec, i32)], checks: &[LineCheck]) {
    for ((spec, _), check) in jobs.iter().zip(checks) {
        match &check.opened {
            Some(Ok(())) => {}
            Some(Err(error)) => {
                tracing::warn!("unless the cluster sees other files, this line will fail: {error}")
            }
            None => tracing::warn!("{} could not be checked in time", spec.input),
        }
    }
}

fn launch(args: &Args, jobs: Vec<(JobSpec, i32)>) -> Result<()> {
    // The coordinator takes the lines in this order, which is that of their priorities.
    let specs = jobs.into_iter().map(|(spec, _)| spec).collect();
    let submitted = launch::submit(
        &args.launch,
        &args.job.layers()?,
        specs,
        args.lines.folder()?,
        &args.hooks,
    )?;
    console::print(submitted.text)?;
    if !(args.wait && submitted.started) {
        return Ok(());
    }
    let jobs = from_json(launch::wait(&submitted.folder)?)?.jobs;
    // Under Slurm the coordinator has run them.
    let hooks = if args.launch.slurm { &Hooks::default() } else { &args.hooks };
    jobs.iter().for_each(|job| hooks.line_ended(job));
    conclude(&jobs, hooks)
}

fn conclude(jobs: &[JobStatus], hooks: &Hooks) -> Result<()> {
    hooks.campaign_ended(&jobs.iter().map(|job| job.state).collect::<Vec<_>>());
    console::print(table::outcomes(jobs))?;
    match jobs.iter().filter(|job| job.state != JobState::Done).count() {
        0 => Ok(()),
        unfinished => Err(Error::failed(format!(
            "{unfinished} of {} lines did not finish; once the cause is gone, the same command \
             carries on",
            jobs.len()
        ))),
    }
}
