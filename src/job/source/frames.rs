//! Samples as they were read, and the tiles cut from them.

use ndarray::{Array2, Array3, Zip, s};

use crate::cube::{Block, DataType, Mask, Number, PixelKind, Region, Tile, Window, with_number};

/// A window of the input. Positions in its masks count from the window's corner.
pub struct Frames {
    pub window: Window,
    pub block: Block,
    /// Declared bad by a mask or a map.
    pub masked: Mask,
    /// Not finite, or equal to the no-data value.
    pub no_data: Mask,
    /// Masked, no data, or saturated.
    pub missing: Mask,
}

impl Frames {
    pub fn region(&self) -> Region {
        Region { lines: self.window.lines.clone(), samples: self.window.samples.clone() }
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
        buffer.resize(shape.count(), 0.0);
        let values = Array3::from_shape_vec(shape.dim(), buffer).expect("the buffer has that size");
        let mut tile = Tile { region, values, missing: Mask::empty(shape), pixels };
        for part in parts {
            with_number!(part.block.data_type(), T => part.copy_into::<T>(&mut tile));
        }
        tile
    }

    fn copy_into<T: Number>(&self, tile: &mut Tile) {
        let (own, wanted) = (&self.window.lines, tile.region.lines.clone());
        let first = tile.region.samples.start - self.window.samples.start;
        let across = first..first + tile.region.samples.len();
        let samples = self.block.view::<T>();
        for number in own.start.max(wanted.start)..own.end.min(wanted.end) {
            let (from, to) = (number - own.start, number - wanted.start);
            let mut frame = tile.values.slice_mut(s![to, .., ..]);
            Zip::from(&mut frame).and(samples.slice(s![from, .., across.clone()])).for_each(
                |to, from| {
                    *to = if T::TYPE == DataType::Float64 {
                        f32::nearest(from.to_f64())
                    } else {
                        from.to_f32()
                    }
                },
            );
            for band in 0..self.window.bands.len() {
                tile.missing.add_row(to, band, self.missing.row(from, band), first);
                tile.missing.samples(to, band).for_each(|sample| frame[[band, sample]] = 0.0);
            }
        }
    }
}
