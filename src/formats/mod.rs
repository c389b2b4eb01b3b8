//! A module for each file format, behind one way to open a cube and one way to write it.

mod store;

use std::path::PathBuf;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::cube::{Block, CubeReader, Fill, Mask, Metadata, PixelKind, Result};

pub use store::{Location, Store};

/// What a file may leave open.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OpenOptions {
    /// `--variable`.
    pub variable: Option<String>,
    /// `--axes`, such as `band,y,x`.
    pub axes: Option<String>,
}

/// An opened cube.
pub struct Input {
    pub reader: Box<dyn CubeReader>,
    /// The format's name, for people.
    pub format: &'static str,
    /// The files or folders that hold it.
    pub files: Vec<Location>,
}

/// Opens a cube in any format.
pub fn open(_location: &Location, _options: &OpenOptions) -> Result<Input> {
    todo!()
}

/// Opens a mask, map or lookup table: like [`open`], and an array of two axes is one band.
/// A mask packed eight bands to a byte is unpacked to `bands` bands.
pub fn open_mask(_location: &Location, _variable: Option<&str>, _bands: usize) -> Result<Input> {
    todo!()
}

impl Input {
    /// A hash of the sizes, modification times and header, as they are now.
    pub fn fingerprint(&self) -> Result<u128> {
        todo!()
    }
}

/// Writes a whole cube without quality layers, replacing what is there.
pub fn save(_location: &Location, _metadata: &Metadata, _block: &Block) -> Result<()> {
    todo!()
}

/// A place for a cube and its quality layers. The suffix picks the format.
pub struct Output {}

/// What will be written to an [`Output`].
pub struct Layout {
    pub metadata: Metadata,
    /// Every write is this many lines and starts at a multiple of it. The last may be shorter.
    pub strip_lines: usize,
    /// Names the unfinished files, so that those of two jobs never mix. Letters and digits.
    pub token: String,
    pub with_quality: bool,
}

/// The quality layers of one strip. Positions count from its corner.
pub struct Quality<'a> {
    /// Samples outside this have flag 0. Those in it with no fill have flag 4 in a pixel outside
    /// the swath, and otherwise 3.
    pub missing: &'a Mask,
    pub pixels: &'a Array2<PixelKind>,
    /// Sorted by line, band and sample. Each is in `missing`.
    pub fills: &'a [Fill],
}

/// What is known only when the last strip has been written.
pub struct Closing {
    pub record: serde_json::Value,
    /// With `--denoise`, a figure for every band.
    pub denoised_uncertainty: Option<Vec<f32>>,
}

impl Output {
    /// Refuses an unknown suffix or a missing folder. Touches nothing.
    pub fn new(_location: &Location, _zarr_format: u8) -> Result<Self> {
        todo!()
    }

    /// Whether the header or root metadata is there.
    pub fn is_finished(&self) -> Result<bool> {
        todo!()
    }

    /// Whether finishing would replace something that no unfinished writer of `token` made.
    pub fn is_occupied(&self, _token: &str) -> Result<bool> {
        todo!()
    }

    /// Whether writing here would replace or lie inside a file of `input`, links resolved.
    pub fn would_replace(&self, _input: &Input) -> bool {
        todo!()
    }

    /// The run record of a finished output, if it has one.
    pub fn record(&self) -> Result<Option<serde_json::Value>> {
        todo!()
    }

    /// Removes the header first, then the data, the layers and any job's unfinished files.
    pub fn remove(&self) -> Result<()> {
        todo!()
    }

    /// The local folder that receives the data, if it is local.
    pub fn folder(&self) -> Option<PathBuf> {
        todo!()
    }

    /// Makes the unfinished files. It never empties those of the same token: a worker that
    /// stalled may call it late.
    pub fn begin(&self, _layout: Layout) -> Result<Writer> {
        todo!()
    }

    /// Opens what [`Self::begin`] made, also after a kill within [`Writer::finish`]. It makes
    /// nothing, and gives `None` where something is gone.
    pub fn resume(&self, _layout: Layout) -> Result<Option<Writer>> {
        todo!()
    }
}

/// An unfinished output. It is `Send` and `Sync`.
pub struct Writer {}

impl Writer {
    /// Writes one strip, in any interleave, and starts it on its way to the disk.
    pub fn write(&self, _first_line: usize, _block: &Block) -> Result<()> {
        todo!()
    }

    pub fn write_quality(&self, _first_line: usize, _quality: &Quality) -> Result<()> {
        todo!()
    }

    /// Returns once everything written is on the disk.
    pub fn sync(&self) -> Result<()> {
        todo!()
    }

    /// Makes the quality layers, the data and last the header appear.
    pub fn finish(self, _closing: Option<Closing>) -> Result<()> {
        todo!()
    }
}
