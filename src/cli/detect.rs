//! `swathmend detect`.

use serde::Serialize;

use super::console;
use super::options::{LineOptions, settings};
use crate::cube::{Block, DataType, Error, Interleave, Metadata, Result};
use crate::formats::{self, Files, Location};
use crate::job::detection::{self, Detection};
use crate::job::{Config, FirstLook, JobSpec, Source, pooled_flat_field, save_flat_field};
use crate::report;
use crate::solver::{Defect, Failure};

const LISTED_FAILURES: usize = 20;

/// Find dead, stuck, hot and noisy detector elements, and dropped frames, that nobody declared
#[derive(clap::Args)]
pub struct Args {
    /// Lines from one detector, which are pooled
    #[arg(required_unless_present = "dark", value_name = "INPUT")]
    inputs: Vec<Location>,
    /// The map to write, for --bad-elements; its picture goes to MAP.png
    #[arg(long, short, value_name = "MAP", required_unless_present = "flat_field")]
    output: Option<Location>,
    /// Write the elements' gains and offsets here too, for `run --flat-field`
    #[arg(long, value_name = "OUT")]
    flat_field: Option<Location>,
    /// In place of lines: frames recorded with the shutter closed
    #[arg(long, value_name = "FILE", requires = "white", conflicts_with = "inputs")]
    dark: Option<Location>,
    /// With --dark: frames of a white panel. The flat field then gives reflectance
    #[arg(long, value_name = "FILE", requires = "dark")]
    white: Option<Location>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    /// Replace a map that exists
    #[arg(long)]
    overwrite: bool,
    /// A map of the elements known to be bad, which are not searched and stay in the new map
    #[arg(long, value_name = "FILE")]
    bad_elements: Option<Location>,
    #[command(flatten)]
    line: LineOptions,
}

#[derive(Serialize)]
struct Found<'a> {
    map: Option<&'a Location>,
    picture: Option<&'a Location>,
    flat_field: Option<&'a Location>,
    /// How many elements the flat field changes.
    corrected_elements: Option<usize>,
    elements: Elements,
    lines: Vec<Line<'a>>,
    warnings: &'a [String],
}

#[derive(Serialize)]
struct Elements {
    total: usize,
    dead: usize,
    stuck: usize,
    hot: usize,
    noisy: usize,
}

#[derive(Serialize)]
struct Line<'a> {
    input: &'a Location,
    zero_frames: &'a [usize],
    repeated_frames: &'a [usize],
    /// Elements that are first seen to fail in this line.
    failures: Vec<&'a Failure>,
}

pub fn run(args: Args) -> Result<()> {
    let known = ("damage.bad_elements", settings::text(args.bad_elements.as_ref()));
    let config = args.line.layers([known])?.config()?;
    let outputs: Vec<&Location> = args.output.iter().chain(&args.flat_field).collect();
    check_names(&args)?;
    let open =
        |input| Source::open(input, &JobSpec::new(input, outputs[0], &config, false)?.config);
    let mut sources: Vec<Source> =
        args.inputs.iter().chain(&args.dark).chain(&args.white).map(open).collect::<Result<_>>()?;
    let picture = args.output.as_ref().map(|map| map.suffixed(".png"));
    let reads = sources.iter().flat_map(Source::inputs).flat_map(|it| it.files.clone()).collect();
    let files = Files { reads, writes: Vec::from_iter(picture.clone()) };
    formats::check_free(&outputs, files, args.overwrite)?;

    let (found, mut field) = match &sources[..] {
        [dark, white] if args.dark.is_some() => {
            let (found, field) = detection::from_references(dark, white, &config.detect)?;
            (found, Some(field))
        }
        _ => (search(&mut sources, &config, &args.inputs[0])?, None),
    };
    if let Some((map, picture)) = args.output.as_ref().zip(picture.as_ref()) {
        save_map(map, &found, &sources)?;
        report::publish(picture, report::detector_picture(&found.findings).png()?)?;
    }
    let mut corrected_elements = None;
    if let Some(location) = &args.flat_field {
        for (source, lost) in sources.iter_mut().zip(&found.lines) {
            source.add_damage(&found.elements(), &lost.dropped());
        }
        let field = field
            .take()
            .map_or_else(|| pooled_flat_field(&Vec::from_iter(&sources), &config), Ok)?;
        save_flat_field(location, &field)?;
        corrected_elements = Some(field.changed());
    }

    let defects = &found.findings.defects;
    let [dead, stuck, hot, noisy] =
        Defect::ALL.map(|kind| defects.iter().filter(|&&defect| defect == Some(kind)).count());
    let lines = (args.inputs.iter().zip(&found.lines).enumerate())
        .map(|(line, (input, lost))| Line {
            failures: new_failures(&found, &sources, line),
            input,
            zero_frames: &lost.zeros,
            repeated_frames: &lost.repeats,
        })
        .collect();
    let elements = Elements { total: defects.len(), dead, stuck, hot, noisy };
    let warnings = &found.warnings;
    let found = Found {
        map: args.output.as_ref(),
        picture: picture.as_ref(),
        flat_field: args.flat_field.as_ref(),
        corrected_elements,
        elements,
        lines,
        warnings,
    };
    if args.json { console::print_json(&found) } else { print(&found) }
}

