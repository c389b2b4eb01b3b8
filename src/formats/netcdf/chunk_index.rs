//! The B-tree, of HDF5's version 1, that says where each chunk of a dataset lies.

use super::messages::{UNDEFINED, bytes, le16, le32, le64};
use crate::formats::zarr::Node;

/// HDF5's default. A reader takes every node to have room for so many.
const CHILDREN: usize = 64;

/// The tree as it lies at `start`, and its root's address. `places` are in the order of the chunks.
pub fn encode(node: &Node, places: &[(u64, u64)], start: u64) -> (Vec<u8>, u64) {
    // A key is a chunk's size, the filters that it skips, and its corner, with a last axis of bytes.
    let key = |index: &[usize], size: u64| {
        let corner = index.iter().zip(&node.chunk).map(|(index, length)| index * length);
        let corner: Vec<_> = corner.chain([0]).flat_map(le64).collect();
        bytes![le32(size as usize), le32(0), corner]
    };
    let counts = node.dims.iter().zip(&node.chunk).map(|(all, one)| all.div_ceil(*one));
    let beyond = key(&counts.collect::<Vec<_>>(), 0);
    let node_bytes = 24 + CHILDREN * 8 + (CHILDREN + 1) * beyond.len();
    let mut entries: Vec<_> =
        node.chunks().zip(places).map(|(index, &(at, size))| (key(&index, size), at)).collect();
    let mut tree = Vec::new();
    let mut level = 0;
    loop {
        let first = start + tree.len() as u64;
        let count = entries.len().div_ceil(CHILDREN);
        let address = |number: usize| first + (number * node_bytes) as u64;
        let sibling =
            |number: usize| if number < count { address(number).to_le_bytes() } else { UNDEFINED };
        let mut parents = Vec::new();
        for (number, children) in entries.chunks(CHILDREN).enumerate() {
            let end = tree.len() + node_bytes;
            let left = sibling(number.wrapping_sub(1));
            tree.extend(bytes![
                b"TREE",
                [1, level],
                le16(children.len()),
                left,
                sibling(number + 1)
            ]);
            children.iter().for_each(|(key, child)| tree.extend(bytes![key, child.to_le_bytes()]));
            tree.extend(entries.get((number + 1) * CHILDREN).map_or(&beyond, |next| &next.0));
            tree.resize(end, 0);
            parents.push((children[0].0.clone(), address(number)));
        }
        if count <= 1 {
            return (tree, first);
        }
        (entries, level) = (parents, level + 1);
    }
}
