//! Zarr arrays with one chunk for each tile, so that no two tasks write the same object.

use std::sync::Arc;

use crc32c::crc32c;
use ndarray::{Array3, ArrayViewMut3, s};
use zarrs::array::codec::Crc32cCodec;
use zarrs::array::{Array, ArrayBuilder, ArrayError, FillValue, data_type};

use super::{TileResult, seal};
use crate::cube::{Error, Mask, PixelMap, Region, Result, Shape, Tile};
use crate::formats::Store;

/// Tiles as `[tile, line, band, sample]`, each padded with NaN to the size of the largest.
///
/// A chunk is its samples and their CRC, so it is written and read in place: the codecs of zarrs
/// would copy it several times, into fresh memory, which costs more than many a solve.
pub struct TileArray {
    store: Store,
    array: Array<Store>,
    regions: Vec<Region>,
    slot: Shape,
}

impl TileArray {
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
        Ok(Self { store: store.clone(), array, regions, slot })
    }

    pub fn describe(&self) -> Result<()> {
        self.array.store_metadata().map_err(store_failed)
    }

    /// Works in the memory of `buffer`.
    pub fn put(&self, index: usize, tile: &Tile, buffer: &mut Vec<f32>) -> Result<()> {
        let (lines, samples) = tile.region.dim();
        let count = self.slot.count();
        buffer.resize(count + 1, 0.0);
        let mut slot = ArrayViewMut3::from_shape(self.slot.dim(), &mut buffer[..count])
            .expect("the buffer has that size");
        slot.slice_mut(s![..lines, .., ..samples]).assign(&tile.values);
        slot.slice_mut(s![..lines, .., samples..]).fill(f32::NAN);
        slot.slice_mut(s![lines.., .., ..]).fill(f32::NAN);
        tile.missing.iter().for_each(|index| slot[index] = f32::NAN);
        let chunk: &mut [u8] = bytemuck::cast_slice_mut(buffer);
        let (values, checksum) = chunk.split_at_mut(4 * count);
        checksum.copy_from_slice(&crc32c(values).to_le_bytes());
        self.store.put(&self.key(index), chunk)
    }

    /// Gives the tile in the memory of `buffer`, or nothing for one that is absent or damaged.
    pub fn get(
        &self,
        index: usize,
        pixels: &PixelMap,
        mut buffer: Vec<f32>,
    ) -> Result<Option<Tile>> {
        let chunk = self.store.get(&self.key(index))?.unwrap_or_default();
        let Some((slot, _)) = chunk.split_last_chunk().filter(|(slot, checksum)| {
            slot.len() == 4 * self.slot.count() && crc32c(slot).to_le_bytes() == **checksum
        }) else {
            return Ok(None);
        };
        let region = self.regions[index].clone();
        let shape = region.window(self.slot.bands).shape();
        buffer.resize(shape.count(), 0.0);
        let mut missing = Mask::empty(shape);
        let rows = buffer.chunks_mut(shape.samples).zip(slot.chunks(4 * self.slot.samples));
        for (at, (row, stored)) in rows.enumerate() {
            bytemuck::cast_slice_mut(row).copy_from_slice(&stored[..4 * shape.samples]);
            if row.iter().fold(false, |any, value| any | value.is_nan()) {
                for (sample, value) in
                    row.iter_mut().enumerate().filter(|(_, value)| value.is_nan())
                {
                    missing.insert(at / shape.bands, at % shape.bands, sample);
                    *value = 0.0;
                }
            }
        }
        let values = Array3::from_shape_vec(shape.dim(), buffer).expect("the buffer has that size");
        Ok(Some(Tile { pixels: pixels.crop(&region), region, values, missing }))
    }

    pub fn remove(&self, index: usize) -> Result<()> {
        self.store.delete(&self.key(index))
    }

    fn key(&self, index: usize) -> String {
        self.array.chunk_key(&[index as u64, 0, 0, 0]).as_str().into()
    }
}

/// The tiles' results, each one sealed string of bytes.
pub struct ResultArray(Array<Store>);

impl ResultArray {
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
        self.0.store_metadata().map_err(store_failed)
    }

    pub fn put(&self, result: &TileResult) -> Result<()> {
        self.0
            .store_chunk(&[result.report.tile as u64], vec![seal::seal(result)?])
            .map_err(store_failed)
    }

    /// Gives nothing for a result that is absent, damaged, or made with another model.
    pub fn get(&self, tile: usize, model: u128) -> Result<Option<TileResult>> {
        let chunk: Option<Vec<Vec<u8>>> = sound(self.0.retrieve_chunk_if_exists(&[tile as u64]))?;
        let result = chunk.and_then(|chunk| seal::open::<TileResult>(chunk.first()?));
        Ok(result.filter(|result| result.model == model && result.report.tile == tile))
    }

    pub fn remove(&self, tile: usize) -> Result<()> {
        self.0.erase_chunk(&[tile as u64]).map_err(store_failed)
    }
}

/// A chunk that cannot be decoded is as good as absent. A store that cannot be read is a failure.
fn sound<T>(chunk: Result<Option<T>, ArrayError>) -> Result<Option<T>> {
    match chunk {
        Err(ArrayError::StorageError(cause)) => Err(store_failed(cause)),
        chunk => Ok(chunk.ok().flatten()),
    }
}

/// `zarrs` hands the store's errors on as text.
fn store_failed(cause: impl std::fmt::Display) -> Error {
    Error::failed(cause).transient()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::Location;

    #[test]
    fn zarrs_reads_a_staged_tile_and_a_changed_one_counts_as_absent() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(&Location::Local(folder.path().into())).unwrap();
        let regions =
            vec![Region { lines: 0..2, samples: 0..3 }, Region { lines: 1..2, samples: 1..3 }];
        let (region, pixels) = (regions[1].clone(), PixelMap::new(2, 3));
        let values = ndarray::array![[[7.0, 0.0]]];
        let missing = Mask::from_array(values.mapv(|value| value == 0.0).view());
        let tile = Tile { pixels: pixels.crop(&region), region, values, missing };
        let tiles = TileArray::new(&store, "tiles", regions, 1).unwrap();
        tiles.describe().unwrap();
        tiles.put(1, &tile, &mut vec![5.0; 20]).unwrap();
        assert_eq!(tiles.get(1, &pixels, vec![5.0; 20]).unwrap(), Some(tile));
        assert_eq!(tiles.get(0, &pixels, Vec::new()).unwrap(), None);

        let array = Array::open(Arc::new(store.clone()), "/tiles").unwrap();
        let chunk: Vec<f32> = array.retrieve_chunk(&[1, 0, 0, 0]).unwrap();
        assert!(
            chunk[0] == 7.0 && chunk.len() == 6 && chunk[1..].iter().all(|value| value.is_nan())
        );

        let mut bytes = store.get(&tiles.key(1)).unwrap().unwrap();
        bytes[0] ^= 1;
        store.put(&tiles.key(1), &bytes).unwrap();
        assert_eq!(tiles.get(1, &pixels, Vec::new()).unwrap(), None);
    }
}
