//! `swathmend degrade`.

use super::console;
use super::options::InputOptions;
use crate::cluster::launch;
use crate::cube::{Error, Result, Shape};
use crate::formats::{self, Location};
use crate::report::grouped;
use crate::study::degrade::Degradation;
use crate::study::synthetic::{DamageAmounts, Scene};

/// The largest synthetic line: far above any real one, with frames that fit in memory.
const LARGEST: Shape = Shape { lines: 10_000_000, samples: 16_384, bands: 4096 };

/// Write a line with seeded damage, and the mask and element map that declare it
///
/// Lost samples become zero. Beside an output x.hdr, lost pixels are marked in x_mask.hdr and dead
/// elements in x_elements.hdr. A SHARE is from 0 to 1, or in per cent as in 2%.
#[derive(clap::Args)]
pub struct Args {
    /// The line to damage, which is not changed
    #[arg(required_unless_present = "synthetic")]
    input: Option<Location>,
    /// Start from a synthetic line of this size instead, as in 2000x598x425
    #[arg(long, value_name = "LINESxSAMPLESxBANDS", value_parser = size, conflicts_with = "input")]
    synthetic: Option<Shape>,
    /// The damaged line; its suffix picks the format
    #[arg(long, short, value_name = "OUT")]
    output: Location,
    /// Write the undamaged line too
    #[arg(long, value_name = "FILE")]
    truth: Option<Location>,
    /// Dead detector elements, in runs of up to six bands
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    elements: f64,
    /// Dropped frames, in runs of up to three
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    lines: f64,
    /// Columns that are dead in every band, in runs of up to three
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    columns: f64,
    /// Pixels lost in holes up to eight pixels across
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    holes: f64,
    /// Pixels lost one by one
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    scattered: f64,
    /// Add Gaussian noise of this standard deviation, in the cube's units
    #[arg(long, value_name = "SIGMA", default_value = "0", value_parser = sigma)]
    noise: f64,
    /// Add photon noise, with this many of the cube's units to a photon
    #[arg(long, value_name = "UNITS", default_value = "0", value_parser = sigma)]
    photon_noise: f64,
    /// Give the elements gains of this standard deviation, and offsets of half of it
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    stripes: f64,
    /// Give each line an offset in each band, of this standard deviation
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    line_stripes: f64,
    /// Samples that are off by 20 to 60 % of their band's level
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    spikes: f64,
    /// Detector elements that jump by as much on 30 % of the lines
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    blinks: f64,
    /// Samples that are set to 0 or to --impulse-level
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    impulses: f64,
    /// Bands in which a few runs of columns read 0, undeclared
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    dead_lines: f64,
    /// Detector elements that die, stick or jump at some line
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    failures: f64,
    /// Give the columns gains of this standard deviation, in the upper two thirds of the bands
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    slit_gains: f64,
    /// Give the frames gains of this standard deviation
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    frame_gains: f64,
    /// Bow the bands' centres across the swath by this share of a band
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = share)]
    smile: f64,
    /// The value of a bright impulse [default: 1]
    #[arg(long, value_name = "VALUE", requires = "impulses", value_parser = sigma)]
    impulse_level: Option<f64>,
    /// The seed of the damage, and of a synthetic line
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    options: InputOptions,
    /// Replace files that exist
    #[arg(long)]
    overwrite: bool,
}

pub fn run(args: Args) -> Result<()> {
    let Args { elements, lines, columns, holes, scattered, noise, .. } = args;
    let Args { photon_noise, stripes, line_stripes, spikes, blinks, .. } = args;
    let Args { output, truth, seed, overwrite, .. } = args;
    let damage = DamageAmounts {
        elements,
        lines,
        columns,
        holes,
        scattered,
        noise,
        photon_noise,
        stripes,
        line_stripes,
        spikes,
        blinks,
        impulses: args.impulses,
        dead_lines: args.dead_lines,
        failures: args.failures,
        slit_gains: args.slit_gains,
        frame_gains: args.frame_gains,
        smile: args.smile,
        impulse_level: if args.impulses > 0.0 { args.impulse_level.unwrap_or(1.0) } else { 0.0 },
    };
    let input = match (&args.input, args.synthetic) {
        (_, Some(shape)) => Scene::new(shape, seed).into_input(),
        (Some(input), _) if damage != DamageAmounts::default() => {
            formats::open(input, &args.options.open_options())?
        }
        _ => {
            return Err(Error::refused(
                "no damage was asked for; give --elements, --lines, --columns, --holes, \
                 --scattered, --stripes, --line-stripes, --spikes, --blinks, --noise, \
                 --photon-noise or another kind that --help lists",
            ));
        }
    };
    let degradation = Degradation { damage, seed, output, truth, overwrite };
    let declared = degradation.write(&input)?;

    let output = &degradation.output;
    let shape = input.reader.metadata().shape;
    let lost = grouped(declared.lost_samples);
    console::print(format_args!("Wrote {output}: {shape}, with {lost} samples lost."))?;
    let quoted = |file: &Location| launch::quoted(&file.to_string());
    let options = [
        declared.mask.map(|mask| format!(" --bad-mask {}", quoted(&mask))),
        declared.elements.map(|map| format!(" --bad-elements {}", quoted(&map))),
        (stripes + line_stripes + spikes + blinks > 0.0).then(|| " --clean".into()),
        (noise + photon_noise > 0.0).then(|| " --denoise".into()),
    ];
    let options: String = options.into_iter().flatten().collect();
    if options.is_empty() {
        return Ok(());
    }
    console::print(format_args!(
        "To repair it: swathmend run {} -o OUT.hdr{options}",
        quoted(output)
    ))
}

fn share(text: &str) -> Result<f64, String> {
    let (number, whole) = text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse().ok().map(|number: f64| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or("expected 0 to 1, or 0% to 100%".into())
}

fn sigma(text: &str) -> Result<f64, String> {
    let sigma = text.parse().ok().filter(|sigma| (0.0..f64::INFINITY).contains(sigma));
    sigma.ok_or("expected a number of 0 or more".into())
}

fn size(text: &str) -> Result<Shape, String> {
    let sides: Vec<_> = text.split(['x', 'X', '×']).map(|side| side.trim().parse()).collect();
    match sides[..] {
        [Ok(lines @ 1..), Ok(samples @ 1..), Ok(bands @ 1..)]
            if lines <= LARGEST.lines && samples <= LARGEST.samples && bands <= LARGEST.bands =>
        {
            Ok(Shape { lines, samples, bands })
        }
        _ => Err(format!("expected a size such as 2000x598x425, up to {LARGEST}")),
    }
}
