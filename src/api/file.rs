//! Reads and repairs files.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::AtomicBool;

use ndarray::Array3;

use super::{Options, SWAP};
use crate::cube::{Error, Metadata, Result, Shape};
use crate::formats::{self, Input, Location};
use crate::job::{JobSpec, control};

/// A cube in any format that the program reads. Opening it reads only its header.
pub struct Cube(Input);

impl Cube {
    /// Opens a path or an `s3://` address. The options `input.variable` and `input.axes` settle
    /// what a file leaves open.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self> {
        formats::open(&location(path.as_ref())?, &options.layers.config()?.open_options()).map(Self)
    }

    /// Its lines, samples and bands.
    pub fn shape(&self) -> Shape {
        self.metadata().shape
    }

    /// The value that the file declares to mean no data.
    pub fn no_data(&self) -> Option<f64> {
        self.metadata().no_data
    }

    /// Band centres in nanometres.
    pub fn wavelengths(&self) -> Option<Vec<f64>> {
        self.metadata().nanometres()
    }

    /// Some lines as floats, unscaled, indexed `[line, sample, band]`.
    pub fn read(&self, lines: Range<usize>) -> Result<Array3<f32>> {
        let shape = self.shape();
        if lines.is_empty() || lines.end > shape.lines {
            return Err(Error::refused(format!(
                "cannot read lines {lines:?} of a cube of {shape}"
            )));
        }
        Ok(self.0.reader.read(&shape.frames(lines))?.to_f32().permuted_axes(SWAP))
    }

    fn metadata(&self) -> &Metadata {
        self.0.reader.metadata()
    }
}

/// What a finished job did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// How many samples were filled.
    pub filled: u64,
    /// How many damaged samples were left.
    pub left: u64,
    /// What seemed amiss, such as a mask of the wrong polarity.
    pub warnings: Vec<String>,
}

/// Repairs a line from file to file, in bounded memory. After a crash the same call carries on.
pub fn run(
    input: impl AsRef<Path>,
    output: impl AsRef<Path>,
    options: &Options,
) -> Result<Outcome> {
    let input = location(input.as_ref())?;
    let output = location(output.as_ref())?;
    let spec = JobSpec::new(&input, &output, &options.layers.config()?, options.overwrite)?;
    let summary = control::run(&spec, options.resources, &AtomicBool::new(false))?;
    let samples = summary.samples;
    Ok(Outcome {
        filled: samples.filled_from_bands + samples.filled_from_neighbours,
        left: samples.left,
        warnings: summary.warnings,
    })
}

fn location(path: &Path) -> Result<Location> {
    path.to_str().map_or_else(|| Ok(Location::Local(path.into())), str::parse)
}
