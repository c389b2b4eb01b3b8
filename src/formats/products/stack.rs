//! Joins the cubes of several detectors or files along their bands.

use std::collections::BTreeSet;

use crate::cube::{BandTag, Block, CubeReader, Error, Metadata, Result, Shape, Window};
use crate::formats::array::{BoxInBuffer, copy_box};
use crate::formats::{Input, limits, marks};

/// One detector or file.
pub struct StackedCube {
    /// For messages.
    pub name: String,
    pub cube: Box<dyn CubeReader>,
    /// Those of its bands that the whole has, in the whole's order.
    pub bands: Vec<usize>,
    /// Like [`Input::mask`].
    pub mask: Option<Box<dyn CubeReader>>,
}

impl StackedCube {
    pub fn whole(name: String, cube: Box<dyn CubeReader>) -> Self {
        Self { name, bands: (0..cube.metadata().shape.bands).collect(), cube, mask: None }
    }
}

/// What the parts say of themselves: the first one's facts, and the lists that all of them have.
pub fn describe(parts: &[StackedCube]) -> Result<Metadata> {
    let [first, ..] = parts else { return Err(Error::refused("it has no band")) };
    let like = first.cube.metadata();
    for part in parts {
        let own = part.cube.metadata();
        if (own.shape.region(), own.data_type) != (like.shape.region(), like.data_type) {
            return Err(Error::refused(format!(
                "{} has {} of {}, and {} has {} of {}; expected the same pixels and type, so open \
                 each by itself",
                first.name, like.shape, like.data_type, part.name, own.shape, own.data_type
            )));
        }
        let have_centres = own.wavelengths.is_some() && like.wavelengths.is_some();
        let differences = [
            ("no-data values", own.no_data.map(f64::to_bits) != like.no_data.map(f64::to_bits)),
            ("reflectance scales", own.reflectance_scale != like.reflectance_scale),
            ("wavelength units", have_centres && own.wavelength_units != like.wavelength_units),
        ];
        if let Some((what, _)) = differences.into_iter().find(|(_, differs)| *differs) {
            return Err(Error::refused(format!(
                "{} and {} differ in their {what}; expected one for the whole cube",
                first.name, part.name
            )));
        }
    }
    let shape = Shape { bands: parts.iter().map(|part| part.bands.len()).sum(), ..like.shape };
    limits::check_shape(shape, like.data_type)?;
    let mut unread: Vec<_> =
        parts.iter().flat_map(|it| it.cube.metadata().unread.clone()).collect();
    unread.sort();
    unread.dedup();
    Ok(Metadata {
        shape,
        wavelengths: joined(parts, |it| &it.wavelengths, None),
        fwhm: joined(parts, |it| &it.fwhm, None),
        band_names: joined(parts, |it| &it.band_names, None),
        band_tags: joined_tags(parts),
        good_bands: joined(parts, |it| &it.good_bands, Some(true)),
        gains: joined(parts, |it| &it.gains, Some(1.0)),
        offsets: joined(parts, |it| &it.offsets, Some(0.0)),
        preamble: Vec::new(),
        unread,
        ..like.clone()
    })
}

/// Each tag that any part has.
fn joined_tags(parts: &[StackedCube]) -> Vec<BandTag> {
    let tags = parts.iter().flat_map(|part| &part.cube.metadata().band_tags);
    let names: BTreeSet<&String> = tags.map(|tag| &tag.name).collect();
    let tag = |name: &String| {
        let values = parts.iter().flat_map(|part| {
            let own = part.cube.metadata().band_tags.iter().find(|tag| tag.name == *name);
            part.bands.iter().map(move |&band| own.map_or("", |tag| &tag.values[band]).to_owned())
        });
        BandTag { name: name.clone(), values: values.collect() }
    };
    names.into_iter().map(tag).collect()
}

/// A list of all bands. `usual` stands in for a part that lacks it, unless all do.
fn joined<T: Clone>(
    parts: &[StackedCube],
    list: impl Fn(&Metadata) -> &Option<Vec<T>>,
    usual: Option<T>,
) -> Option<Vec<T>> {
    parts.iter().find(|part| list(part.cube.metadata()).is_some())?;
    let bands = parts.iter().flat_map(|part| part.bands.iter().map(move |&band| (part, band)));
    bands
        .map(|(part, band)| match list(part.cube.metadata()) {
            Some(list) => list.get(band).cloned(),
            None => usual.clone(),
        })
        .collect()
}

