//! A mask with eight bands to a byte, the first in the highest bit, as EMIT's `band_mask` has them.

use ndarray::{Axis, s};

use crate::cube::{Block, CubeReader, DataType, Metadata, Result, Shape, Window};

pub struct Unpacked {
    packed: Box<dyn CubeReader>,
    metadata: Metadata,
}

impl Unpacked {
    /// Whether `found` has the type and size of a packed mask of `bands` bands.
    pub fn fits(found: &Metadata, bands: usize) -> bool {
        found.data_type == DataType::Uint8 && found.shape.bands == bands.div_ceil(8)
    }

    pub fn new(packed: Box<dyn CubeReader>, bands: usize) -> Self {
        let metadata = Metadata::new(Shape { bands, ..packed.metadata().shape }, DataType::Uint8);
        Self { packed, metadata }
    }
}

impl CubeReader for Unpacked {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        let first = window.bands.start / 8;
        let packed = self
            .packed
            .read(&Window { bands: first..window.bands.end.div_ceil(8), ..window.clone() })?;
        block.reshape(DataType::Uint8, self.metadata.interleave, window.shape());
        let packed = packed.view::<u8>();
        let mut bits = block.view_mut::<u8>();
        for (line, mut frame) in bits.axis_iter_mut(Axis(0)).enumerate() {
            for (band, mut row) in window.bands.clone().zip(frame.rows_mut()) {
                row.zip_mut_with(&packed.slice(s![line, band / 8 - first, ..]), |bit, byte| {
                    *bit = byte >> (7 - band % 8) & 1
                });
            }
        }
        Ok(())
    }

    fn granule(&self) -> Shape {
        let packed = self.packed.granule();
        Shape { bands: self.metadata.shape.bands.min(8 * packed.bands), ..packed }
    }
}
