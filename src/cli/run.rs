//! `swathmend run`.

mod progress;
mod summary;

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use signal_hook::consts::{SIGINT, SIGTERM};

use super::console;
use super::coordinator::{GuardOptions, socket};
use super::job_options::JobOptions;
use crate::cluster::service::http::Monitor;
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::control::{self, Resources};
use crate::job::{JobSpec, Summary};
use crate::report;
use crate::solver::DeviceChoice;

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

/// How a job uses this machine.
#[derive(clap::Args)]
pub struct MachineOptions {
    /// How many tiles to solve at once [default: one for each core]
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroU16>,
    /// Where the networks run; auto takes every GPU, or else the CPU
    #[arg(long, value_name = "auto|cpu|cuda:N", default_value = "auto")]
    device: DeviceChoice,
}

impl MachineOptions {
    pub fn resources(&self) -> Resources {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        let workers = self.workers.map_or_else(cores, |workers| workers.get().into());
        Resources { workers, device: self.device }
    }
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
    let result = control::run_observed(spec, resources, &stop, &mut |board| {
        board.status().jobs.iter().for_each(|job| progress.show(job));
        monitor.iter_mut().for_each(|monitor| monitor.show(board));
    });
    drop(progress);
    match result {
        Err(error) if error.kind() == ErrorKind::Interrupted => exit_now(Err(error)),
        result => result,
    }
}

/// A flag that Ctrl-C or SIGTERM sets. A second Ctrl-C ends the process at once.
pub fn stop_on_signal() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register_conditional_shutdown(SIGINT, 1, stop.clone())
        .and_then(|_| signal_hook::flag::register(SIGINT, stop.clone()))
        .and_then(|_| signal_hook::flag::register(SIGTERM, stop.clone()))
        .map_err(|cause| Error::failed(format!("cannot listen for signals: {cause}")))?;
    Ok(stop)
}

/// Ends the process while stopped tasks may still be computing. An ordinary exit would tear down
/// libtorch and BLAS under them.
pub fn exit_now(result: Result<()>) -> ! {
    let code = result.inspect_err(|error| tracing::error!("{error}")).map_or(1, |()| 0);
    signal_hook::low_level::exit(code)
}
