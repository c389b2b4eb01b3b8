//! Fuzzing of the parsers that are our own, by seeded mutation of valid files.
//!
//! Each target is a test, so it needs no nightly compiler, and every run of the tests tries a few
//! hundred cases. docs/formats.md says how to run one for longer.

mod mutate;
mod targets;

use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const CASES_IN_A_TEST: u64 = 400;
/// How many accepted cases are kept to be mutated further.
const POOL: usize = 256;

/// Gives `target` mutations of `seeds`. It says whether it accepted one, and must never panic.
///
/// `FUZZ_SECONDS` makes the run last that long, and `FUZZ_SEED` draws other cases. A case that
/// panics is saved, and its path is printed.
pub fn run(name: &str, seeds: Vec<Vec<u8>>, target: impl Fn(&[u8]) -> bool) {
    let setting =
        |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect("a whole number"));
    let deadline =
        setting("FUZZ_SECONDS").map(|seconds| Instant::now() + Duration::from_secs(seconds));
    let mut random = ChaCha8Rng::seed_from_u64(setting("FUZZ_SEED").unwrap_or(0));
    assert!(seeds.iter().all(|seed| target(seed)), "every seed is valid");
    let (mut pool, mut cases, mut accepted) = (Vec::<Vec<u8>>::new(), 0, 0);
    while deadline.map_or(cases < CASES_IN_A_TEST, |deadline| Instant::now() < deadline) {
        let parents = if pool.is_empty() || random.random() { &seeds } else { &pool };
        let mut case = parents[random.random_range(0..parents.len())].clone();
        for _ in 0..1 << random.random_range(0..3) {
            let donor = &seeds[random.random_range(0..seeds.len())];
            mutate::mutate(&mut case, donor, &mut random);
        }
        cases += 1;
        match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| target(&case))) {
            Ok(false) => {}
            Ok(true) => {
                accepted += 1;
                pool.push(case);
                if pool.len() > POOL {
                    pool.swap_remove(random.random_range(0..POOL));
                }
            }
            Err(_) => {
                let path = std::env::temp_dir().join(format!("swathmend-fuzz-{name}-{cases}"));
                std::fs::write(&path, case).unwrap();
                panic!("case {cases} panics; it is in {}", path.display());
            }
        }
    }
    println!("{name}: {cases} cases, {accepted} accepted");
    assert!(accepted < cases, "the mutations break nothing");
}
