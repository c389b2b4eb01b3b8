//! `swathmend score`.

use super::console;
use super::options::InputOptions;
use crate::cube::{Error, Result};
use crate::formats::{Location, OpenOptions};
use crate::job::Layers;
use crate::report::{figure, grouped};
use crate::study::metrics::Accuracy;
use crate::study::score::score;

/// Measure an estimate against the truth: PSNR, SSIM, spectral angle and ERGAS
///
/// Damaged samples are also scored alone: those under the masks given, or else those that the
/// estimate's own flags name. No-data and the truth's bad bands are not scored.
#[derive(clap::Args)]
pub struct Args {
    /// The undamaged cube
    truth: Location,
    /// The cube to score
    estimate: Location,
    /// A mask with one band or all, in which non-zero was damaged
    #[arg(long, value_name = "FILE")]
    bad_mask: Option<Location>,
    /// A map of the detector, in which non-zero was damaged
    #[arg(long, value_name = "FILE")]
    bad_elements: Option<Location>,
    /// The peak of PSNR and SSIM [default: the truth's largest magnitude]
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true)]
    peak: Option<f64>,
    #[command(flatten)]
    input: InputOptions,
    /// Print the figures as JSON, with null for an infinite PSNR
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    if let Some(peak) = args.peak.filter(|peak| !(peak.is_finite() && *peak > 0.0)) {
        return Err(Error::refused(format!("--peak is {peak}; expected a number above 0")));
    }
    let mut config = Layers::defaults().config()?;
    OpenOptions { variable: config.input.variable, axes: config.input.axes } =
        args.input.open_options();
    (config.damage.bad_mask, config.damage.bad_elements) = (args.bad_mask, args.bad_elements);
    let score = score(&args.truth, &args.estimate, &config, args.peak)?;
    if score.missing_samples > 0 {
        let estimate = &args.estimate;
        let count = grouped(score.missing_samples);
        tracing::warn!("{estimate} lacks {count} of the truth's samples, which are in no figure");
    }
    if args.json {
        return console::print_json(&score);
    }
    let names = ["", "samples", "RMSE", "PSNR, dB", "MPSNR, dB", "SSIM", "angle, degrees", "ERGAS"];
    let whole = column("whole cube", score.whole);
    let damaged = score.damaged.map(|damaged| column("damaged", damaged)).unwrap_or_default();
    for ((name, whole), damaged) in names.iter().zip(whole).zip(damaged) {
        console::print(format!("{name:<15}{whole:>16}{damaged:>16}").trim_end())?;
    }
    console::print(format_args!("with a peak of {}", figure(score.peak)))
}

fn column(title: &str, figures: Accuracy) -> [String; 8] {
    [
        title.into(),
        grouped(figures.samples),
        figure(figures.rmse),
        format!("{:.2}", figures.psnr),
        format!("{:.2}", figures.mpsnr),
        format!("{:.4}", figures.ssim),
        format!("{:.3}", figures.spectral_angle_degrees),
        format!("{:.3}", figures.ergas),
    ]
}
