//! Values as bytes that end with their own checksum.

use serde::Serialize;
use serde::de::DeserializeOwned;
use xxhash_rust::xxh3::xxh3_128;

use crate::cube::{Error, Result};

pub fn seal(value: &impl Serialize) -> Result<Vec<u8>> {
    let mut bytes = postcard::to_stdvec(value).map_err(Error::failed)?;
    bytes.extend(xxh3_128(&bytes).to_le_bytes());
    Ok(bytes)
}

/// Gives nothing for bytes that were cut or changed.
pub fn open<T: DeserializeOwned>(sealed: &[u8]) -> Option<T> {
    let (bytes, checksum) = sealed.split_last_chunk()?;
    (xxh3_128(bytes).to_le_bytes() == *checksum).then(|| postcard::from_bytes(bytes).ok())?
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_cut_or_changed_byte_is_noticed() {
        let sealed = seal(&vec![1.5f32, -2.0]).unwrap();
        assert_eq!(open(&sealed), Some(vec![1.5f32, -2.0]));
        for at in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[at] ^= 1;
            assert_eq!(open::<Vec<f32>>(&changed), None);
            assert_eq!(open::<Vec<f32>>(&sealed[..at]), None);
        }
    }
}
