//! The six methods that the paper compares with.

mod fasthyin;
mod lrtv;
mod untrained;

use tch::Tensor;

pub use fasthyin::fasthyin;
pub use lrtv::lrtv;
pub use untrained::{deep_decoder, deep_red, dip, pnp_dip};

use crate::cube::Iteration;

/// The figures of an ADMM iteration: what its constraint lacks, and its move times the penalty.
fn residuals(lack: &Tensor, moved: &Tensor, penalty: f64) -> Iteration {
    let size = |values: &Tensor| values.square().mean(None).double_value(&[]).sqrt();
    Iteration { primal: size(lack) as f32, dual: (size(moved) * penalty) as f32 }
}
