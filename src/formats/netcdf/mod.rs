//! Writes NetCDF-4 with the arrays and attributes of a Zarr output. `hdf5/` reads it.
//!
//! The HDF5 library is a C build of minutes, and the Rust writers hold a dataset in memory or have
//! no dimension scales. So the few structures that are needed are written here, in the format of
//! HDF5 1.8. The file is the superblock, a label, the run record, the chunks and last all else.

mod chunk_index;
mod messages;
mod variables;

use std::path::Path;

use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use super::appender::{Appender, PIECE_BYTES};
use super::array::{open_file, read_vec};
use super::names::{GRID_MAPPING, OURS};
use super::zarr::{GroupWriter, Node};
use super::{Closing, Compression, Layout, checksum, limits};
use crate::cube::{DataType, Result};
use messages::SUPERBLOCK_BYTES;
pub use variables::can_hold_name;
use variables::{NetcdfGroup, NetcdfVariable, VariableStorage};

/// Begins the label, and gives the layout's version. A hash of the job's token and the record's
/// length follow. So a file that has been cut still says whose it is.
const MARK: &[u8; 16] = b"swathmend nc v1\n";
const RECORD_START: u64 = SUPERBLOCK_BYTES + 32;
/// More than a checksum takes in the record.
const CHECKSUM_BYTES: u64 = 160;

pub struct Contents<'a> {
    pub layout: &'a Layout,
    /// The finished draft.
    pub group: &'a GroupWriter,
    pub closing: Option<&'a Closing>,
    /// Without checksums.
    pub record: Option<Value>,
}

impl Contents<'_> {
    /// `compress` is for the cube. The other images are always under deflate.
    pub fn write(&self, file: &mut Appender, compress: Compression) -> Result<()> {
        let nodes = self.group.arrays(self.closing);
        let record_room = self.record.as_ref().map_or(0, |record| {
            // Padding makes a chunk at most twice as large along each axis.
            let bytes = nodes
                .iter()
                .map(|it| 8 * limits::product(it.dims.clone()) * it.data_type.size() as u64);
            record.to_string().len() as u64
                + (bytes.sum::<u64>() / PIECE_BYTES + 4) * CHECKSUM_BYTES
        });
        file.start_at(RECORD_START + record_room);
        let copy = |node: Node| self.copy(node, file, compress);
        let mut variables = nodes.into_iter().map(copy).collect::<Result<Vec<_>>>()?;
        if self.layout.metadata.grid.is_none() {
            keep_lines_in_order(&mut variables, file)?;
        }
        let root = NetcdfGroup { attributes: self.attributes(), variables };
        let ours = our_group(record_room);
        let (structure, root_address) = variables::encode(&root, (OURS, &ours), file.end());
        file.append(&structure)?;

        let label = [xxh3_64(self.layout.token.as_bytes()), record_room].map(u64::to_le_bytes);
        let superblock = messages::superblock(root_address, file.end());
        let sums = file.close(&[&superblock[..], MARK, label.as_flattened()].concat())?;
        let Some(record) = &self.record else { return Ok(()) };
        let mut text = checksum::sealed(checksum::added_to(record, sums)).into_bytes();
        assert!(text.len() as u64 <= record_room, "the record's room is an upper bound");
        text.resize(record_room as usize, b' ');
        file.write_at(RECORD_START, &text)
    }

    fn copy(
        &self,
        node: Node,
        file: &mut Appender,
        of_cube: Compression,
    ) -> Result<NetcdfVariable> {
        if node.dims.len() < 2 {
            let place = file.append(&self.group.read_chunk(&node, &vec![0; node.dims.len()])?)?;
            return Ok(NetcdfVariable { node, storage: VariableStorage::Whole(place) });
        }
        let compression = if node.name == "cube" { of_cube } else { Compression::Deflate };
        let is_deflated = compression == Compression::Deflate;
        let size = node.data_type.size();
        // The uncertainty is nearly all zeros, and shrinks as well without.
        let is_shuffled = is_deflated && size > 1 && node.name != "uncertainty";
        let places = file.append_all(&node.chunks().collect::<Vec<_>>(), |index| {
            let bytes = self.group.read_chunk(&node, index)?;
            Ok(vec![compression.apply(if is_shuffled { shuffle(&bytes, size) } else { bytes })?])
        })?;
        let (index, root) = chunk_index::encode(&node, &places, file.end());
        file.append(&index)?;
        Ok(NetcdfVariable {
            node,
            storage: VariableStorage::Chunks { index: root, is_shuffled, is_deflated },
        })
    }

    fn attributes(&self) -> Value {
        let mut attributes = self.group.attributes(self.closing);
        let notes = self.layout.metadata.keys.iter().filter(|(key, _)| key.starts_with(OURS));
        let history: Vec<_> = notes.map(|(_, note)| note.as_str()).collect();
        if !history.is_empty() {
            attributes["history"] = history.join("\n").into();
        }
        attributes
    }
}

