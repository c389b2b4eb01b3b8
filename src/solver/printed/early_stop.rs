//! Early stopping by windowed moving variance (Wang and others, 2021).
//!
//! A network fits the signal first and the noise later. Between the two its output moves least,
//! so the variance of its last few outputs has a valley there.

use std::collections::VecDeque;

use tch::{Kind, Tensor};

pub struct EarlyStop {
    window: usize,
    patience: usize,
    /// In double precision, since the variance is a small difference of their sums.
    recent: VecDeque<Tensor>,
    sum: Tensor,
    sum_of_squares: f64,
    least_variance: f64,
    steps_since_least: usize,
    best: Tensor,
}

impl EarlyStop {
    /// `first` has the shape of the outputs, and is the best until there is one.
    pub fn new(window: usize, patience: usize, first: &Tensor) -> Self {
        Self {
            window,
            patience,
            recent: VecDeque::new(),
            sum: first.reshape(-1).to_kind(Kind::Double).zeros_like(),
            sum_of_squares: 0.0,
            least_variance: f64::INFINITY,
            steps_since_least: 0,
            best: first.shallow_clone(),
        }
    }

    /// Takes the next output, and says whether the variance has not fallen for `patience` steps.
    pub fn is_done_after(&mut self, output: &Tensor) -> bool {
        let square = |values: &Tensor| values.dot(values).double_value(&[]);
        let newest = output.reshape(-1).to_kind(Kind::Double);
        self.sum += &newest;
        self.sum_of_squares += square(&newest);
        self.recent.push_back(newest);
        if self.recent.len() < self.window {
            self.best = output.shallow_clone();
            return false;
        }
        let variance = self.sum_of_squares - square(&self.sum) / self.window as f64;
        if let Some(oldest) = self.recent.pop_front() {
            self.sum -= &oldest;
            self.sum_of_squares -= square(&oldest);
        }
        self.steps_since_least += 1;
        if variance < self.least_variance {
            (self.least_variance, self.steps_since_least) = (variance, 0);
            self.best = output.shallow_clone();
        }
        self.steps_since_least >= self.patience
    }

    /// The last output of the window with the least variance.
    pub fn best(self) -> Tensor {
        self.best
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_the_flattest_point_of_a_cubic_and_stops_when_patience_ends() {
        // The window of steps 45 to 55 is centred on the point where the curve is flat.
        let curve = |step: i32| Tensor::from_slice(&[(step - 50).pow(3) as f32, 1e4]);
        let mut stop = EarlyStop::new(11, 30, &curve(0));
        assert_eq!((0..500).find(|&step| stop.is_done_after(&curve(step))), Some(85));
        assert_eq!(stop.best(), curve(55));
    }
}
