//! `swathmend reproduce`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::ValueEnum;

use super::console;
use super::options::{DeviceOption, settings};
use crate::cube::{Error, Result};
use crate::study::reproduce::{self, Experiment, ReproduceOptions, Reproduced};
use crate::threads::cores;

/// Measure the paper's tables and figures, and write them as a page and as CSV
#[derive(clap::Args)]
pub struct Args {
    /// A folder of cubes named N_clean, N_damaged and N_bad [default: a synthetic scene]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// The folder for the results. Repairs that it already holds are not made again
    #[arg(long, short, value_name = "DIR")]
    output: PathBuf,
    /// How often each method runs for the tables, each time with the next seed
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=1000))]
    runs: u64,
    /// These experiments alone, separated by commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    only: Vec<Experiment>,
    /// One run on the first case, cut to 36 × 36 pixels
    #[arg(long, conflicts_with = "runs")]
    quick: bool,
    /// A TOML file of settings, such as configs/paper.toml
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// One setting, as in printed.lrs_pnp.admm.iterations=30; may be repeated
    #[arg(long = "set", value_name = "KEY=VALUE")]
    settings: Vec<String>,
    /// The seed of the first run, and of any scene, mask and noise that is made [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    seed: Option<i64>,
    /// How many repairs run at once [default: one for each core]
    #[arg(long, value_name = "N")]
    workers: Option<NonZeroUsize>,
    #[command(flatten)]
    device: DeviceOption,
}

pub fn run(args: Args) -> Result<()> {
    if args.output.exists() && !args.output.is_dir() {
        let found = args.output.display();
        return Err(Error::refused(format!("--output {found} is a file; expected a folder")));
    }
    let seed = ("seed", args.seed.map(Into::into));
    let layers = settings::layers(None, args.config.as_deref(), &args.settings, [seed])?;
    let all = Experiment::value_variants().iter().copied();
    let Reproduced { tables, page, made, reused } = reproduce::run(&ReproduceOptions {
        data: args.data,
        output: args.output,
        experiments: all.filter(|it| args.only.is_empty() || args.only.contains(it)).collect(),
        runs: if args.quick { 1 } else { args.runs },
        quick: args.quick,
        config: layers.config()?,
        devices: args.device.choice.resolve()?,
        workers: args.workers.map_or_else(cores, NonZeroUsize::get),
    })?;
    tables.iter().try_for_each(console::print)?;
    console::print(format_args!(
        "Made {made} repairs and reused {reused}.\nPage: {}",
        page.display()
    ))
}