/// GDAL turns an image upside down unless a grid mapping says otherwise. This one is what
/// rioxarray writes for an image that is on no map.
fn keep_lines_in_order(variables: &mut Vec<NetcdfVariable>, file: &mut Appender) -> Result<()> {
    for NetcdfVariable { node, .. } in variables.iter_mut().filter(|it| it.node.dims.len() > 1) {
        let others = node.attributes.get("coordinates").and_then(Value::as_str).unwrap_or_default();
        let coordinates = format!("{others} {GRID_MAPPING}");
        node.label(json!({"grid_mapping": GRID_MAPPING, "coordinates": coordinates.trim()}));
    }
    let labels = json!({"spatial_ref": "", "GeoTransform": "0 1 0 0 0 1"});
    let (mut node, value) = Node::list(GRID_MAPPING, "", DataType::Int32, &[0; 4], labels);
    (node.dimensions, node.dims) = Default::default();
    variables.push(NetcdfVariable { node, storage: VariableStorage::Whole(file.append(&value)?) });
    Ok(())
}

fn our_group(record_room: u64) -> NetcdfGroup {
    let labels = json!({"long_name": "the run record, as JSON in UTF-8"});
    let (mut node, _) = Node::list("record", "record_byte", DataType::Uint8, &[], labels);
    node.dims = vec![record_room as usize];
    let record =
        NetcdfVariable { node, storage: VariableStorage::Whole((RECORD_START, record_room)) };
    let variables = (record_room > 0).then_some(record).into_iter().collect();
    NetcdfGroup { attributes: json!({"layout_version": 1}), variables }
}

/// Groups the bytes of samples by their significance.
fn shuffle(bytes: &[u8], size: usize) -> Vec<u8> {
    let mut shuffled = vec![0; bytes.len()];
    for (byte, plane) in shuffled.chunks_mut(bytes.len() / size).enumerate() {
        plane.iter_mut().zip(bytes.chunks_exact(size)).for_each(|(to, from)| *to = from[byte]);
    }
    shuffled
}

/// The hash of the token and the record's length, if the file is one of ours.
fn label(path: &Path) -> Result<Option<[u64; 2]>> {
    let (file, length) = open_file(path)?;
    let start = read_vec(&file, 0, length.min(RECORD_START))?;
    let numbers = start.get(SUPERBLOCK_BYTES as usize..).and_then(|rest| rest.strip_prefix(MARK));
    Ok(numbers.and_then(|bytes| bytemuck::try_pod_read_unaligned(bytes).ok()))
}

pub fn is_owned_by(path: &Path, token: &str) -> Result<bool> {
    Ok(label(path)?.is_some_and(|[owner, _]| owner == xxh3_64(token.as_bytes())))
}

/// The text of the run record, if the file has one.
pub fn record(path: &Path) -> Result<Option<Vec<u8>>> {
    let Some([_, room @ (1..)]) = label(path)? else { return Ok(None) };
    let read = || {
        let (file, length) = open_file(path)?;
        limits::check_length(room.saturating_add(RECORD_START), length)?;
        limits::at_most("its size in bytes", room, limits::CHUNK_BYTES)?;
        read_vec(&file, RECORD_START, room).map(Some)
    };
    read().map_err(|error| error.context(format!("the run record of {}", path.display())))
}
