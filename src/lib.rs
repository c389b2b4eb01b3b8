//! Swathmend repairs hyperspectral flight lines.

mod cli;
mod cluster;
mod cube;
mod dataflow;
mod formats;
mod job;
mod report;
mod solver;
mod study;

#[doc(hidden)]
pub use cli::main as cli_main;

/// Property tests draw the same cases on every run.
#[cfg(test)]
fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(0),
        failure_persistence: None,
        ..Default::default()
    }
}
