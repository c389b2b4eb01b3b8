//! Where a solve gets its tile: straight from the input, or from the work store.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::lazy::Lazy;
use crate::cube::{Block, Result, Tile, Window, lock};
use crate::job::source::{Frames, Source};
use crate::job::store::{TileArray, WorkStore};
use crate::job::survey::Survey;

/// How far a blend can be ahead of another. A strip further behind was read only for its overlap.
const BLENDS_APART: usize = 8;

/// Both ways give the same tiles, bit for bit.
pub trait TileSource: Send + Sync {
    /// The patches that the model is learned from.
    fn patches(&self) -> Result<Vec<Tile>>;

    fn tile(&self, index: usize) -> Result<Tile>;

    /// Takes back a tile whose result is stored.
    fn release(&self, index: usize, tile: Tile) -> Result<()>;
}

/// Cuts tiles from strips of the input, which it keeps until the blend takes them. Each byte of
/// the line is so read once. The scheduler bounds how many strips are in flight. Of a line
/// too wide for that it keeps nothing, and reads each tile and slab by itself.
pub struct DirectTiles {
    source: Arc<Source>,
    survey: Arc<Survey>,
    strips: Mutex<BTreeMap<usize, Arc<Lazy<Frames>>>>,
    // Fresh memory costs a page fault for every 4 KiB, which is more than the copy into it.
    spare_blocks: Mutex<Vec<Block>>,
    spare_values: Mutex<Vec<Vec<f32>>>,
}

impl DirectTiles {
    pub fn new(source: Arc<Source>, survey: Arc<Survey>) -> Self {
        Self {
            source,
            survey,
            strips: Mutex::default(),
            spare_blocks: Mutex::default(),
            spare_values: Mutex::default(),
        }
    }

    /// Reads a strip unless it is held already, and keeps it for its tiles and its blend.
    pub fn strip(&self, strip: usize) -> Result<Arc<Frames>> {
        let tiling = &self.survey.tiling;
        let kept = Arc::clone(lock(&self.strips).entry(strip).or_default());
        kept.get_or_make(|| self.read(&tiling.shape.frames(tiling.strip_lines(strip))))
    }

    /// Hands over a slab that no tile needs any more.
    pub fn take_slab(&self, lines: Range<usize>) -> Result<Frames> {
        let strip = lines.start / self.survey.tiling.pitch;
        let kept = {
            let mut strips = lock(&self.strips);
            *strips = strips.split_off(&strip.saturating_sub(BLENDS_APART));
            strips.remove(&strip)
        };
        match kept.and_then(|kept| kept.take()).and_then(Arc::into_inner) {
            Some(frames) => Ok(frames),
            None => self.read(&self.survey.tiling.shape.frames(lines)),
        }
    }

    pub fn recycle(&self, block: Block) {
        lock(&self.spare_blocks).push(block);
    }

    fn read(&self, window: &Window) -> Result<Frames> {
        let block = lock(&self.spare_blocks).pop().unwrap_or_default();
        self.source.read_into(window, block)
    }

    fn read_alone(&self, index: usize) -> Result<Tile> {
        let tiling = &self.survey.tiling;
        let frames = self.read(&tiling.padded(index).window(tiling.shape.bands))?;
        let tile = self.cut(index, &[&frames])?;
        self.recycle(frames.block);
        Ok(tile)
    }

    /// Stages the tiles of one strip. It keeps nothing, because another process may do the next.
    pub fn split(
        &self,
        strip: usize,
        mut stage: impl FnMut(usize, &Tile, &mut Vec<f32>) -> Result<()>,
    ) -> Result<()> {
        let tiling = &self.survey.tiling;
        let tiles = tiling.tiles_of(strip..strip + 1);
        let whole = tiling.shape.frames(tiling.padded(tiles.start).lines);
        let frames = self.survey.slab_height.is_none().then(|| self.read(&whole)).transpose()?;
        let mut buffer = lock(&self.spare_values).pop().unwrap_or_default();
        for index in tiles {
            let tile = match &frames {
                Some(frames) => self.cut(index, &[frames])?,
                None => self.read_alone(index)?,
            };
            stage(index, &tile, &mut buffer)?;
            self.release(index, tile)?;
        }
        lock(&self.spare_values).push(buffer);
        frames.into_iter().for_each(|frames| self.recycle(frames.block));
        Ok(())
    }

    fn cut(&self, index: usize, parts: &[&Frames]) -> Result<Tile> {
        let region = self.survey.tiling.padded(index);
        let pixels = self.survey.pixels.crop(&region);
        let buffer = lock(&self.spare_values).pop().unwrap_or_default();
        let mut tile = Frames::cut(parts, region, pixels, buffer);
        self.survey.cleaning.prepare(&self.source, &mut tile).map(|()| tile)
    }
}

impl TileSource for DirectTiles {
    fn patches(&self) -> Result<Vec<Tile>> {
        self.survey.read_patches(&self.source)
    }

    fn tile(&self, index: usize) -> Result<Tile> {
        if self.survey.slab_height.is_some() {
            return self.read_alone(index);
        }
        let tiling = &self.survey.tiling;
        let lines = tiling.padded(index).lines;
        let pitch = tiling.pitch;
        let strips = (lines.start / pitch..lines.end.div_ceil(pitch))
            .map(|strip| self.strip(strip))
            .collect::<Result<Vec<_>>>()?;
        self.cut(index, &strips.iter().map(Arc::as_ref).collect::<Vec<_>>())
    }

    fn release(&self, _index: usize, tile: Tile) -> Result<()> {
        lock(&self.spare_values).push(tile.values.into_raw_vec_and_offset().0);
        Ok(())
    }
}

/// Reads what a survey and the splits left in the work store.
pub struct StagedTiles {
    work: WorkStore,
    survey: Arc<Survey>,
    tiles: TileArray,
    spare_values: Mutex<Vec<Vec<f32>>>,
}

impl StagedTiles {
    pub fn new(work: WorkStore, survey: Arc<Survey>) -> Result<Self> {
        Ok(Self { tiles: work.tiles(&survey)?, work, survey, spare_values: Mutex::default() })
    }
}

impl TileSource for StagedTiles {
    fn patches(&self) -> Result<Vec<Tile>> {
        let array = self.work.sample(&self.survey)?;
        let patch = |index| {
            array
                .get(index, &self.survey.pixels, Vec::new())?
                .ok_or_else(|| self.work.lacks("the sample"))
        };
        (0..self.survey.regions.len()).map(patch).collect()
    }

    fn tile(&self, index: usize) -> Result<Tile> {
        let buffer = lock(&self.spare_values).pop().unwrap_or_default();
        let tile = self.tiles.get(index, &self.survey.pixels, buffer)?;
        tile.ok_or_else(|| self.work.lacks(format!("tile {index}")))
    }

    fn release(&self, index: usize, tile: Tile) -> Result<()> {
        lock(&self.spare_values).push(tile.values.into_raw_vec_and_offset().0);
        self.tiles.remove(index)
    }
}
