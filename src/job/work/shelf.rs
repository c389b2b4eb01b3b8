//! Zarr arrays with one chunk for each tile, so that no two tasks write the same object.

use std::sync::Arc;

use ndarray::{Array3, ArrayView3, s};
use zarrs::array::codec::Crc32cCodec;
use zarrs::array::{
    Array, ArrayBuilder, ArrayBytes, ArrayError, CodecOptions, FillValue, data_type,
};

use super::{TileResult, seal};
use crate::cube::{Error, Mask, PixelMap, Region, Result, Shape, Tile};
use crate::formats::Store;

/// Tiles as `[tile, line, band, sample]`, each padded with NaN to the size of the largest.
pub struct TileShelf {
    array: Array<Store>,
    regions: Vec<Region>,
    slot: Shape,
}

impl TileShelf {
    pub(super) fn new(
        store: &Store,
        key: &str,
        regions: Vec<Region>,
        bands: usize,
    ) -> Result<Self> {
        let most = |side: fn(&Region) -> usize| regions.iter().map(side).max().unwrap_or(1);
        let slot = Shape {
            lines: most(|region| region.lines.len()),
            samples: most(|region| region.samples.len()),
            bands,
        };
        let sides = |count: usize| {
            [count, slot.lines, slot.bands, slot.samples].map(|side| side as u64).to_vec()
        };
        let array =
            ArrayBuilder::new(sides(regions.len()), sides(1), data_type::float32(), f32::NAN)
                .bytes_to_bytes_codecs(vec![Arc::new(Crc32cCodec::new())])
                .dimension_names(Some(["tile", "y", "band", "x"]))
                .build(Arc::new(store.clone()), &format!("/{key}"))
                .map_err(Error::failed)?;
        Ok(Self { array, regions, slot })
    }

    pub fn describe(&self) -> Result<()> {
        self.array.store_metadata().map_err(Error::failed)
    }

    pub fn put(&self, index: usize, tile: &Tile) -> Result<()> {
        let (lines, samples) = tile.region.dim();
        let mut slot = Array3::from_elem(self.slot.dim(), f32::NAN);
        slot.slice_mut(s![..lines, .., ..samples]).assign(&tile.values);
        tile.missing.iter().for_each(|index| slot[index] = f32::NAN);
        let bytes = ArrayBytes::new_flen(bytemuck::cast_slice(
            slot.as_slice().expect("a new array is contiguous"),
        ));
        // A tile with no data must be stored too, or its absence would prove nothing.
        let options = CodecOptions::default().with_store_empty_chunks(true);
        self.array.store_chunk_opt(&[index as u64, 0, 0, 0], bytes, &options).map_err(Error::failed)
    }

    /// Gives nothing for a tile that is absent or damaged.
    pub fn get(&self, index: usize, pixels: &PixelMap) -> Result<Option<Tile>> {
        let chunk: Option<Vec<f32>> =
            sound(self.array.retrieve_chunk_if_exists(&[index as u64, 0, 0, 0]))?;
        let Some(slot) =
            chunk.as_ref().and_then(|chunk| ArrayView3::from_shape(self.slot.dim(), chunk).ok())
        else {
            return Ok(None);
        };
        let region = self.regions[index].clone();
        let (lines, samples) = region.dim();
        let mut values = slot.slice(s![..lines, .., ..samples]).as_standard_layout().into_owned();
        let mut missing = Mask::empty(Shape::from_dim(values.dim()));
        for (at, mut row) in values.rows_mut().into_iter().enumerate() {
            if row.fold(false, |any, value| any | value.is_nan()) {
                for (sample, value) in
                    row.iter_mut().enumerate().filter(|(_, value)| value.is_nan())
                {
                    missing.insert(at / self.slot.bands, at % self.slot.bands, sample);
                    *value = 0.0;
                }
            }
        }
        Ok(Some(Tile { pixels: pixels.crop(&region), region, values, missing }))
    }

    pub fn remove(&self, index: usize) -> Result<()> {
        self.array.erase_chunk(&[index as u64, 0, 0, 0]).map_err(Error::failed)
    }
}

/// The tiles' results, each one sealed string of bytes.
pub struct ResultShelf(Array<Store>);

impl ResultShelf {
    pub(super) fn new(store: &Store, key: &str, tiles: usize) -> Result<Self> {
        ArrayBuilder::new(
            vec![tiles as u64],
            vec![1u64],
            data_type::bytes(),
            FillValue::new(Vec::new()),
        )
        .dimension_names(Some(["tile"]))
        .build(Arc::new(store.clone()), &format!("/{key}"))
        .map(Self)
        .map_err(Error::failed)
    }

    pub fn describe(&self) -> Result<()> {
        self.0.store_metadata().map_err(Error::failed)
    }

    pub fn put(&self, result: &TileResult) -> Result<()> {
        self.0
            .store_chunk(&[result.report.tile as u64], vec![seal::seal(result)?])
            .map_err(Error::failed)
    }

    /// Gives nothing for a result that is absent, damaged, or made with another model.
    pub fn get(&self, tile: usize, model: u128) -> Result<Option<TileResult>> {
        let chunk: Option<Vec<Vec<u8>>> = sound(self.0.retrieve_chunk_if_exists(&[tile as u64]))?;
        let result = chunk.and_then(|chunk| seal::open::<TileResult>(chunk.first()?));
        Ok(result.filter(|result| result.model == model && result.report.tile == tile))
    }

    pub fn remove(&self, tile: usize) -> Result<()> {
        self.0.erase_chunk(&[tile as u64]).map_err(Error::failed)
    }
}

/// A chunk that cannot be decoded is as good as absent. A store that cannot be read is a failure.
fn sound<T>(chunk: Result<Option<T>, ArrayError>) -> Result<Option<T>> {
    match chunk {
        Err(ArrayError::StorageError(cause)) => Err(Error::failed(cause)),
        chunk => Ok(chunk.ok().flatten()),
    }
}
