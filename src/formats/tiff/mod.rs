//! GeoTIFF and BigTIFF.
//!
//! The `tiff` crate only checks this code in the tests. Of 22 kinds of 30-band file from GDAL,
//! its version 0.11 read 17: it panicked on tiles stored band by band, gave wrong samples for a
//! sparse file, and refused 12-bit samples. It also decodes a strip only whole, however large, and
//! writes strips only in order, where a job writes them from several threads and resumes.

mod chunks;
mod codec;
mod directory;
mod geo_keys;
mod mask;
mod world_file;
mod write;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::array::{Axes, open_file, read_vec};
use super::envi::header::Keys;
use super::envi::{self, files, meaning};
use super::gdal::{self, Sidecar};
use super::text::{excerpt, parse_number};
use super::{Input, geo, signature};
use crate::cube::{Error, Metadata, Result, Shape};
use chunks::Storage;
use directory::{Directory, tag};
pub use write::{head, write};

/// `axes` is `--axes`, for an array that was saved with a page for each step along its first axis.
pub fn open(path: &Path, axes: Option<&str>) -> Result<Input> {
    let (file, length) = open_file(path)?;
    let file = Arc::new(file);
    let (images, masks) = Directory::images(&file, length)?;
    let storage = Storage::of(&images)?;
    let image = &images[0];
    let interleave = storage.interleave();

    let description = image.text(tag::DESCRIPTION).unwrap_or_default();
    if images.len() == 1 && storage.shape.bands == 1 && promises_pages(&description) {
        return Err(Error::refused(
            "it is a stack with tags for its first image only; save it as BigTIFF, ENVI or NPY",
        ));
    }

    let mut metadata = Metadata { interleave, ..Metadata::new(storage.shape, storage.data_type) };
    let no_data = image.text(tag::GDAL_NO_DATA)?;
    // Some programs write it with the decimal comma of their locale, and GDAL reads that.
    metadata.no_data = parse_number(&no_data.replace(',', ".")).map(|it| storage.held(it));
    if metadata.no_data.is_none() && !no_data.trim().is_empty() {
        return Err(Error::refused(format!(
            "its no-data value is {}; expected a number",
            excerpt(&no_data)
        )));
    }
    if let Some(text) = axes {
        if images.len() == 1 {
            return Err(Error::refused(
                "a TIFF file of one page states its own axes; leave out --axes",
            ));
        }
        let array = storage.open(file.clone(), length, &images, metadata.no_data)?;
        let axes = Axes::parse(text, &array.dims)?;
        let metadata = Metadata { no_data: metadata.no_data, ..array.metadata(&axes)? };
        let reader = array.into_reader(axes, metadata, path.display().to_string());
        return Ok(Input::local("GeoTIFF", reader, &[path]));
    }
    metadata.grid = geo_keys::read(image)?;
    let world_file = metadata.grid.is_none().then(|| world_file::beside(path)).flatten();
    if let Some((_, transform)) = world_file {
        metadata.grid = geo::grid(transform, geo_keys::system(image)?);
    }
    let mut items = gdal::items::parse(&image.text(tag::GDAL_METADATA)?);
    items.extend(mask::alpha_item(image, storage.shape.bands)?);
    let sidecar = Sidecar::beside(path, storage.shape.bands);
    if let Some(sidecar) = &sidecar {
        sidecar.apply(geo_keys::system(image)?, &mut metadata);
        items.extend(sidecar.items.iter().cloned());
    }
    let mut keys = gdal::items::read(items, &mut metadata);
    let header = files::header_of(path)
        .and_then(|header| Some((keys_beside(&header, storage.shape)?, header)));
    keys.extend(header.iter().flat_map(|(keys, _)| keys.clone()));
    let metadata = meaning::adopt(metadata, keys)?;

    let has_points = image.has(tag::TIEPOINTS) || image.has(tag::RATIONAL_POLYNOMIALS);
    let doubts = [
        (
            images.len() > 1
                && description.starts_with("{\"shape\"")
                && !description.contains("\"axes\""),
            "its pages are taken as bands; for an array of (lines, samples, bands), add --axes y,x,band",
        ),
        (
            has_points && metadata.grid.is_none(),
            "its control points or polynomials are no grid, and reach no output",
        ),
    ];
    for (_, doubt) in doubts.into_iter().filter(|(holds, _)| *holds) {
        tracing::warn!("{}: {doubt}", path.display());
    }

    let array = storage.open(file.clone(), length, &images, metadata.no_data)?;
    let alpha = gdal::items::alpha_band(&metadata);
    let reader =
        array.clone().into_reader(Axes::of(interleave), metadata, path.display().to_string());
    let mask_file = mask::beside(path).filter(|_| masks.is_empty());
    let mask = match (&masks[..], &mask_file) {
        ([], None) => {
            alpha.map(|band| mask::of_alpha(path, array, interleave, band)).transpose()?
        }
        ([], Some(file)) => {
            Some(mask::open(file, storage.shape).map_err(|error| error.context(file.display()))?)
        }
        _ => Some(
            mask::read(path, &file, length, &masks, storage.shape)
                .map_err(|error| error.context("its internal mask"))?,
        ),
    };
    let beside = [
        header.map(|(_, header)| header),
        world_file.map(|(file, _)| file),
        sidecar.map(|sidecar| sidecar.path),
        mask_file,
    ];
    let files: Vec<_> =
        [path].into_iter().chain(beside.iter().flatten().map(|file| &**file)).collect();
    Ok(Input { mask, ..Input::local("GeoTIFF", reader, &files) })
}

/// The files that would overrule or mask a TIFF of this name and so many bands.
pub fn sidecars(path: &Path, bands: usize) -> Vec<PathBuf> {
    let aux = Sidecar::read(path, bands).ok().flatten().map(|sidecar| sidecar.path);
    aux.into_iter().chain(mask::beside(path)).collect()
}

/// Whether ImageJ or tifffile says that more images follow the first, as both may without tags.
fn promises_pages(description: &str) -> bool {
    let count = description.lines().find_map(|line| parse_number(line.strip_prefix("images=")?));
    description.starts_with("ImageJ=") && count > Some(1.0)
        || description.contains("\"truncated\": true")
}

/// Whether a file begins as a TIFF does, whatever its name.
pub fn is_tiff(path: &Path) -> bool {
    let start = open_file(path).and_then(|(file, _)| read_vec(&file, 0, 4));
    start.is_ok_and(|start| signature::is_tiff(&start))
}

/// The keys of an ENVI header of the same name, unless it describes another file.
fn keys_beside(header: &Path, shape: Shape) -> Option<Keys> {
    let keys = envi::read_header(header).ok()?;
    let is_ours = envi::describes_tiff(&keys)
        || files::candidates(header, &files::DATA_SUFFIXES).iter().all(|data| is_tiff(data));
    let fits = envi::shape(&keys) == Ok(shape);
    if is_ours && !fits {
        tracing::warn!("{} is ignored: it does not describe {shape}", header.display());
    }
    (is_ours && fits).then_some(keys)
}
