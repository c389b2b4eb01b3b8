//! `swathmend plan`.

use std::path::Path;
use std::time::Duration;

use indicatif::HumanBytes;
use serde::Serialize;

use super::console;
use super::options::{JobOptions, MachineOptions};
use super::signals::stop_or_exit_on_signal;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::trial::{self, Forecast};
use crate::job::{Disk, JobSpec};
use crate::report::{grouped, is_campaign_folder};

/// Counts of workers whose time is shown beside that of `--workers`.
const OTHER_COUNTS: [usize; 5] = [1, 4, 16, 64, 256];

/// Say what a job will find and cost, from a short trial on this machine
#[derive(clap::Args)]
pub struct Args {
    /// The lines to look at
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<Location>,
    /// The output, or the outputs' folder. It is not written: the trial uses its disk and format
    /// [default: ENVI in this folder]
    #[arg(long, short, value_name = "OUT")]
    output: Option<Location>,
    #[command(flatten)]
    machine: MachineOptions,
    /// Print the plan as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    job: JobOptions,
}

#[derive(Serialize)]
struct Totals {
    lines: Vec<Line>,
    /// With one line after another.
    seconds: f64,
    disk_needed_bytes: u64,
    disk_free_bytes: Option<u64>,
}

#[derive(Serialize)]
struct Line {
    input: String,
    #[serde(flatten)]
    forecast: Forecast,
    seconds_by_workers: Vec<(usize, f64)>,
}

pub fn run(args: Args) -> Result<()> {
    let config = args.job.layers()?.config()?;
    let resources = args.machine.resources();
    let stop = stop_or_exit_on_signal()?;
    let given = match args.output.unwrap_or_else(|| Location::Local(".".into())) {
        Location::Local(path) => path,
        address => {
            return Err(Error::refused(format!(
                "-o is {address}; the trial writes on this machine, so expected a local path"
            )));
        }
    };
    let (folder, name) = place_of_trial(&given);
    let output = Location::Local(folder.join(name));
    let plan_line = |input: &Location| {
        tracing::info!("trying {input}");
        let spec = JobSpec::new(input, &output, &config, false)?;
        let measured = trial::measure(&spec, folder, resources, &stop)?;
        Ok(Line {
            input: input.to_string(),
            forecast: measured.forecast(resources.workers),
            seconds_by_workers: OTHER_COUNTS
                .map(|workers| (workers, measured.seconds(workers)))
                .into(),
        })
    };
    let lines = args.inputs.iter().map(plan_line).collect::<Result<Vec<_>>>()?;
    let forecasts = || lines.iter().map(|line| &line.forecast);
    let scratch = forecasts().map(|line| line.scratch_bytes).max().unwrap_or(0);
    let plan = Totals {
        seconds: forecasts().map(|line| line.seconds).sum(),
        disk_needed_bytes: scratch + forecasts().map(|line| line.output_bytes).sum::<u64>(),
        disk_free_bytes: Disk::holding(folder).map(|disk| disk.free_bytes),
        lines,
    };
    if args.json { console::print_json(&plan) } else { console::print(text(&plan)) }
}

/// The folder to try in, and the name whose suffix picks the format.
fn place_of_trial(output: &Path) -> (&Path, &Path) {
    let here = Path::new(".");
    if output.extension().is_none() || is_campaign_folder(&Location::Local(output.into())) {
        // `submit` makes its folder, so it need not exist yet.
        return (output.ancestors().find(|it| it.is_dir()).unwrap_or(here), "out.hdr".as_ref());
    }
    let folder = output.parent().filter(|folder| !folder.as_os_str().is_empty());
    (folder.unwrap_or(here), output.file_name().unwrap_or_default().as_ref())
}

fn text(plan: &Totals) -> String {
    let room = match plan.disk_free_bytes {
        Some(free) if free < plan.disk_needed_bytes => {
            format!(", but only {} are free", HumanBytes(free))
        }
        Some(free) => format!("; {} are free", HumanBytes(free)),
        None => String::new(),
    };
    let lines: String = plan.lines.iter().map(line_text).collect();
    format!(
        "{lines}In all: {} and {} of disk{room}",
        time(plan.seconds),
        HumanBytes(plan.disk_needed_bytes)
    )
}

fn line_text(Line { input, forecast, seconds_by_workers }: &Line) -> String {
    let Forecast { shape, damage, workers, device, .. } = forecast;
    let pixels = |count: usize| {
        format!(
            "{} pixels ({:.2} %)",
            grouped(count as u64),
            100.0 * count as f64 / shape.pixels() as f64
        )
    };
    let partial = 100.0 * damage.partial_samples as f64 / shape.count() as f64;
    let others: Vec<_> = seconds_by_workers
        .iter()
        .map(|(workers, seconds)| format!("{workers}: {}", time(*seconds)))
        .collect();
    let rows = [
        ("cube", format!("{shape}, in {} tiles", forecast.tiles)),
        (
            "some bands lost",
            format!("about {} samples ({partial:.2} %)", grouped(damage.partial_samples)),
        ),
        ("gaps to fill", pixels(damage.gap_pixels)),
        ("too wide to fill", pixels(damage.left_pixels)),
        ("outside the swath", pixels(damage.outside_pixels)),
        ("time", format!("{} with {workers} workers on {device}", time(forecast.seconds))),
        ("time by workers", others.join(", ")),
        ("peak memory", HumanBytes(forecast.peak_memory_bytes).to_string()),
        ("output", HumanBytes(forecast.output_bytes).to_string()),
        (
            "scratch space",
            format!(
                "{}; on a cluster {}",
                HumanBytes(forecast.scratch_bytes),
                HumanBytes(forecast.cluster_scratch_bytes)
            ),
        ),
    ];
    let warnings = forecast.warnings.iter().map(|warning| ("warning", warning.clone()));
    let rows: String = rows
        .into_iter()
        .chain(warnings)
        .map(|(name, value)| format!("  {name:<19}{value}\n"))
        .collect();
    format!("{input}\n{rows}")
}

/// To the second below an hour, and to the minute above.
fn time(seconds: f64) -> String {
    let unit = if seconds < 3600.0 { 1 } else { 60 };
    humantime::format_duration(Duration::from_secs((seconds.ceil() as u64).next_multiple_of(unit)))
        .to_string()
}
