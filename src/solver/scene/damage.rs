//! A tile's pixels, sorted by which of the model's bands they lack.

use std::collections::HashMap;

use super::bands::Bands;
use super::grid::Grid;
use crate::cube::Tile;

/// A pattern of more bands than this takes longer to factorise than to use.
const MANY_BANDS: usize = 48;
/// Dead elements give a tile a few such patterns. Saturation gives it one for each pixel.
const MANY_PATTERNS: usize = 24;

/// What one pixel holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holds {
    All,
    /// Every band but those of the pattern with this index.
    Some(u32),
    /// No band, and it is to be filled.
    Gap,
    /// It is neither data nor to be filled.
    Absent,
}

impl Holds {
    pub fn is_measured(self) -> bool {
        matches!(self, Self::All | Self::Some(_))
    }
}

/// A set of missing bands, and the pixels that lack exactly those.
pub struct Pattern {
    /// Counted among the model's bands, ascending.
    pub bands: Vec<usize>,
    pub pixels: Vec<usize>,
    /// Whether it is one of many that each lack many bands.
    pub is_costly: bool,
    bits: Vec<u64>,
}

pub struct Damage {
    pub grid: Grid,
    pub holds: Vec<Holds>,
    /// In the order of their first pixels.
    pub patterns: Vec<Pattern>,
}

impl Damage {
    pub fn of(tile: &Tile, bands: &Bands) -> Self {
        let (lines, samples) = tile.pixels.dim();
        let words = bands.count().div_ceil(64);
        let grid = Grid { lines, samples };
        let mut damage = Self { grid, holds: Vec::with_capacity(grid.pixels()), patterns: vec![] };
        let mut seen: HashMap<Vec<u64>, u32> = HashMap::new();
        let mut lacking = vec![0u64; samples * words];
        for line in 0..lines {
            lacking.fill(0);
            for (band, &index) in bands.index.iter().enumerate() {
                for sample in tile.missing.samples(line, index) {
                    lacking[sample * words + band / 64] |= 1 << (band % 64);
                }
            }
            for (bits, kind) in lacking.chunks_exact(words).zip(tile.pixels.row(line)) {
                let holds = match bits.iter().map(|word| word.count_ones() as usize).sum() {
                    _ if !kind.is_repaired() => Holds::Absent,
                    0 => Holds::All,
                    count if count == bands.count() => Holds::Gap,
                    _ => Holds::Some(damage.enter(bits, &mut seen)),
                };
                damage.holds.push(holds);
            }
        }
        let is_large = |pattern: &Pattern| pattern.bands.len() > MANY_BANDS;
        if damage.patterns.iter().filter(|pattern| is_large(pattern)).count() > MANY_PATTERNS {
            let is_rare = |pattern: &Pattern| 8 * pattern.pixels.len() < pattern.bands.len();
            damage.patterns.iter_mut().for_each(|it| it.is_costly = is_large(it) && is_rare(it));
        }
        damage
    }

    /// Adds the next pixel to the pattern of `bits`.
    fn enter(&mut self, bits: &[u64], seen: &mut HashMap<Vec<u64>, u32>) -> u32 {
        let index = seen.get(bits).copied().unwrap_or_else(|| {
            let set = |band: &usize| bits[band / 64] >> (band % 64) & 1 == 1;
            let bands = (0..bits.len() * 64).filter(set).collect();
            seen.insert(bits.to_vec(), self.patterns.len() as u32);
            self.patterns.push(Pattern {
                bands,
                pixels: Vec::new(),
                is_costly: false,
                bits: bits.to_vec(),
            });
            self.patterns.len() as u32 - 1
        });
        self.patterns[index as usize].pixels.push(self.holds.len());
        index
    }

    /// For each pixel, whether it holds any band.
    pub fn measured(&self) -> Vec<bool> {
        self.holds.iter().map(|holds| holds.is_measured()).collect()
    }

    pub fn gaps(&self) -> impl Iterator<Item = usize> {
        (0..self.holds.len()).filter(|&pixel| self.holds[pixel] == Holds::Gap)
    }

    /// The bands that a measured pixel lacks.
    pub fn lacking(&self, pixel: usize) -> &[usize] {
        match self.holds[pixel] {
            Holds::Some(index) => &self.patterns[index as usize].bands,
            _ => &[],
        }
    }

    /// Whether `pixel` holds every band that `pattern` lacks.
    pub fn covers(&self, pixel: usize, pattern: &Pattern) -> bool {
        match self.holds[pixel] {
            Holds::All => true,
            Holds::Some(index) => {
                let own = &self.patterns[index as usize].bits;
                own.iter().zip(&pattern.bits).all(|(own, other)| own & other == 0)
            }
            Holds::Gap | Holds::Absent => false,
        }
    }
}
