//! `swathmend retrievals`.

use super::console;
use super::options::DeviceOption;
use crate::cube::{Error, Result};
use crate::study::retrieval::{self, Treatment};

/// Plant a weak gas plume in a synthetic line, and measure how much of it survives each repair
#[derive(clap::Args)]
pub struct Args {
    /// The seed of the scene, its dead elements and the repairs
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u32,
    /// Print the table as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceOption,
}

pub fn run(args: Args) -> Result<()> {
    let folder = (tempfile::tempdir())
        .map_err(|cause| Error::io("make a folder in", &std::env::temp_dir(), cause))?;
    let rows = retrieval::measure(folder.path(), args.seed.into(), args.device.with_every_core())?;
    if args.json {
        return console::print_json(&serde_json::json!({ "treatments": rows }));
    }
    console::print("Columns with dead elements  Plume recovered  Signal to noise")?;
    rows.iter().try_for_each(|row| {
        let name = match row.treatment {
            Treatment::Undamaged => "before the damage",
            Treatment::MeanFills => "--fills mean",
            Treatment::DrawnFills => "--fills draw",
            Treatment::FlaggedBandsDropped => "flagged bands dropped",
            Treatment::Denoised => "--denoise",
        };
        let recovered = 100.0 * row.recovered;
        let ratio = row.signal_to_noise;
        console::print(format_args!("{name:<26}  {recovered:>13.0} %  {ratio:>15.2}"))
    })
}
