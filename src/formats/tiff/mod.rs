//! GeoTIFF.

pub fn head(_metadata: &crate::cube::Metadata) -> Vec<u8> {
    todo!()
}
