//! Samples as they were read, and the tiles cut from them.

use std::borrow::Cow;

use multiversion::multiversion;
use ndarray::{Array2, Array3, Axis, ShapeBuilder, s};

use super::blank_counts::BlankCounts;
use crate::cube::{
    Block, DataType, Mask, Number, PixelKind, Region, Tile, Window, prefetch_row, with_number,
};

/// A window of the input. Positions in its masks count from the window's corner.
pub struct Frames {
    pub window: Window,
    pub block: Block,
    /// Declared bad by a mask or a map.
    pub masked: Mask,
    /// Not finite, or equal to the no-data value.
    pub no_data: Mask,
    /// Too bright to be measured, by a level or by a product's code. See [`Self::lower_bound`].
    pub saturated: Mask,
    /// The level of `--saturation`.
    pub(super) saturation: Option<f64>,
    /// At a ceiling that the survey found, if it found any. Those that are not missing keep their
    /// bits, but reach no tile.
    pub at_ceiling: Option<Mask>,
    /// What a product marks as land, cloud or the like. It is not damage.
    pub other_ground: Mask,
    /// What a product marks as clipped at the bottom of its scale. It is measured.
    pub(super) dark: Mask,
    /// The pixels that are among those with no data, although nothing declares it.
    pub blanks: BlankCounts,
    /// Masked, no data, or saturated.
    pub missing: Mask,
}

impl Frames {
    pub fn region(&self) -> Region {
        Region { lines: self.window.lines.clone(), samples: self.window.samples.clone() }
    }

    /// Whether a sample's value can tell a pixel without data from one with.
    pub(super) fn is_evidence(&self, line: usize, band: usize, sample: usize) -> bool {
        ![&self.masked, &self.no_data, &self.dark].iter().any(|it| it.contains(line, band, sample))
    }

    /// The level that a saturated sample passed, while the block still holds what was read.
    pub fn lower_bound(&self, index: (usize, usize, usize)) -> Option<f64> {
        let (line, band, sample) = index;
        let mut masks = [&self.saturated].into_iter().chain(&self.at_ceiling);
        masks.any(|mask| mask.contains(line, band, sample)).then(|| {
            with_number!(self.block.data_type(), T => {
                let stored = self.block.view::<T>()[index].to_f64();
                // What lies above the level may be a code, or anything at all under a mask.
                let level = self.saturation.map(|level| T::declared(level).map_or(level, T::to_f64));
                level.map_or(stored, |level| level.min(stored))
            })
        })
    }

    /// The samples that no correction of measurements may touch.
    pub fn unmeasured(&self) -> Cow<'_, Mask> {
        let mut all = Cow::Borrowed(&self.missing);
        self.at_ceiling.iter().for_each(|at_ceiling| all.to_mut().add(at_ceiling));
        all
    }

    /// The whole window as a tile. It must span all bands.
    pub fn tile(&self, pixels: Array2<PixelKind>) -> Tile {
        Self::cut(&[self], self.region(), pixels, Vec::new())
    }

    /// The tile of `region`, from windows that together cover it, in the memory of `buffer`.
    pub fn cut(
        parts: &[&Self],
        region: Region,
        pixels: Array2<PixelKind>,
        mut buffer: Vec<f32>,
    ) -> Tile {
        let shape = region.window(parts[0].window.bands.len()).shape();
        // It never shrinks, or each wide tile after a narrow one would pay to clear it.
        buffer.resize(shape.count().max(buffer.len()), 0.0);
        let layout = shape.dim().strides((shape.bands * shape.samples, shape.samples, 1));
        let values = Array3::from_shape_vec(layout, buffer).expect("the buffer is large enough");
        let mut tile = Tile { region, values, missing: Mask::empty(shape), pixels };
        for part in parts {
            with_number!(part.block.data_type(), T => part.copy_into::<T>(&mut tile));
        }
        tile
    }

    fn copy_into<T: Number>(&self, tile: &mut Tile) {
        let own = &self.window.lines;
        let wanted = tile.region.lines.clone();
        let first = tile.region.samples.start - self.window.samples.start;
        let across = first..first + tile.region.samples.len();
        let samples = self.block.view::<T>();
        for number in own.start.max(wanted.start)..own.end.min(wanted.end) {
            let from = number - own.start;
            let to = number - wanted.start;
            let mut frame = tile.values.index_axis_mut(Axis(0), to);
            let read = samples.index_axis(Axis(0), from);
            let width = across.len();
            let values = frame.as_slice_mut().expect("a tile is in standard layout");
            match read.to_slice() {
                Some(whole) => narrow_rows(&whole[first..], read.ncols(), values, width),
                None => {
                    let part = read.slice(s![.., across.clone()]);
                    let rows = part.outer_iter().zip(values.chunks_exact_mut(width));
                    rows.for_each(|(read, row)| match read.to_slice() {
                        Some(read) => narrow(read, row),
                        None => narrow(read, row),
                    });
                }
            }
            for (band, row) in values.chunks_exact_mut(width).enumerate() {
                for mask in [&self.missing].into_iter().chain(&self.at_ceiling) {
                    tile.missing.add_row(to, band, mask.row(from, band), first);
                }
                tile.missing.samples(to, band).for_each(|sample| row[sample] = 0.0);
            }
        }
    }
}

/// Fills rows of this `width` from rows that begin `stride` apart.
#[multiversion(targets("x86_64+avx2"))]
fn narrow_rows<T: Number>(read: &[T], stride: usize, values: &mut [f32], width: usize) {
    for row in 0..values.len() / width {
        let read = &read[row * stride..];
        let values = &mut values[row * width..];
        prefetch_row(read, stride, width);
        prefetch_row(values, width, width);
        narrow(&read[..width], &mut values[..width]);
    }
}

/// From a slice, this becomes vector instructions.
#[inline(always)]
fn narrow<'a, T: Number>(read: impl IntoIterator<Item = &'a T>, values: &mut [f32]) {
    let is_wide = T::TYPE == DataType::Float64;
    for (to, from) in values.iter_mut().zip(read) {
        *to = if is_wide { f32::nearest(from.to_f64()) } else { from.to_f32() };
    }
}
