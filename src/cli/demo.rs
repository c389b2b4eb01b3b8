//! `swathmend demo`.

use std::path::PathBuf;

use super::console;
use super::options::DeviceOption;
use crate::cube::Result;
use crate::report::{figure, grouped};
use crate::study::demo::{self, Demo};

/// Make a small flight line, damage it, repair it, and show the result
#[derive(clap::Args)]
pub struct Args {
    /// The folder for its files, which replace those of an earlier demo
    #[arg(long, short, value_name = "DIR", default_value = "swathmend-demo")]
    output: PathBuf,
    /// The seed of the scene and its damage
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    device: DeviceOption,
}

pub fn run(args: Args) -> Result<()> {
    let Demo { summary, before, after, picture, report } =
        demo::run(&args.output, args.seed, args.device.with_every_core())?;
    let filled = summary.samples.filled_from_bands + summary.samples.filled_from_neighbours;
    console::print(format_args!(
        "Ran `swathmend run --clean` with a mask of the lost pixels, on {}.\nFilled {} samples, \
         {} of them spikes or blinks, and destriped {} elements.\n",
        summary.shape,
        grouped(filled),
        grouped(summary.samples.outliers),
        grouped(summary.cleaning.corrected_elements)
    ))?;
    console::print("PSNR against the truth   damaged  repaired      gain")?;
    let rows = [
        ("whole cube", Some((before.whole, after.whole))),
        ("lost samples alone", before.damaged.zip(after.damaged)),
    ];
    for (name, figures) in rows {
        let Some((before, after)) = figures.map(|(a, b)| (a.psnr, b.psnr)) else { continue };
        let gain = after - before;
        console::print(format_args!("{name:<22}{before:>7.1} dB{after:>7.1} dB{gain:>+7.1} dB"))?;
    }
    if let Some(damaged) = after.damaged {
        let error = figure(damaged.rmse);
        console::print(format_args!("\nA fill is off by {error} in reflectance (RMSE)."))?;
    }
    console::print(format_args!("\nBefore and after: {picture}\nReport:           {report}"))
}
