//! Random streams that depend on nothing but the job.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use xxhash_rust::xxh3::xxh3_64;

/// The stream of one stage for one tile or part. ChaCha gives the same numbers on any machine.
pub fn stream(seed: u64, stage: &str, index: u64) -> ChaCha8Rng {
    let words = [seed, xxh3_64(stage.as_bytes()), index, 0].map(u64::to_le_bytes);
    ChaCha8Rng::from_seed(bytemuck::cast(words))
}
