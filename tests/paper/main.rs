//! The paper's methods in a whole job, and `reproduce`.

#[path = "../common/mod.rs"]
mod common;
mod methods;
mod reproduce;
#[allow(dead_code, reason = "the cluster's own tests use the rest")]
#[path = "../cluster/site.rs"]
mod site;

use ndarray::Array3;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, Normal};

/// Options that cut every training to a few steps.
fn brief_training(steps: usize) -> String {
    let methods = ["lrs_pnp_dip", "lrs_pnp_dip_1lip", "deep_decoder", "dip", "deep_red", "pnp_dip"];
    let option = |method| format!("--set printed.{method}.training.max_steps={steps}");
    format!("{} {}", methods.map(option).join(" "), common::QUICK)
}

fn with_noise(truth: &Array3<f32>, sigma: f32) -> Array3<f32> {
    let (mut rng, noise) = (ChaCha8Rng::seed_from_u64(2), Normal::new(0.0, sigma).unwrap());
    truth.mapv(|value| value + noise.sample(&mut rng))
}