/// The cube of `parts`, whose `metadata` began as [`describe`] gave it. It has no files yet.
pub fn join(
    format: &'static str,
    parts: Vec<StackedCube>,
    mut metadata: Metadata,
) -> Result<Input> {
    metadata.gains.take_if(|gains| gains.iter().all(|&gain| gain == 1.0));
    metadata.offsets.take_if(|offsets| offsets.iter().all(|&offset| offset == 0.0));
    let (mut cubes, mut masks) = (Vec::new(), Vec::new());
    for StackedCube { name, cube, bands, mask } in parts {
        let expected = cube.metadata().shape;
        let found = mask.as_ref().map(|it| it.metadata().shape);
        let is_by_pixel = found == Some(Shape { bands: 1, ..expected });
        if let Some(found) = found.filter(|&found| found != expected && !is_by_pixel) {
            return Err(Error::refused(format!(
                "the mask of {name} has {found}; expected its {expected}, or one band of that"
            )));
        }
        masks.push((mask, if is_by_pixel { vec![0; bands.len()] } else { bands.clone() }));
        cubes.push((Some(cube), bands));
    }
    let of_mask = marks::describe(&metadata);
    let mask: Option<Box<dyn CubeReader>> = match &mut masks[..] {
        [(mask, _)] if mask.as_ref().is_some_and(|it| it.metadata().shape.bands == 1) => {
            mask.take()
        }
        all if all.iter().all(|(mask, _)| mask.is_none()) => None,
        _ => Some(Box::new(Stack { parts: masks, metadata: of_mask })),
    };
    let reader = Box::new(Stack { parts: cubes, metadata });
    Ok(Input { reader, format, files: Vec::new(), mask })
}

/// A reader and the bands to take from it. Those of an absent one are zero.
type Layer = (Option<Box<dyn CubeReader>>, Vec<usize>);

struct Stack {
    parts: Vec<Layer>,
    metadata: Metadata,
}

impl CubeReader for Stack {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        let Metadata { shape, data_type, interleave, .. } = self.metadata;
        if let [(Some(reader), bands)] = &self.parts[..]
            && bands.iter().copied().eq(0..reader.metadata().shape.bands)
        {
            return reader.read_into(window, block);
        }
        if window.bands.end > shape.bands {
            return Err(Error::refused(format!("{window:?} lies outside its {shape}")));
        }
        block.reshape(data_type, interleave, window.shape());
        if self.parts.iter().any(|(reader, _)| reader.is_none()) {
            block.bytes_mut().fill(0);
        }
        let target = BoxInBuffer::of(interleave, window.shape());
        let mut read = Block::default();
        let mut end = 0;
        for (reader, bands) in &self.parts {
            let start = end;
            end += bands.len();
            let wanted = window.bands.start.clamp(start, end)..window.bands.end.clamp(start, end);
            let own = &bands[wanted.start - start..wanted.end - start];
            let (Some(reader), Some(&low), Some(&high)) =
                (reader, own.iter().min(), own.iter().max())
            else {
                continue;
            };
            reader.read_into(&Window { bands: low..high + 1, ..window.clone() }, &mut read)?;
            let source = BoxInBuffer::of(read.interleave(), read.shape());
            let mut place = wanted.start - window.bands.start;
            for run in own.chunk_by(|a, b| a + 1 == *b) {
                let from = (read.bytes(), source.at([0, run[0] - low, 0]));
                let to = (block.bytes_mut(), target.at([0, place, 0]));
                copy_box(Shape { bands: run.len(), ..read.shape() }, data_type.size(), from, to);
                place += run.len();
            }
        }
        Ok(())
    }

    fn granule(&self) -> Shape {
        let mut readers = self.parts.iter().flat_map(|(reader, _)| reader);
        let first = readers.next().map_or(self.metadata.shape, |reader| reader.granule());
        Shape { bands: first.bands.min(self.metadata.shape.bands), ..first }
    }
}