fn search(sources: &mut [Source], config: &Config, first: &Location) -> Result<Detection> {
    let mut looks = Vec::new();
    for source in sources.iter_mut() {
        looks.push(FirstLook::take(source)?.without_frames());
    }
    let mut found = detection::detect(&Vec::from_iter(&*sources), &config.detect, &|| Ok(()))?;
    found.add_failures();
    looks.iter().for_each(|look| found.complete(look));
    if config.damage.glt.is_none() && sources.iter().any(|it| it.metadata().is_orthorectified()) {
        found.warnings.push(
            "the input lies on a map grid; if it is orthorectified, its columns are not the \
             detector's, and `detect` needs --glt"
                .into(),
        );
    }
    found.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    if found.findings.judged_columns == 0 {
        return Err(Error::refused(format!(
            "{first} holds too few whole spectra in any column to judge its elements; give more lines"
        )));
    }
    Ok(found)
}

/// Those of one line that no earlier line had. What is bad from the very start has not failed on the way.
fn new_failures<'a>(found: &'a Detection, sources: &[Source], line: usize) -> Vec<&'a Failure> {
    let is_new = |own: &&Failure| {
        let mut earlier = found.lines[..line].iter().flat_map(|line| &line.failures);
        let is_throughout = line == 0 && own.frames.len() == sources[0].metadata().shape.lines;
        !is_throughout
            && !earlier.any(|it| it.column == own.column && it.bands.contains(&own.bands.start))
    };
    found.lines[line].failures.iter().filter(is_new).collect()
}

fn check_names(args: &Args) -> Result<()> {
    let Some(flat_field) = &args.flat_field else { return Ok(()) };
    if flat_field.name().to_lowercase().ends_with(".npy") {
        return Err(Error::refused(
            "--flat-field names its two bands, which NPY cannot; expected .hdr, .tif or .zarr",
        ));
    }
    Ok(())
}

fn save_map(location: &Location, found: &Detection, sources: &[Source]) -> Result<()> {
    let map = found.map(sources);
    let block = Block::from_array(map.insert_axis(ndarray::Axis(1)).view(), Interleave::Bil);
    formats::save(location, &Metadata::new(block.shape(), DataType::Uint8), &block)
}

fn print(found: &Found) -> Result<()> {
    let Elements { total, dead, stuck, hot, noisy } = found.elements;
    let bad = dead + stuck + hot + noisy;
    console::print(format_args!(
        "{bad} of {total} elements are bad ({:.3} %): {dead} dead, {stuck} stuck, {hot} hot, \
         {noisy} noisy",
        100.0 * bad as f64 / total as f64
    ))?;
    for Line { input, zero_frames, repeated_frames, failures } in &found.lines {
        for Failure { column, bands, frames, defect, .. } in failures.iter().take(LISTED_FAILURES) {
            console::print(format_args!(
                "{input}: column {column}, bands {} to {}: {} from line {} to {}",
                bands.start,
                bands.end - 1,
                defect.name(),
                frames.start,
                frames.end - 1
            ))?;
        }
        if failures.len() > LISTED_FAILURES {
            console::print(format_args!("{input}: --json lists all {} failures", failures.len()))?;
        }
        let zeros = zero_frames.len();
        let repeats = repeated_frames.len();
        if zeros + repeats > 0 {
            console::print(format_args!(
                "{input}: {zeros} frames of one value and {repeats} repeated; --json lists them, and \
                 `run --bad-elements auto` repairs them"
            ))?;
        }
    }
    if let Some((map, picture)) = found.map.zip(found.picture) {
        console::print(format_args!("map      {map}\npicture  {picture}"))?;
    }
    found.flat_field.zip(found.corrected_elements).map_or(Ok(()), |(file, count)| {
        console::print(format_args!("flat field  {file}, which corrects {count} elements"))
    })
}
