//! The pieces of HDF5's structure, by its File Format Specification. Numbers are little-endian,
//! and addresses and lengths have eight bytes.

use hdf5_reader::checksum::jenkins_lookup3;

use crate::cube::DataType;
use crate::formats::array::kind_of;
use crate::formats::signature;

pub const SUPERBLOCK_BYTES: u64 = 48;
pub const UNDEFINED: [u8; 8] = [0xff; 8];
/// The size of what stands for a value in a global heap.
const HEAP_ID_BYTES: u32 = 16;

/// The types of an object header's messages.
pub mod kind {
    pub const DATASPACE: u8 = 0x01;
    pub const LINK_INFO: u8 = 0x02;
    pub const DATATYPE: u8 = 0x03;
    pub const FILL_VALUE: u8 = 0x05;
    pub const LINK: u8 = 0x06;
    pub const LAYOUT: u8 = 0x08;
    pub const GROUP_INFO: u8 = 0x0a;
    pub const FILTERS: u8 = 0x0b;
    pub const ATTRIBUTE: u8 = 0x0c;
    pub const ATTRIBUTE_INFO: u8 = 0x15;
}

pub type Message = (u8, Vec<u8>);

/// Joins byte slices and arrays of any lengths.
macro_rules! bytes {
    ($($piece:expr),* $(,)?) => { [$(&$piece[..]),*].concat() };
}
pub(super) use bytes;

pub fn le16(number: usize) -> [u8; 2] {
    u16::try_from(number).expect("the caller has bounded it").to_le_bytes()
}

pub fn le32(number: usize) -> [u8; 4] {
    u32::try_from(number).expect("the caller has bounded it").to_le_bytes()
}

pub fn le64(number: usize) -> [u8; 8] {
    (number as u64).to_le_bytes()
}

fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(jenkins_lookup3(&bytes).to_le_bytes());
    bytes
}

/// Version 2.
pub fn superblock(root: u64, end: u64) -> Vec<u8> {
    sealed(bytes![
        signature::HDF5,
        [2, 8, 8, 0],
        le64(0),
        UNDEFINED,
        end.to_le_bytes(),
        root.to_le_bytes()
    ])
}

/// Version 2. It keeps the order of its attributes, without which NetCDF will not change a file.
pub fn object_header(mut messages: Vec<Message>, attributes: Vec<Vec<u8>>) -> Vec<u8> {
    let info = bytes![[0, 3], le16(attributes.len()), UNDEFINED, UNDEFINED, UNDEFINED];
    messages.push((kind::ATTRIBUTE_INFO, info));
    let plain = messages.into_iter().map(|(kind, body)| (kind, 0, body));
    let ordered = attributes.into_iter().enumerate().map(|(at, body)| (kind::ATTRIBUTE, at, body));
    let encode = |(kind, order, body): (u8, usize, Vec<u8>)| {
        bytes![[kind], le16(body.len()), [0], le16(order), body]
    };
    let all: Vec<_> = plain.chain(ordered).flat_map(encode).collect();
    sealed(bytes![b"OHDR", [2, 0b1110], le32(all.len()), all])
}

/// The messages of a group with these members, by their addresses.
pub fn group(members: &[(String, u64)]) -> Vec<Message> {
    let info = bytes![[0, 3], le64(members.len()), UNDEFINED, UNDEFINED, UNDEFINED];
    let links = members.iter().enumerate().map(|(order, (name, address))| {
        let name = name.as_bytes();
        (
            kind::LINK,
            bytes![[1, 0b1_0101], le64(order), [1], le16(name.len()), name, address.to_le_bytes()],
        )
    });
    [(kind::LINK_INFO, info), (kind::GROUP_INFO, vec![0, 0])].into_iter().chain(links).collect()
}

pub fn attribute(name: &str, datatype: &[u8], dims: &[usize], values: &[u8]) -> Vec<u8> {
    let space = dataspace(dims);
    let sizes = [name.len() + 1, datatype.len(), space.len()].map(le16);
    bytes![[3, 0], sizes.as_flattened(), [1], name.as_bytes(), [0], datatype, space, values]
}

/// With no axis it is a scalar.
pub fn dataspace(dims: &[usize]) -> Vec<u8> {
    let lengths: Vec<_> = dims.iter().copied().flat_map(le64).collect();
    bytes![[2, dims.len() as u8, 0, u8::from(!dims.is_empty())], lengths]
}

pub fn number_type(data_type: DataType) -> Vec<u8> {
    let size = le32(data_type.size());
    let bits = bytes![le16(0), le16(8 * data_type.size())];
    match data_type {
        // The sign's place; those of exponent and mantissa with their lengths; the bias.
        DataType::Float32 => bytes![[0x11, 0x20, 31, 0], size, bits, [23, 8, 0, 23], le32(127)],
        DataType::Float64 => bytes![[0x11, 0x20, 63, 0], size, bits, [52, 11, 0, 52], le32(1023)],
        _ => bytes![[0x10, if kind_of(data_type) == 'i' { 8 } else { 0 }, 0, 0], size, bits],
    }
}

pub fn ascii_type(length: usize) -> Vec<u8> {
    bytes![[0x13, 0, 0, 0], le32(length)]
}

/// UTF-8 of any length, in a global heap.
pub fn text_type() -> Vec<u8> {
    bytes![[0x19, 1, 1, 0], HEAP_ID_BYTES.to_le_bytes(), number_type(DataType::Uint8)]
}

fn reference_type() -> Vec<u8> {
    bytes![[0x17, 0, 0, 0], le32(8)]
}

/// A list of objects' addresses, in a global heap.
pub fn references_type() -> Vec<u8> {
    bytes![[0x19, 0, 0, 0], HEAP_ID_BYTES.to_le_bytes(), reference_type()]
}

/// A dataset's address and the number of one of its axes.
pub fn axis_type() -> Vec<u8> {
    let axis = number_type(DataType::Int32);
    bytes![
        [0x36, 2, 0, 0],
        le32(12),
        b"dataset\0",
        [0],
        reference_type(),
        b"dimension\0",
        [8],
        axis
    ]
}

/// A global heap at `address` with these objects, of items of `size` bytes, and what stands for them.
pub fn heap(objects: &[&[u8]], size: usize, address: u64) -> (Vec<u8>, Vec<u8>) {
    const LEAST_BYTES: usize = 4096;
    const HEADER_BYTES: usize = 16;
    let (mut body, mut ids) = (Vec::new(), Vec::new());
    for (index, object) in (1..).zip(objects) {
        body.extend(bytes![le16(index), [0; 6], le64(object.len()), object]);
        body.resize(body.len().next_multiple_of(8), 0);
        ids.extend(bytes![le32(object.len() / size), address.to_le_bytes(), le32(index)]);
    }
    // The object with the index 0 is the free space.
    let total = LEAST_BYTES.max(body.len() + 2 * HEADER_BYTES);
    let free = le64(total - HEADER_BYTES - body.len());
    let mut heap = bytes![b"GCOL", [1, 0, 0, 0], le64(total), body, [0; 8], free];
    heap.resize(total, 0);
    (heap, ids)
}
