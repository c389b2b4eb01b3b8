//! Copies a cube to another format, strip by strip, and with it its quality layers.

use super::layers::{self, BY_BAND, Layer};
use super::names::LAYERS_SUFFIX;
use super::open::open;
use super::retype::converted;
use super::validity::with_one_no_data;
use super::{
    Closing, Encoding, Files, Input, Layout, Location, OpenOptions, Output, Subset, SubsetOptions,
    gdal, marks,
};
use crate::cube::{Block, DataType, Error, Metadata, Result, Table};

/// A strip has this many lines, or as many as the input's chunks have, if its bytes allow.
const STRIP_LINES: usize = 128;
const STRIP_BYTES: usize = 512 << 20;

/// How a cube is copied.
#[derive(Default)]
pub struct Conversion {
    pub open: OpenOptions,
    pub subset: SubsetOptions,
    pub encoding: Encoding,
    /// `--dtype`.
    pub data_type: Option<DataType>,
    pub layers: LayerCopies,
    pub overwrite: bool,
}

/// Where the quality layers go, if the format has no room for them inside.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum LayerCopies {
    /// Nowhere. Only NetCDF takes them then.
    #[default]
    None,
    /// Each to a file of its own, as `--layers` asks.
    Files,
    /// Into a Zarr group beside the copy, as a job's do.
    Group,
}

/// What a conversion did.
pub struct Converted {
    /// Each output with what it holds, the cube first.
    pub written: Vec<(Location, Metadata)>,
    /// Of what could not be kept.
    pub warnings: Vec<String>,
}

/// One output, and all that goes into it.
struct PlannedOutput {
    target: Location,
    input: Input,
    metadata: Metadata,
    /// The layers on the cube's pixels.
    layers: Vec<Layer>,
    denoised_uncertainty: Option<Vec<f32>>,
}

/// Nothing is written until every output has been accepted, and a failure leaves no part of one.
pub fn convert(source: &Location, target: &Location, how: &Conversion) -> Result<Converted> {
    let (copies, mut warnings) = plan(source, target, how)?;
    let inputs =
        copies.iter().flat_map(|it| it.layers.iter().map(|it| &it.input).chain([&it.input]));
    let reads = inputs.flat_map(|input| input.files.clone()).collect();
    let writes = copies.iter().flat_map(|copy| Output::files_of(&copy.target)).collect();
    Files { reads, writes }.check()?;
    let mut outputs = Vec::new();
    for PlannedOutput { target, input, metadata, .. } in &copies {
        let output = Output::encoded(target, how.encoding)?;
        warnings.extend(output.check(metadata)?);
        output.check_replaceable()?;
        let token = how.token(input)?;
        let is_occupied = output.is_occupied(&token)?;
        if is_occupied && !how.overwrite {
            return Err(Error::refused(format!(
                "the output {target}, or a part of it, exists; --overwrite replaces it"
            )));
        }
        if is_occupied {
            output.check_room(metadata)?;
        }
        outputs.push((output, token, is_occupied));
    }
    for (copy, (output, token, is_occupied)) in copies.iter().zip(outputs) {
        if is_occupied {
            output.remove()?;
        }
        // The first failure is the one to report.
        copy.write(&output, &token).inspect_err(|_| drop(output.abandon(&token)))?;
    }
    Ok(Converted {
        written: copies.into_iter().map(|it| (it.target, it.metadata)).collect(),
        warnings,
    })
}

impl Conversion {
    /// The same conversion takes over the files of one that was killed.
    fn token(&self, input: &Input) -> Result<String> {
        let Self { open, subset, encoding, layers, .. } = self;
        let mut identity = format!("{} {} {open:?}", input.fingerprint()?, encoding.zarr_format);
        if *subset != SubsetOptions::default() {
            identity += &format!(" {subset:?}");
        }
        if *layers != LayerCopies::None
            || *encoding != (Encoding { zarr_format: encoding.zarr_format, ..Encoding::default() })
        {
            identity += &format!(" {encoding:?} {layers:?}");
        }
        identity.extend(self.data_type.map(|data_type| format!(" {data_type}")));
        Ok(format!("{:016x}", xxhash_rust::xxh3::xxh3_64(identity.as_bytes())))
    }
}

