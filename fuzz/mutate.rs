//! Small changes to a file, aimed at its lengths, its numbers and its punctuation.

use rand::Rng;
use rand::seq::IndexedRandom;

const INTEGERS: [u64; 12] =
    [0, 1, 2, 7, 8, 0xff, 0x7fff, 0xffff, 0x7fff_ffff, 0xffff_ffff, 1 << 63, u64::MAX];
const NUMBERS: [&str; 12] = [
    "0",
    "1",
    "-1",
    "2",
    "0.5",
    "180",
    "65535",
    "4294967296",
    "18446744073709551615",
    "1e308",
    "nan",
    "-inf",
];
const MARKS: [&str; 18] = [
    "{", "}", "[", "]", "(", ",", "=", ";", "\n", "\r", "\"", "\\", "<", "&", "\0", "µ", "İ",
    "null",
];

/// Changes `bytes` in one place, perhaps with a piece of `donor`.
pub fn mutate(bytes: &mut Vec<u8>, donor: &[u8], random: &mut impl Rng) {
    let at = random.random_range(0..=bytes.len());
    let until = |bytes: &[u8], count: usize| bytes.len().min(at + count);
    let (end, new): (usize, Vec<u8>) = match random.random_range(0..12) {
        0 | 1 => (until(bytes, 1), vec![random.random()]),
        2 => (
            until(bytes, 1),
            bytes.get(at).map(|byte| byte ^ 1 << random.random_range(0..8)).into_iter().collect(),
        ),
        3..=5 => {
            let width = 1 << random.random_range(0..4);
            let mut new = INTEGERS.choose(random).unwrap().to_le_bytes()[..width].to_vec();
            if random.random() {
                new.reverse();
            }
            (until(bytes, width), new)
        }
        6 | 7 => {
            let start =
                bytes[at..].iter().position(u8::is_ascii_digit).map_or(at, |offset| at + offset);
            let length =
                bytes[start..].iter().take_while(|byte| b"0123456789.e".contains(byte)).count();
            bytes.splice(start..start + length, NUMBERS.choose(random).unwrap().bytes());
            return;
        }
        8 => (until(bytes, random.random_range(0..2)), (*MARKS.choose(random).unwrap()).into()),
        9 => (until(bytes, 1 << random.random_range(0..12)), Vec::new()),
        _ => {
            let piece = &donor[random.random_range(0..donor.len())..];
            let piece = &piece[..piece.len().min(random.random_range(1..64))];
            (until(bytes, if random.random() { piece.len() } else { 0 }), piece.into())
        }
    };
    bytes.splice(at..end, new);
}
