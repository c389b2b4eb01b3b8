//! `swathmend inspect`.

use serde_json::{Value, json};

use super::console::{self, printable};
use super::options::InputOptions;
use crate::cube::{MapGrid, Metadata, Result, Shape};
use crate::formats::{self, Input, Location};

/// Show a cube's shape, type, wavelengths, no-data value and georeferencing
#[derive(clap::Args)]
pub struct Args {
    /// An ENVI, GeoTIFF, Zarr, HDF5, NetCDF, MATLAB or NPY cube, or a sensor's product
    input: Location,
    #[command(flatten)]
    options: InputOptions,
    /// Print the facts as JSON, with every band's figures
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let input = formats::open(&args.input, &args.options.open_options())?;
    if args.json { console::print_json(&facts(&input)) } else { console::print(table(&input)) }
}

fn facts(input: &Input) -> Value {
    let metadata = input.reader.metadata();
    let georeferencing = metadata.grid.as_ref().map(|grid| {
        json!({"epsg": grid.crs.epsg, "wkt": grid.crs.wkt, "transform": grid.transform, "corners": corners(grid, metadata.shape)})
    });
    // JSON has no NaN or infinity.
    let no_data = metadata
        .no_data
        .map(|value| if value.is_finite() { json!(value) } else { json!(value.to_string()) });
    json!({
        "format": input.format, "files": input.files,
        "lines": metadata.shape.lines, "samples": metadata.shape.samples, "bands": metadata.shape.bands,
        "type": metadata.data_type, "interleave": metadata.interleave, "no_data": no_data,
        "wavelengths": metadata.wavelengths, "wavelength_units": metadata.wavelength_units,
        "fwhm": metadata.fwhm, "bad_bands": bad_bands(metadata), "band_names": metadata.band_names,
        "units": metadata.units, "gains": metadata.gains, "offsets": metadata.offsets,
        "reflectance_scale": metadata.reflectance_scale, "georeferencing": georeferencing,
        "location_tables": table_names(metadata), "own_mask": input.mask.is_some(),
    })
}

fn table(input: &Input) -> String {
    let metadata = input.reader.metadata();
    let units = metadata.wavelength_units.as_deref().unwrap_or("(no units)");
    let or_none = |text: Option<String>| Some(text.unwrap_or("none".into()));
    let listed = |items: Vec<String>| (!items.is_empty()).then(|| items.join(", "));
    let grid = metadata.grid.as_ref();
    let rows = [
        ("format", Some(input.format.into())),
        ("files", listed(input.files.iter().map(Location::to_string).collect())),
        ("lines", Some(metadata.shape.lines.to_string())),
        ("samples", Some(metadata.shape.samples.to_string())),
        ("bands", Some(metadata.shape.bands.to_string())),
        ("type", Some(metadata.data_type.to_string())),
        ("interleave", Some(format!("{:?}", metadata.interleave).to_lowercase())),
        (
            "no-data",
            or_none(
                metadata.no_data.map(|value| format!("{value:?}").trim_end_matches(".0").into()),
            ),
        ),
        (
            "wavelengths",
            or_none(
                metadata.wavelengths.as_deref().map(|centres| format!("{} {units}", span(centres))),
            ),
        ),
        ("band widths", metadata.fwhm.as_deref().map(|widths| format!("{} {units}", span(widths)))),
        (
            "bad bands",
            listed(runs(&bad_bands(metadata))).map(|runs| format!("{runs} (counted from 0)")),
        ),
        ("units", metadata.units.clone()),
        ("gain", metadata.gains.as_deref().map(span)),
        ("offset", metadata.offsets.as_deref().map(span)),
        ("reflectance scale", metadata.reflectance_scale.map(|scale| scale.to_string())),
        ("georeferencing", or_none(grid.map(|grid| formats::crs_name(&grid.crs)))),
        (
            "pixel size",
            grid.map(|MapGrid { transform: t, .. }| {
                format!("{} x {}", t[1].hypot(t[4]) as f32, t[2].hypot(t[5]) as f32)
            }),
        ),
        (
            "corners",
            grid.and_then(|grid| {
                listed(
                    corners(grid, metadata.shape)
                        .map(|[x, y]| format!("({}, {})", short(x), short(y)))
                        .into(),
                )
            }),
        ),
        ("arrays beside it", listed(table_names(metadata))),
        ("own mask", input.mask.as_ref().map(|mask| mask.metadata().shape.to_string())),
    ];
    let row =
        |(name, value): (_, Option<String>)| Some(format!("{name:<18} {}", printable(&value?)));
    rows.into_iter().filter_map(row).collect::<Vec<_>>().join("\n")
}

/// The outer corners of the first and last sample of the first line, then the last and first of the last.
fn corners(grid: &MapGrid, shape: Shape) -> [[f64; 2]; 4] {
    let t = grid.transform;
    let samples = shape.samples as f64;
    let lines = shape.lines as f64;
    [(0.0, 0.0), (samples, 0.0), (samples, lines), (0.0, lines)]
        .map(|(x, y)| [t[0] + x * t[1] + y * t[2], t[3] + x * t[4] + y * t[5]])
}

fn bad_bands(metadata: &Metadata) -> Vec<usize> {
    metadata
        .band_is_good()
        .iter()
        .enumerate()
        .filter(|(_, good)| !**good)
        .map(|(band, _)| band)
        .collect()
}

fn table_names(metadata: &Metadata) -> Vec<String> {
    metadata.tables.iter().map(|table| table.name.clone()).collect()
}

fn runs(bands: &[usize]) -> Vec<String> {
    let spell = |run: &[usize]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    bands.chunk_by(|a, b| a + 1 == *b).map(spell).collect()
}

fn span(values: &[f64]) -> String {
    let [least, most] = [f64::min, f64::max]
        .map(|pick| short(values.iter().copied().reduce(pick).unwrap_or(f64::NAN)));
    if least == most { least.to_string() } else { format!("{least} to {most}") }
}

/// Ten digits are a millimetre on any map.
fn short(value: f64) -> f64 {
    format!("{value:.9e}").parse().unwrap_or(value)
}
