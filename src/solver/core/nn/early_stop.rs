//! Early stopping by windowed moving variance (Wang and others, 2021), for each tile of a batch.
//!
//! A network fits the signal first and the noise later. Between the two its output moves least,
//! so the variance of its last few outputs has a valley there.

use std::collections::VecDeque;

use tch::{Kind, Tensor};

use super::tensors::{mix, sum_over, to_vec};

pub struct EarlyStop {
    window: usize,
    patience: f64,
    /// One at the pixels that count, and zero at those that pad the batch.
    inside: Tensor,
    /// `[tile, vector, band]`. With it, only these few mixtures of the bands are watched.
    projection: Option<Tensor>,
    first: Option<Tensor>,
    /// The outputs less the first, which spares their digits. The window starts full of the first.
    recent: VecDeque<Tensor>,
    mean: Tensor,
    /// The window's sum of squares about its mean.
    variance: Tensor,
    least_variance: Tensor,
    steps_since_least: Tensor,
    best: Tensor,
    seen: usize,
    /// How many outputs must have been seen before every tile can have stopped.
    soonest_end: usize,
}

impl EarlyStop {
    /// `start` has the shape of the outputs, and is the best until there is one.
    pub fn new(window: usize, patience: usize, start: &Tensor, inside: &Tensor) -> Self {
        let zeros = Tensor::zeros([start.size()[0], 1, 1, 1], (Kind::Double, start.device()));
        let mean = start.zeros_like();
        Self {
            window,
            patience: patience as f64,
            inside: inside.shallow_clone(),
            projection: None,
            first: None,
            recent: (0..window).map(|_| zeros.to_kind(Kind::Float)).collect(),
            mean,
            least_variance: zeros.full_like(f64::INFINITY),
            steps_since_least: zeros.to_kind(Kind::Float),
            variance: zeros,
            best: start.shallow_clone(),
            seen: 0,
            soonest_end: window + patience,
        }
    }

    /// Watches only the images along each tile's orthonormal `basis`, `[tile, band, vector]`. An output
    /// that lies in its span varies as much there, and they are far fewer than the bands.
    pub fn within(self, basis: &Tensor) -> Self {
        let projection = basis.transpose(1, 2);
        Self { mean: mix(&projection, &self.mean), projection: Some(projection), ..self }
    }

    /// One for each tile whose variance has fallen within the last `patience` steps, else zero.
    pub fn running(&self) -> Tensor {
        self.steps_since_least.lt(self.patience).to_kind(Kind::Float)
    }

    /// Takes the next output. A tile that has stopped keeps its best.
    pub fn push(&mut self, output: &Tensor) {
        let projected = self.projection.as_ref().map(|projection| mix(projection, output));
        self.slide(projected.as_ref().unwrap_or(output));
        self.seen += 1;
        if self.seen < self.window {
            self.best = output.shallow_clone();
            return;
        }
        let running = self.running();
        let lower = self.variance.lt_tensor(&self.least_variance).logical_and(&running);
        self.least_variance = self.variance.where_self(&lower, &self.least_variance);
        self.steps_since_least = (running + &self.steps_since_least).masked_fill(&lower, 0.0);
        self.best = output.where_self(&lower, &self.best);
    }

    /// Welford's update, which multiplies only small differences.
    fn slide(&mut self, output: &Tensor) {
        let newest = output - &*self.first.get_or_insert_with(|| output.shallow_clone());
        let oldest = self.recent.pop_front().expect("the window is always full");
        let change = &newest - &oldest;
        let share = 1.0 / self.window as f64;
        let mut apart = oldest.lerp(&newest, (1.0 - share) / 2.0);
        apart -= &self.mean;
        apart *= &change;
        let by_pixel = (sum_over(&apart, &[1]) * &self.inside).to_kind(Kind::Double);
        self.variance += sum_over(&by_pixel, &[2, 3]) * 2.0;
        self.mean += change * share;
        self.recent.push_back(newest);
    }

    /// Whether every tile has stopped. It asks the device only at steps where that is possible.
    pub fn all_stopped(&mut self) -> bool {
        if self.seen == self.soonest_end {
            let least = to_vec(&self.steps_since_least).into_iter().fold(f32::MAX, f32::min);
            self.soonest_end += (self.patience - f64::from(least)) as usize;
        }
        self.seen >= self.soonest_end
    }

    /// For each tile, the last output of the window with the least variance.
    pub fn best(self) -> Tensor {
        self.best
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_tile_keeps_the_flattest_point_of_its_cubic_and_all_stop_when_patience_ends() {
        // The window of steps 45 to 55 is centred on the point where the first curve is flat.
        let curve = |step: i32, flat: i32| [(step - flat).pow(3) as f32, 1e4, (step * step) as f32];
        let batch = |steps: [i32; 2]| {
            Tensor::from_slice([curve(steps[0], 50), curve(steps[1], 20)].as_flattened())
                .view([2, 1, 1, 3])
        };
        let inside = Tensor::from_slice(&[1f32, 1.0, 0.0]);
        let mut stop = EarlyStop::new(11, 30, &batch([0; 2]), &inside);
        let is_last = |&step: &i32| {
            stop.push(&batch([step; 2]));
            stop.all_stopped()
        };
        assert_eq!((0..500).find(is_last), Some(85));
        assert_eq!(stop.best(), batch([55, 25]));
    }
}
