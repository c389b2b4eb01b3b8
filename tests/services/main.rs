//! Tests against real services. `scripts/test-services` starts those, and runs the ignored tests.

#[path = "../common/mod.rs"]
mod common;

mod browser;
mod dashboard;
mod dry_runs;
mod kubelet;
mod kubernetes;
mod prometheus;
mod s3;
mod site;
mod slurm;
mod slurm_sites;
