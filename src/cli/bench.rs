//! `swathmend bench`.

use std::path::PathBuf;

use serde::Serialize;

use super::console;
use super::options::{MachineOptions, settings};
use super::signals::stop_or_exit_on_signal;
use crate::cube::{Error, Result, Shape};
use crate::formats::Location;
use crate::job::JobSpec;
use crate::job::control::Resources;
use crate::job::trial::{self, Measured, ScratchFolder};
use crate::solver::{Agreement, Device, DeviceChoice, GpuProbe, Method, Nvidia, test_device};
use crate::study::degrade::Degradation;
use crate::study::synthetic::{DamageAmounts, Scene};

/// The frame of AVIRIS-NG, and the length of one of its lines.
const FRAME: (usize, usize) = (598, 425);
const WHOLE_LINE: f64 = 20_000.0;

/// Time each stage and the solver on a synthetic line, with and without --denoise. With
/// --device cuda:N it first tests that GPU, and times the cores beside it
#[derive(clap::Args)]
pub struct Args {
    /// The line's length; each line takes a megabyte on the disk, twice
    #[arg(long, value_name = "N", default_value = "384", value_parser = clap::value_parser!(u32).range(8..))]
    lines: u32,
    /// The method to time [default: fast]
    #[arg(long, value_name = "NAME")]
    method: Option<Method>,
    /// One setting, as in tile.size=256; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
    /// A folder on the disk to time, which is left as it was
    #[arg(long, value_name = "DIR", default_value = ".")]
    scratch: PathBuf,
    #[command(flatten)]
    machine: MachineOptions,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Figures {
    denoise: bool,
    device: String,
    workers: usize,
    batch: usize,
    /// Each stage, with its seconds summed over the workers.
    stages: Vec<(String, f64)>,
    pixels_per_second: f64,
    /// On a GPU, that rate over the rate of the same workers without it.
    over_cores: Option<f64>,
    /// For 20,000 frames.
    whole_line_seconds: f64,
}

pub fn run(args: Args) -> Result<()> {
    let resources = args.machine.resources();
    let stop = stop_or_exit_on_signal()?;
    let mut gpus = resources.device.resolve_for(false)?;
    gpus.retain(|&device| device != Device::Cpu);
    let gpus =
        gpus.into_iter().map(|device| test_gpu(device, !args.json)).collect::<Result<Vec<_>>>()?;
    let method = ("method", settings::name(args.method));
    let mut config = settings::layers(None, None, &args.settings, [method])?.config()?;
    let folder = ScratchFolder::new(&args.scratch)?;
    let place = Location::Local(folder.path().into());

    let shape = Shape { lines: args.lines as usize, samples: FRAME.0, bands: FRAME.1 };
    tracing::info!("making a line of {shape}");
    let damage = DamageAmounts { elements: 0.003, lines: 0.01, ..DamageAmounts::default() };
    let degradation = Degradation {
        damage,
        seed: 0,
        output: place.join("line.hdr"),
        truth: None,
        overwrite: false,
    };
    let declared = degradation.write(&Scene::new(shape, 0).into_input())?;
    (config.damage.bad_mask, config.damage.bad_elements) = (declared.mask, declared.elements);

    let mut runs = Vec::new();
    for denoise in [false, true] {
        tracing::info!("timing {} --denoise", if denoise { "with" } else { "without" });
        config.denoise = denoise;
        let spec = JobSpec::new(&degradation.output, &place.join("out.hdr"), &config, false)?;
        let time = |resources| -> Result<_> {
            let trial = ScratchFolder::new(folder.path())?;
            Ok(figures(&trial::measure(&spec, trial.path(), resources, &stop)?, denoise))
        };
        let mut own = time(resources)?;
        if denoise && !gpus.is_empty() {
            let cores = time(Resources::new(resources.workers, DeviceChoice::Only(Device::Cpu)))?;
            own.over_cores = Some(own.pixels_per_second / cores.pixels_per_second);
        }
        runs.push(own);
    }
    if args.json {
        return console::print_json(
            &serde_json::json!({ "shape": shape, "gpus": gpus, "runs": runs }),
        );
    }
    console::print(format!("{shape}; seconds are summed over the workers"))?;
    runs.iter().try_for_each(|figures| console::print(text(figures)))
}

#[derive(Serialize)]
struct GpuTest {
    device: String,
    card: Option<String>,
    operations: Vec<Agreement>,
}

/// Fails if any kind of operation differs from the CPU's.
fn test_gpu(device: Device, prints: bool) -> Result<GpuTest> {
    let card = if let Device::Cuda(index) = device { Nvidia.read(index).name } else { None };
    let operations = test_device(device)?;
    if prints {
        console::print(format!(
            "{device}: {}",
            card.as_deref().unwrap_or("the driver gives no name")
        ))?;
        for Agreement { operation, difference, holds } in &operations {
            let verdict = if *holds { "agrees with" } else { "DIFFERS from" };
            console::print(format!("  {operation:<28}{verdict} the CPU, to {difference:.0e}"))?;
        }
    }
    match operations.iter().find(|found| !found.holds) {
        Some(wrong) => Err(Error::failed(format!(
            "{device} gives wrong results in {}; do not use it",
            wrong.operation
        ))),
        None => Ok(GpuTest { device: device.to_string(), card, operations }),
    }
}

fn figures(measured: &Measured, denoise: bool) -> Figures {
    let parts = measured
        .learning
        .iter()
        .flatten()
        .map(|(part, seconds)| (format!("learn {}", part.name()), *seconds));
    let tiles = [
        ("read and solve".into(), measured.solve.wall),
        ("blend and write".into(), measured.blend.wall),
    ];
    let learning = measured.learning_seconds(measured.threads);
    let all = measured.seconds(measured.threads);
    let tile_seconds = all - learning - measured.survey_seconds;
    Figures {
        denoise,
        device: measured.device.clone(),
        workers: measured.threads,
        batch: measured.batch,
        stages: [("survey".into(), measured.survey_seconds)]
            .into_iter()
            .chain(parts)
            .chain(tiles)
            .collect(),
        pixels_per_second: measured.pixels_per_second,
        over_cores: None,
        whole_line_seconds: all
            + tile_seconds * (WHOLE_LINE / measured.metadata.shape.lines as f64 - 1.0),
    }
}

fn text(figures: &Figures) -> String {
    let Figures { device, workers, batch, pixels_per_second, whole_line_seconds, .. } = figures;
    let title = if figures.denoise { "With" } else { "Without" };
    let stages: String = figures
        .stages
        .iter()
        .map(|(name, seconds)| format!("  {name:<24}{seconds:>8.2} s\n"))
        .collect();
    let beside = figures
        .over_cores
        .map_or(String::new(), |ratio| format!(", {ratio:.1} times the rate of the cores alone"));
    let hours = whole_line_seconds / 3600.0;
    format!(
        "\n{title} --denoise, {workers} workers on {device}, batch {batch}\n{stages}  \
         {pixels_per_second:.0} pixels a second{beside}; a line of 20,000 frames would take {whole_line_seconds:.0} s ({hours:.2} h)"
    )
}
