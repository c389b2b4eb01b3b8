//! A module for each file format, behind one way to open a cube and one way to write it.

mod array;
mod envi;
mod geo;
mod input;
mod limits;
mod npy;
mod output;
mod store;
mod text;
mod tiff;
mod zarr;

pub use input::{Input, OpenOptions, open, open_mask};
pub use output::{Closing, Layout, Output, Writer, save};
pub use store::{Location, Store};
pub use text::decode_text;
pub use zarr::Quality;

// Samples pass between files and blocks without a look at their bytes.
const _: () = assert!(cfg!(target_endian = "little"), "Swathmend needs a little-endian machine");
