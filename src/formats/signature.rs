//! How files begin, for the formats that one reader must tell from another.

pub const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";

/// TIFF or BigTIFF, in either byte order.
pub fn is_tiff(start: &[u8]) -> bool {
    matches!(start.get(..4), Some(b"II*\0" | b"MM\0*" | b"II+\0" | b"MM\0+"))
}
