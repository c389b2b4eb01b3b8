//! Estimates of single samples. A strip has up to millions, so they are sorted and stored in bulk.

use serde::{Deserialize, Serialize};

/// The values of the `flags` layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[repr(u8)]
pub enum Flag {
    /// Not damaged.
    Measured = 0,
    /// Filled from the pixel's other bands.
    FromBands = 1,
    /// Filled from neighbouring pixels.
    FromNeighbours = 2,
    /// Damaged and left.
    Left = 3,
    /// Outside the swath.
    Outside = 4,
}

/// An estimate of one missing sample, in the cube's units.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fill {
    pub line: u32,
    pub band: u32,
    pub sample: u32,
    pub value: f32,
    /// The standard deviation of its error.
    pub sigma: f32,
    pub flag: Flag,
}

impl Fill {
    pub fn index(&self) -> (usize, usize, usize) {
        (self.line as usize, self.band as usize, self.sample as usize)
    }
}

/// A stable sort by line, band and sample. It counts out the rows, so only samples are compared.
pub fn sort_fills<T: Copy>(items: &mut Vec<T>, fill: impl Fn(&T) -> &Fill) {
    let extent = |(lines, bands): (usize, usize), (line, band, _)| {
        (lines.max(line + 1), bands.max(band + 1))
    };
    let (lines, bands) = items.iter().map(|item| fill(item).index()).fold((0, 0), extent);
    let row = |item: &T| fill(item).line as usize * bands + fill(item).band as usize;
    let mut cursors = vec![0; lines * bands + 1];
    items.iter().for_each(|item| cursors[row(item) + 1] += 1);
    (1..cursors.len()).for_each(|row| cursors[row] += cursors[row - 1]);
    let mut sorted = items.clone();
    for item in items.iter() {
        sorted[cursors[row(item)]] = *item;
        cursors[row(item)] += 1;
    }
    for same_row in sorted.chunk_by_mut(|a, b| row(a) == row(b)) {
        same_row.sort_by_key(|item| fill(item).sample);
    }
    *items = sorted;
}

/// Fills as one string of bytes, which is several times quicker to read than field by field.
pub(super) mod packed {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{Fill, Flag};

    /// Five little-endian words and the flag.
    const SIZE: usize = 21;

    pub fn serialize<S: Serializer>(fills: &[Fill], serializer: S) -> Result<S::Ok, S::Error> {
        let pack = |&Fill { line, band, sample, value, sigma, flag }: &Fill| {
            let words = [line, band, sample, value.to_bits(), sigma.to_bits()];
            let mut bytes = [flag as u8; SIZE];
            bytes[..SIZE - 1].copy_from_slice(words.map(u32::to_le_bytes).as_flattened());
            bytes
        };
        serializer.serialize_bytes(fills.iter().map(pack).collect::<Vec<_>>().as_flattened())
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Fill>, D::Error> {
        let (packed, rest) = <&[u8]>::deserialize(deserializer)?.as_chunks::<SIZE>();
        let is_fill =
            |flag: u8| flag == Flag::FromBands as u8 || flag == Flag::FromNeighbours as u8;
        if !rest.is_empty() || !packed.iter().all(|&[.., flag]| is_fill(flag)) {
            return Err(D::Error::custom("expected packed fills"));
        }
        let unpack = |bytes: &[u8; SIZE]| {
            let [line, band, sample, value, sigma] =
                std::array::from_fn(|word| u32::from_le_bytes(bytes.as_chunks().0[word]));
            let from_bands = bytes[SIZE - 1] == Flag::FromBands as u8;
            let flag = if from_bands { Flag::FromBands } else { Flag::FromNeighbours };
            let [value, sigma] = [value, sigma].map(f32::from_bits);
            Fill { line, band, sample, value, sigma, flag }
        };
        Ok(packed.iter().map(unpack).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cube::Repair;

    fn fills() -> impl Strategy<Value = Vec<Fill>> {
        let flag = prop_oneof![Just(Flag::FromBands), Just(Flag::FromNeighbours)];
        let fill = (0..5u32, 0..4u32, 0..6u32, -1e9..1e9f32, 0.0..9f32, flag).prop_map(
            |(line, band, sample, value, sigma, flag)| Fill {
                line,
                band,
                sample,
                value,
                sigma,
                flag,
            },
        );
        prop::collection::vec(fill, 0..200)
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(64))]

        #[test]
        fn the_order_is_that_of_a_plain_stable_sort(mut fills in fills()) {
            let mut expected = fills.clone();
            expected.sort_by_key(Fill::index);
            sort_fills(&mut fills, |fill| fill);
            prop_assert_eq!(fills, expected);
        }

        #[test]
        fn stored_fills_come_back_as_they_were(fills in fills()) {
            let repair = Repair { fills, ..Repair::default() };
            let stored = postcard::to_stdvec(&repair).unwrap();
            prop_assert_eq!(postcard::from_bytes(&stored), Ok(repair));
        }
    }
}
