//! What `--effort` buys: the network, its training and the size of the sample.

/// The side of the squares that are trained on.
pub const CROP: usize = 48;
/// A network of this kind loses to `fast` on less ground than this, and is not trained.
pub const LEAST_PIXELS: usize = 16_000;
/// The sample at an effort of one. It grows with the effort's square root, as does the number of
/// passes over it that a small line is given.
const PIXELS: f64 = 500_000.0;
const PASSES: f64 = 500.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Size {
    /// At full resolution. There are twice as many at half.
    pub channels: i64,
    /// Residual blocks in each of the network's three stages.
    pub blocks: usize,
    /// Crops in a step.
    pub batch: usize,
    pub rate: f64,
}

/// Each size, after the least effort that trains it for long enough to pay.
const SIZES: [(f64, Size); 5] = [
    (0.0, Size { channels: 16, blocks: 1, batch: 4, rate: 0.005 }),
    (0.2, Size { channels: 32, blocks: 1, batch: 8, rate: 0.004 }),
    (5.0, Size { channels: 48, blocks: 2, batch: 16, rate: 0.002 }),
    (30.0, Size { channels: 64, blocks: 3, batch: 24, rate: 0.002 }),
    (500.0, Size { channels: 96, blocks: 4, batch: 32, rate: 0.001 }),
];

impl Size {
    pub fn of(effort: f64) -> Self {
        SIZES.iter().rfind(|size| size.0 <= effort).unwrap_or(&SIZES[0]).1
    }

    /// The steps that make up `teraflops` times `effort`, or fewer on little `ground`.
    pub fn steps(&self, teraflops: f64, effort: f64, ground: usize) -> usize {
        let channels = self.channels as f64;
        let pixels = (self.batch * CROP * CROP) as f64;
        // About six 3 × 3 convolutions for each block, and one more; a step is three passes.
        let operations = 3.0 * 2.0 * 9.0 * channels * channels * (6 * self.blocks + 1) as f64;
        let most = PASSES * effort.sqrt() * ground as f64;
        ((teraflops * 1e12 * effort / operations).min(most) / pixels).ceil() as usize
    }
}

/// How many of a line's pixels are learned from, at most.
pub fn sample_pixels(effort: f64) -> usize {
    (PIXELS * effort.max(0.04).sqrt()) as usize
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_size_is_trained_for_over_a_thousand_steps_unless_the_ground_is_small() {
        for effort in [1.0, 4.9, 5.0, 29.0, 30.0, 100.0, 500.0, 5000.0] {
            let steps = Size::of(effort).steps(22.0, effort, sample_pixels(effort));
            assert!((1000..200_000).contains(&steps), "{steps} at {effort}");
        }
        assert_eq!(Size::of(1.0).steps(22.0, 1.0, 18_432), 500);
    }
}
