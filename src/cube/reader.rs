//! What every readable format offers.

use super::{Block, Metadata, Result, Shape, Window};

/// A cube that can be read by windows, from several threads at once.
pub trait CubeReader: Send + Sync {
    fn metadata(&self) -> &Metadata;

    /// Reshapes `block` to the window, in the interleave that is cheapest to read, and fills it.
    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()>;

    /// The smallest box that costs no more than its own size to read: a chunk, or a row of a band.
    fn granule(&self) -> Shape;

    fn read(&self, window: &Window) -> Result<Block> {
        let mut block = Block::default();
        self.read_into(window, &mut block)?;
        Ok(block)
    }
}
