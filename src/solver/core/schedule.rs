//! How `fast` and `deep` run the loop, which their self-checks choose.

use serde::{Deserialize, Serialize};
use tch::Tensor;

use super::admm::Admm;
use crate::solver::settings::fast::AdmmSettings;

/// The loop is cut short of its residuals only where that lowers the error by this share.
const WORTH_CUTTING: f64 = 0.01;

/// How to run the loop.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Schedule {
    /// The sparse step's penalty. The low-rank step's is one less this.
    pub sparse_share: f64,
    pub iterations: usize,
    pub tolerance: f64,
}

impl Schedule {
    /// The share among `shares`, and the limit on iterations, with the least error. `errors` runs
    /// a schedule on some cases, and gives each one's error after each iteration.
    pub fn best(
        shares: &[f64],
        settings: &AdmmSettings,
        tolerance: f64,
        errors: impl Fn(Self) -> Vec<Vec<f64>>,
    ) -> Self {
        let fixed = settings.sparse_share.map(|share| [share]);
        let shares = fixed.as_ref().map_or(shares, |fixed| fixed);
        let longest =
            |sparse_share: f64| Self { sparse_share, iterations: settings.iterations, tolerance };
        let mut best = (f64::INFINITY, longest(shares[0]));
        for schedule in shares.iter().copied().map(longest) {
            let cases = errors(schedule);
            for iterations in (1..=schedule.iterations).filter(|_| !cases.is_empty()) {
                // A case that converged sooner stays as it was.
                let total: f64 =
                    cases.iter().map(|case| case[iterations.min(case.len()) - 1]).sum();
                let handicap = if iterations < schedule.iterations { WORTH_CUTTING } else { 0.0 };
                let score = total + handicap * total.abs();
                if score < best.0 {
                    best = (score, Self { iterations, ..schedule });
                }
            }
        }
        best.1
    }

    pub fn admm<'a>(
        &self,
        y: &'a Tensor,
        mask: &'a Tensor,
        weights: &'a Tensor,
        gamma: f64,
    ) -> Admm<'a> {
        let mu = [self.sparse_share, 1.0 - self.sparse_share];
        let tolerance = self.tolerance;
        Admm {
            y,
            mask,
            weights,
            gamma,
            mu,
            rho: [1.0; 2],
            max_iterations: self.iterations,
            tolerance,
        }
    }
}
