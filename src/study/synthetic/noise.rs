//! Random fields over the ground that need no memory: each value is a hash of its position.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// One of a seed's independent fields.
#[derive(Clone, Copy)]
pub struct NoiseField(u64);

impl NoiseField {
    pub fn new(seed: u64, name: &str) -> Self {
        Self(xxh3_64_with_seed(name.as_bytes(), seed))
    }

    /// Four independent numbers in [0, 1) for the unit square that holds a point.
    pub fn cell(self, y: f64, x: f64) -> [f64; 4] {
        let corner = [y.floor() as i64, x.floor() as i64].map(i64::to_le_bytes);
        let hash = xxh3_64_with_seed(corner.as_flattened(), self.0);
        [0, 16, 32, 48].map(|shift| f64::from((hash >> shift) as u16) / 65536.0)
    }

    /// Values in (-1, 1) that change smoothly over `size` pixels.
    pub fn smooth(self, y: f64, x: f64, size: f64) -> f64 {
        // Turned, so that the lattice does not line up with the sensor's columns.
        let (y, x) = ((0.8 * y - 0.6 * x) / size, (0.6 * y + 0.8 * x) / size);
        let mix = |at: f64, low: f64, high: f64| {
            let part = at - at.floor();
            low + (high - low) * part * part * (3.0 - 2.0 * part)
        };
        let row = |y: f64| mix(x, self.cell(y, x)[0], self.cell(y, x + 1.0)[0]);
        2.0 * mix(y, row(y), row(y + 1.0)) - 1.0
    }

    /// Like [`Self::smooth`], with finer and fainter detail on top.
    pub fn rough(self, y: f64, x: f64, size: f64) -> f64 {
        let octaves = [(0.57, 1.0), (0.29, 0.41), (0.14, 0.15)];
        octaves.iter().map(|(weight, scale)| weight * self.smooth(y, x, size * scale)).sum()
    }
}
