//! `swathmend convert`.

use super::inspect::Source;
use crate::cube::Result;
use crate::formats::{self, Location};

/// Copy a cube, or one of its quality layers, to another format. The type is kept
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// The copy. Its suffix picks the format: .hdr (ENVI), .tif, .zarr or .npy
    output: Location,
    /// The version of a Zarr output. GDAL 3.10 needs 2
    #[arg(long, value_name = "2|3", default_value_t = 3)]
    zarr_format: u8,
    /// Replace an output that exists, with its quality layers
    #[arg(long)]
    overwrite: bool,
}

pub fn run(args: Args) -> Result<()> {
    let Args { source, output, zarr_format, overwrite } = args;
    let (metadata, warnings) =
        formats::convert(&source.input, &source.options(), &output, zarr_format, overwrite)?;
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    tracing::info!("wrote {output}: {} of {}", metadata.shape, metadata.data_type);
    Ok(())
}
