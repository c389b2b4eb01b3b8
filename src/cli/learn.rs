//! `swathmend learn`.

use super::console;
use super::options::{DeviceOption, JobOptions};
use super::progress::ProgressDisplay;
use crate::cube::Result;
use crate::formats::Location;
use crate::job::learn::SharedModel;
use crate::job::{Depth, JobSpec, ModelFile, check_lines};

/// Learn one model from several lines of a sensor, for jobs that are given it with --model. If it
/// is stopped, the same command carries on
#[derive(clap::Args)]
pub struct Args {
    /// The lines. Of more than 16, only 16 are read, evenly spread
    #[arg(required = true, value_name = "LINE")]
    lines: Vec<Location>,
    /// The model's file
    #[arg(short, long, value_name = "MODEL")]
    output: Location,
    /// Print the model's description as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceOption,
    #[command(flatten)]
    job: JobOptions,
}

pub fn run(args: Args) -> Result<()> {
    let config = args.job.layers()?.config()?;
    let lines = args
        .lines
        .iter()
        .map(|line| JobSpec::new(line, &args.output, &config, false))
        .collect::<Result<Vec<_>>>()?;
    let file = learn(SharedModel {
        lines: &lines,
        checks: &check_lines(&lines, Depth::Headers),
        model: &args.output.absolute()?,
        overwrite: args.job.overwrite,
        skips_bad_lines: false,
        resources: args.device.with_every_core(),
    })?;
    if args.json {
        return console::print_json(&file.description);
    }
    let lines = file.description.learned_from.len();
    let bands = file.description.bands;
    let lines = if lines == 1 { "1 line".into() } else { format!("{lines} lines") };
    console::print(format!(
        "Wrote {}\n  from {lines} of {bands} bands; checksum {:032x}",
        args.output, file.checksum
    ))
}

/// Learns on this machine, and logs how it goes. A signal simply ends the process, since all that
/// is stored appears whole.
pub fn learn(model: SharedModel) -> Result<ModelFile> {
    let mut progress = ProgressDisplay::new();
    model.learn(&mut |tracker| tracker.status().jobs.iter().for_each(|job| progress.show(job)))
}
