//! The residuals of a loop, and which tiles of its batch go on. Both stay on the device.

use ndarray::Ix3;
use tch::{Kind, Tensor};

use super::nn::tensors::{sum_over, to_array, to_vec};
use crate::cube::{Iteration, Stop, Trace};

pub struct Convergence {
    weights: Tensor,
    tolerance: f64,
    /// True for each tile that goes on. Broadcasts to its images.
    pub running: Tensor,
    /// For each iteration, `[tile, 3]`: both residuals, and whether the tile was running.
    history: Vec<Tensor>,
}

impl Convergence {
    /// `weights` turn the sum of each pixel's squares into its part of its tile's mean square.
    pub fn new(weights: &Tensor, tolerance: f64) -> Self {
        let running = Tensor::ones([weights.size()[0], 1, 1, 1], (Kind::Bool, weights.device()));
        Self { weights: weights.shallow_clone(), tolerance, running, history: Vec::new() }
    }

    /// Takes what each of an iteration's constraints lacks, and how far it moved the iterate.
    pub fn record(&mut self, lacks: &[&Tensor], moved: &Tensor, penalty: f64) {
        let mean_square = |values: &Tensor| {
            sum_over(&(sum_over(&values.square(), &[1]) * &self.weights), &[2, 3])
        };
        let primal =
            lacks.iter().map(|lack| mean_square(lack)).sum::<Tensor>() / lacks.len() as f64;
        let primal = primal.sqrt();
        let dual = mean_square(moved).sqrt() * penalty;
        let below = primal.maximum(&dual).lt(self.tolerance);
        let row = Tensor::cat(&[primal, dual, self.running.to_kind(Kind::Float)], 1);
        self.history.push(row.flatten(1, 3));
        self.running = self.running.logical_and(&below.logical_not());
    }

    /// Whether every tile has converged. This waits for the device.
    pub fn is_complete(&self) -> bool {
        to_vec(&self.running).iter().all(|&running| running == 0.0)
    }

    pub fn traces(&self) -> Vec<Trace> {
        let running = to_vec(&self.running);
        if self.history.is_empty() {
            return vec![Trace::default(); running.len()];
        }
        let history = to_array::<Ix3>(&Tensor::stack(&self.history, 1));
        let trace = |(rows, running): (ndarray::ArrayView2<f32>, f32)| {
            let taken = rows.outer_iter().filter(|row| row[2] == 1.0);
            let converged = running == 0.0;
            Trace {
                iterations: taken.map(|row| Iteration { primal: row[0], dual: row[1] }).collect(),
                converged,
                stop: Some(if converged { Stop::Converged } else { Stop::IterationLimit }),
            }
        };
        history.outer_iter().zip(running).map(trace).collect()
    }
}
