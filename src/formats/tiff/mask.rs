//! GDAL's mask of a TIFF image, within the file, in a `.msk` beside it or in an alpha band.
//! Zero is no data.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::chunks::Storage;
use super::directory::{Directory, tag};
use crate::cube::{CubeReader, Error, Interleave, Metadata, Result, Shape};
use crate::formats::array::{Array, Axes, open_file};
use crate::formats::gdal::items::{ALPHA, Item};
use crate::formats::marks::{Mark, marks};
use crate::formats::subset::Subset;

pub fn beside(image: &Path) -> Option<PathBuf> {
    ["msk", "MSK"]
        .map(|suffix| image.with_added_extension(suffix))
        .into_iter()
        .find(|it| it.is_file())
}

pub fn open(path: &Path, cube: Shape) -> Result<Box<dyn CubeReader>> {
    let (file, length) = open_file(path)?;
    let file = Arc::new(file);
    let (images, masks) = Directory::images(&file, length)?;
    read(path, &file, length, if images.is_empty() { &masks } else { &images }, cube)
}

pub fn read(
    path: &Path,
    file: &Arc<File>,
    length: u64,
    images: &[Directory],
    cube: Shape,
) -> Result<Box<dyn CubeReader>> {
    let storage = Storage::of(images)?;
    let found = storage.shape;
    let interleave = storage.interleave();
    if found != cube && found != (Shape { bands: 1, ..cube }) {
        return Err(Error::refused(format!(
            "it has {found}; expected the image's {cube}, or one band of that"
        )));
    }
    let metadata = Metadata { interleave, ..Metadata::new(found, storage.data_type) };
    let array = storage.open(file.clone(), length, images, None)?;
    let codes = array.into_reader(Axes::of(interleave), metadata, path.display().to_string());
    Ok(marks(codes, meaning))
}

/// The tag of the band that the image's extra samples call alpha, if there is one.
pub fn alpha_item(image: &Directory, bands: usize) -> Result<Option<Item>> {
    let kinds = image.numbers(tag::EXTRA_SAMPLES)?;
    // They describe the last bands. 1 and 2 are alpha, multiplied into the others or not.
    let from_end = kinds.iter().rev().position(|kind| [1.0, 2.0].contains(kind));
    Ok(from_end.and_then(|place| bands.checked_sub(place + 1)).map(|band| Item {
        name: ALPHA.name.into(),
        value: ALPHA.value.into(),
        band: Some(band),
        domain: None,
        has_role: true,
    }))
}

pub fn of_alpha(
    path: &Path,
    image: Array,
    interleave: Interleave,
    band: usize,
) -> Result<Box<dyn CubeReader>> {
    let axes = Axes::of(interleave);
    let metadata = image.metadata(&axes)?;
    let alpha = Subset::of_one_band(metadata.shape, band);
    let image = image.into_reader(axes, metadata, path.display().to_string());
    Ok(marks(alpha.reader(image.into()), meaning))
}

fn meaning(code: i64) -> Mark {
    if code == 0 { Mark::NoData } else { Mark::Sound }
}
