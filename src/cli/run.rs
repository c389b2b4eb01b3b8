//! `swathmend run`.

mod progress;
mod summary;

use std::net::SocketAddr;

use super::console;
use super::options::{GuardOptions, JobOptions, MachineOptions, socket};
use super::signals::{exit_now, stop_on_signal};
use crate::cluster::service::Monitor;
use crate::cube::{ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::{self, Resources};
use crate::job::{JobSpec, Summary};
use crate::report;

/// Repair a flight line on this machine. If it is stopped, the same command carries on
#[derive(clap::Args)]
pub struct Args {
    /// The line to repair
    input: Location,
    /// Where to write it; the suffix picks the format: .hdr, .tif, .zarr or .npy
    #[arg(long, short, value_name = "OUT")]
    output: Location,
    #[command(flatten)]
    machine: MachineOptions,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    /// At the end, write a page of what was changed to OUT.report.html
    #[arg(long)]
    report: bool,
    /// Serve the dashboard and /metrics here while the job runs, as in 127.0.0.1:7421
    #[arg(long, value_name = "ADDR", value_parser = socket)]
    http: Option<SocketAddr>,
    #[command(flatten)]
    job: JobOptions,
    #[command(flatten)]
    guard: GuardOptions,
}

pub fn run(args: Args) -> Result<()> {
    let config = args.job.layers()?.config()?;
    let spec = JobSpec::new(&args.input, &args.output, &config, args.job.overwrite)?;
    let mut monitor = args.http.map(|address| monitor(address, &args.guard)).transpose()?;
    let summary = repair(&spec, args.machine.resources(), monitor.as_mut())?;
    if args.json {
        console::print_json(&summary)
    } else {
        console::print(summary::text(&summary))
    }?;
    if args.report {
        let page = report::write_beside(&spec.output)?;
        tracing::info!("the report is {page}");
    }
    Ok(())
}

fn monitor(address: SocketAddr, options: &GuardOptions) -> Result<Monitor> {
    let guard = options.guard()?;
    let scheme = guard.scheme();
    let monitor = Monitor::start(address, guard)?;
    tracing::info!("dashboard: {scheme}://{}", monitor.address);
    Ok(monitor)
}

/// Runs a job with its progress on standard error, until it ends or a signal stops it.
fn repair(
    spec: &JobSpec,
    resources: Resources,
    mut monitor: Option<&mut Monitor>,
) -> Result<Summary> {
    let (stop, mut progress) = (stop_on_signal()?, progress::Progress::new());
    let result = control::run_observed(spec, resources, &stop, &mut |tracker| {
        tracker.status().jobs.iter().for_each(|job| progress.show(job));
        monitor.iter_mut().for_each(|monitor| monitor.show(tracker));
    });
    drop(progress);
    match result {
        Err(error) if error.kind() == ErrorKind::Interrupted => exit_now(Err(error)),
        result => result,
    }
}
