//! The masks of a line: the user's, and the one that came with the input.

use crate::cube::{Block, CubeReader, Error, Mask, Metadata, Result, Shape, Window, scan};
use crate::formats::{self, Input, Location, Mark};
use crate::job::spec::Config;

/// The file of `--bad-mask` or `--valid-mask`.
pub struct MaskFile {
    pub input: Input,
    pub non_zero_is_good: bool,
}

/// What masks say of a window's samples. Each field holds those of one [`Mark`].
pub struct Marked {
    /// Also those that are saturated or hold no data.
    pub damaged: Mask,
    pub saturated: Mask,
    pub no_data: Mask,
    pub other_ground: Mask,
    pub dark: Mask,
}

impl MaskFile {
    pub fn open(path: &Location, config: &Config, cube: &Metadata) -> Result<Self> {
        let variable = config.damage.mask_variable.as_deref();
        let expected = cube.shape;
        let input = formats::open_mask(path, variable, expected.bands)
            .map_err(|error| error.context("the mask"))?;
        let input = formats::laid_over(input, cube)
            .map_err(|error| error.context(format!("the mask {path}")))?;
        let found = input.reader.metadata().shape;
        if found.region() != expected.region() || ![1, expected.bands].contains(&found.bands) {
            let is_detector =
                (found.lines * found.bands, found.samples) == (expected.bands, expected.samples);
            let hint =
                if is_detector { "; for a map of the detector use --bad-elements" } else { "" };
            return Err(Error::refused(format!(
                "the mask {path} has {found}; expected the input's {expected}, or one band of that{hint}"
            )));
        }
        Ok(Self { input, non_zero_is_good: config.damage.valid_mask.is_some() })
    }
}

impl Marked {
    pub fn empty(shape: Shape) -> Self {
        Self {
            damaged: Mask::empty(shape),
            saturated: Mask::empty(shape),
            no_data: Mask::empty(shape),
            other_ground: Mask::empty(shape),
            dark: Mask::empty(shape),
        }
    }

    pub fn add_file(&mut self, file: &MaskFile, window: &Window) -> Result<()> {
        let reader = &*file.input.reader;
        if !file.non_zero_is_good && formats::holds_marks(reader.metadata()) {
            return self.add_marks(reader, window);
        }
        let block = read(reader, window)?;
        if !file.non_zero_is_good {
            add_to_bands(&mut self.damaged, &scan::non_zero(&block));
            return Ok(());
        }
        add_to_bands(&mut self.damaged, &scan::no_data(&block, Some(0.0)));
        // Where the mask itself has no data, it does not say that a sample is valid.
        if let Some(value) = reader.metadata().no_data {
            add_to_bands(&mut self.damaged, &scan::no_data(&block, Some(value)));
        }
        Ok(())
    }

    /// `marks` holds [`Mark`]s.
    pub fn add_marks(&mut self, marks: &dyn CubeReader, window: &Window) -> Result<()> {
        let block = read(marks, window)?;
        let sets = [
            (Mark::Damaged, &mut self.damaged),
            (Mark::Saturated, &mut self.saturated),
            (Mark::NoData, &mut self.no_data),
            (Mark::OtherGround, &mut self.other_ground),
            (Mark::Dark, &mut self.dark),
        ];
        for (mark, set) in sets {
            add_to_bands(set, &scan::no_data(&block, Some(f64::from(mark as u8))));
        }
        self.damaged.add(&self.saturated);
        self.damaged.add(&self.no_data);
        Ok(())
    }
}

/// A window of a mask that has one band or all.
fn read(mask: &dyn CubeReader, window: &Window) -> Result<Block> {
    match mask.metadata().shape.bands {
        1 => mask.read(&Window { bands: 0..1, ..window.clone() }),
        _ => mask.read(window),
    }
}

/// `found` has the bands of `all`, or one that stands for each.
fn add_to_bands(all: &mut Mask, found: &Mask) {
    let shape = all.shape();
    if found.shape() == shape {
        return all.add(found);
    }
    for line in (0..shape.lines).filter(|&line| found.samples(line, 0).next().is_some()) {
        (0..shape.bands).for_each(|band| all.add_row(line, band, found.row(line, 0), 0));
    }
}