/// The copies to make, and warnings of the layers that none of them takes.
fn plan(
    source: &Location,
    target: &Location,
    how: &Conversion,
) -> Result<(Vec<PlannedOutput>, Vec<String>)> {
    let output = Output::encoded(target, how.encoding)?;
    let mut whole = how.subset.with_marked_bands(open(source, &how.open)?)?;
    // Only the CF conventions can declare more than one no-data value, and none for each band.
    let differs_by_band = !whole.reader.metadata().validity.by_band.is_empty();
    if !output.holds_layers() || how.data_type.is_some() || differs_by_band {
        let declared = whole.reader.metadata().no_data;
        whole = with_one_no_data(whole, declared);
    }
    let is_cube = how.open.variable.as_deref().is_none_or(|name| name == "cube");
    let takes_layers = is_cube && (how.layers != LayerCopies::None || output.is_netcdf());
    let layers = if takes_layers { layers::open_all(&whole)? } else { Vec::new() };
    if how.layers == LayerCopies::Files && layers.is_empty() && whole.mask.is_none() {
        return Err(Error::refused(format!(
            "{source} has no quality layers; --layers expects the cube of an output of `run` or \
             `submit`, or a product with a mask"
        )));
    }
    let part = how.subset.resolve(whole.reader.metadata())?;
    let mut warnings = Vec::new();
    let mut cube = cut(whole, part.as_ref());
    if let Some(data_type) = how.data_type {
        cube = converted(cube, data_type)?;
    }
    let mut copies = vec![PlannedOutput::new(target.clone(), cube)];
    let has_group = output.holds_layers() || how.layers == LayerCopies::Group;
    for layer in layers {
        let Layer { name, input, .. } = &layer;
        let layer = match &part {
            None => layer,
            Some(part) if layer.is_on_pixels() => {
                let of_layer =
                    (input.reader.metadata().shape.bands == 1).then(|| part.of_pixels(1));
                Layer { input: of_layer.as_ref().unwrap_or(part).cut(layer.input), ..layer }
            }
            Some(_) => {
                warnings.push(format!("{target} cannot keep `{name}`, which fits only the whole"));
                continue;
            }
        };
        if has_group {
            copies[0].take(layer)?;
        } else {
            copies.push(PlannedOutput::new(beside(target, layer.name), layer.input));
        }
    }
    match copies[0].input.mask.take() {
        Some(reader) if how.layers == LayerCopies::Files => {
            let Input { format, files, .. } = &copies[0].input;
            let mask = Input { reader, format, files: files.clone(), mask: None };
            let mut mask = PlannedOutput::new(beside(target, "mask"), mask);
            mask.metadata.grid = copies[0].metadata.grid.clone();
            copies.push(mask);
        }
        // The alpha band is copied like any other.
        Some(_) if gdal::items::alpha_band(&copies[0].metadata).is_some() => {}
        Some(mask) => {
            copies[0].metadata.tables.push(marks::as_table(mask));
            warnings.extend((!has_group).then(|| {
                format!(
                    "the mask of {source} goes into {target}{LAYERS_SUFFIX}, where other programs \
                     do not look; --layers writes it to a file of its own"
                )
            }));
        }
        None => {}
    }
    Ok((copies, warnings))
}

fn cut(input: Input, part: Option<&Subset>) -> Input {
    match part {
        Some(part) => part.cut(input),
        None => input,
    }
}

/// `x_flags.tif` for `x.tif`.
fn beside(target: &Location, layer: &str) -> Location {
    let name = target.name();
    let (stem, suffix) = name.rsplit_once('.').unwrap_or((&name, ""));
    let name = format!("{stem}_{layer}.{suffix}");
    match target {
        Location::Local(path) => Location::Local(path.with_file_name(name)),
        Location::S3 { .. } => target.parent().join(&name),
    }
}

impl PlannedOutput {
    fn new(target: Location, input: Input) -> Self {
        let metadata = input.reader.metadata().clone();
        Self { target, input, metadata, layers: Vec::new(), denoised_uncertainty: None }
    }

    /// Puts a layer into this output.
    fn take(&mut self, layer: Layer) -> Result<()> {
        if layer.is_on_pixels() {
            self.layers.push(layer);
        } else if layer.name == BY_BAND {
            let figures = layer.input.reader.read(&layer.input.reader.metadata().shape.whole())?;
            self.denoised_uncertainty = Some(figures.to_f32().into_iter().collect());
        } else {
            let Layer { name, dimensions, input } = layer;
            self.metadata.tables.push(Table {
                name: name.into(),
                dimensions,
                reader: input.reader.into(),
            });
        }
        Ok(())
    }

    fn write(&self, output: &Output, token: &str) -> Result<()> {
        let shape = self.metadata.shape;
        let reader = &self.input.reader;
        let sizes = self.layers.iter().map(|layer| layer.input.reader.metadata().data_type.size());
        let size = sizes.fold(self.metadata.data_type.size(), usize::max);
        let fitting = STRIP_BYTES / (shape.samples * shape.bands * size);
        let strip_lines = STRIP_LINES.next_multiple_of(reader.granule().lines).min(fitting).max(1);
        let writer = output.begin(Layout {
            metadata: self.metadata.clone(),
            strip_lines,
            token: token.into(),
            with_quality: !self.layers.is_empty(),
            is_denoised: self.layers.iter().any(|layer| layer.name == "denoised_sigma"),
        })?;
        let mut block = Block::default();
        for first in (0..shape.lines).step_by(strip_lines) {
            let lines = first..shape.lines.min(first + strip_lines);
            reader.read_into(&shape.frames(lines.clone()), &mut block)?;
            writer.write(first, &block)?;
            for Layer { name, input: Input { reader, .. }, .. } in &self.layers {
                reader.read_into(&reader.metadata().shape.frames(lines.clone()), &mut block)?;
                writer.write_layer(name, first, &block)?;
            }
        }
        // A copy is no job's output, so it has no run record.
        writer.finish(self.denoised_uncertainty.clone().map(|figures| Closing {
            record: serde_json::Value::Null,
            denoised_uncertainty: Some(figures),
            stripes: Vec::new(),
        }))
    }
}
