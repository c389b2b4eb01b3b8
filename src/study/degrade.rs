//! Writes a damaged copy of a line, with the mask and the map that declare its damage.

use ndarray::Axis;

use super::synthetic::{DamageAmounts, Defects};
use crate::cube::{Block, DataType, Interleave, Metadata, Number, Result, Shape, with_number};
use crate::formats::{self, Files, Input, Layout, Location, Output, Writer};
use crate::job::strips;

/// A damaged copy to make.
pub struct Degradation {
    pub damage: DamageAmounts,
    pub seed: u64,
    pub output: Location,
    /// Where to write the undamaged line too.
    pub truth: Option<Location>,
    pub overwrite: bool,
}

/// The files that declare the damage; none for a kind that was not asked for.
pub struct Declared {
    /// For `--bad-mask`.
    pub mask: Option<Location>,
    /// For `--bad-elements`.
    pub elements: Option<Location>,
    pub lost_samples: u64,
}

impl Degradation {
    pub fn write(&self, input: &Input) -> Result<Declared> {
        let DamageAmounts { elements, lines, columns, holes, scattered, .. } = self.damage;
        let loses_pixels = lines + columns + holes + scattered > 0.0;
        let mut declared = Declared {
            mask: loses_pixels.then(|| self.beside("mask")).transpose()?,
            elements: (elements > 0.0).then(|| self.beside("elements")).transpose()?,
            lost_samples: 0,
        };
        self.clear(input, &declared)?;

        let metadata = input.reader.metadata();
        let shape = metadata.shape;
        let strip_lines = strips(input).next().map_or(1, |lines| lines.len());
        let begin = |location: &Location, metadata: &Metadata| {
            let metadata = metadata.clone();
            let token = formats::NO_JOB.into();
            output(location)?.begin(Layout {
                metadata,
                strip_lines,
                token,
                with_quality: false,
                is_denoised: false,
            })
        };
        let one_band = Metadata::new(Shape { bands: 1, ..shape }, DataType::Uint8);
        let damaged = begin(&self.output, metadata)?;
        let truth = self.truth.as_ref().map(|truth| begin(truth, metadata)).transpose()?;
        let mask = declared.mask.as_ref().map(|mask| begin(mask, &one_band)).transpose()?;

        let defects = Defects::new(self.damage, shape, self.seed);
        let mut block = Block::default();
        for lines in strips(input) {
            let first = lines.start;
            input.reader.read_into(&shape.frames(lines.clone()), &mut block)?;
            truth.iter().try_for_each(|truth| truth.write(first, &block))?;
            declared.lost_samples += with_number!(metadata.data_type, T => {
                defects.apply(first, block.view_mut::<T>(), metadata.no_data.and_then(T::declared))
            });
            damaged.write(first, &block)?;
            if let Some(mask) = &mask {
                mask.write(first, &image(&defects.lost_pixels(lines)))?;
            }
        }
        if let Some(location) = &declared.elements {
            let map = image(defects.elements());
            formats::save(location, &Metadata::new(map.shape(), DataType::Uint8), &map)?;
        }
        let finish = |writer: Writer| writer.finish(None);
        [truth, mask, Some(damaged)].into_iter().flatten().try_for_each(finish)?;
        Ok(declared)
    }

    /// `x_mask.hdr` for the output `x.hdr`.
    fn beside(&self, what: &str) -> Result<Location> {
        output(&self.output)?;
        let name = self.output.suffixed("").to_string();
        let (stem, suffix) = name.rsplit_once('.').unwrap_or((&name, ""));
        format!("{stem}_{what}.{suffix}").parse()
    }

    /// Removes nothing until every place is known to be free to use.
    fn clear(&self, input: &Input, declared: &Declared) -> Result<()> {
        let others = [&self.truth, &declared.mask, &declared.elements].into_iter().flatten();
        let places: Vec<&Location> = others.chain([&self.output]).collect();
        let files = Files { reads: input.files.clone(), writes: Vec::new() };
        formats::check_free(&places, files, self.overwrite)?;
        for cube in self.truth.iter().chain([&self.output]).map(output) {
            let cube = cube?;
            cube.check(input.reader.metadata())?;
            if cube.is_finished()? {
                cube.check_room(input.reader.metadata())?;
            }
        }
        places.into_iter().try_for_each(|place| output(place)?.remove())
    }
}

fn output(location: &Location) -> Result<Output> {
    Output::new(location, 3)
}

fn image(bad: &ndarray::Array2<bool>) -> Block {
    Block::from_array(bad.mapv(u8::from).insert_axis(Axis(1)).view(), Interleave::Bil)
}
