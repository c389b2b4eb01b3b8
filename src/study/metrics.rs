//! How close an estimate is to the truth: PSNR, SSIM, spectral angle and ERGAS.
//!
//! A [`Scorer`] takes a line strip by strip and keeps only the frames under one SSIM window.
//! A sample that is not finite in either cube is not scored.

use std::collections::VecDeque;

use ndarray::{Array2, ArrayView2, ArrayView3};
use serde::{Deserialize, Serialize};

use crate::cube::{Mask, Shape};

/// SSIM's usual window: a Gaussian of 1.5 pixels, cut to 11 x 11.
const RADIUS: usize = 5;
const WINDOW_SIGMA: f64 = 1.5;
/// SSIM's usual stabilisers for brightness and contrast, as shares of the peak.
const STABILISERS: [f64; 2] = [0.01, 0.03];

/// The figures of one set of samples. A perfect estimate has an infinite PSNR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Accuracy {
    pub samples: u64,
    pub rmse: f64,
    /// In dB, from the error of all the samples together.
    pub psnr: f64,
    /// In dB: the mean of the bands' PSNRs, without the bands that are exact.
    pub mpsnr: f64,
    /// The mean of the SSIM map at these samples.
    pub ssim: f64,
    /// The mean angle between true and estimated spectra, over the pixels that hold these samples.
    pub spectral_angle_degrees: f64,
    /// 100 times the root mean square over bands of RMSE / mean, without bands whose mean is zero.
    pub ergas: f64,
}

/// The figures of a cube. A set with no scored sample has none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scores {
    pub whole: Option<Accuracy>,
    pub damaged: Option<Accuracy>,
}

/// The figures of two arrays of one shape. They are NaN if no sample can be scored.
pub fn compare(truth: ArrayView3<f32>, estimate: ArrayView3<f32>, peak: f64) -> Accuracy {
    Scorer::new(Shape::from_dim(truth.dim()), peak).all_at_once(truth, estimate)
}

/// The scale of the paper's tables: the bands' mean of `10 log10(255 / RMSE)` on data in [0, 1].
pub fn paper_mpsnr(truth: ArrayView3<f32>, estimate: ArrayView3<f32>) -> f64 {
    10.0 * 255f64.log10() + compare(truth, estimate, 1.0).mpsnr / 2.0
}

/// SSIM as in the paper's tables: a peak of 1, and zeros beyond the edges.
pub fn paper_mssim(truth: ArrayView3<f32>, estimate: ArrayView3<f32>) -> f64 {
    let scorer = Scorer { pads_with_zeros: true, ..Scorer::new(Shape::from_dim(truth.dim()), 1.0) };
    scorer.all_at_once(truth, estimate).ssim
}

/// Gathers the figures of a line from its strips, in order.
pub struct Scorer {
    peak: f64,
    /// Otherwise a window is weighted over the scored samples under it.
    pads_with_zeros: bool,
    recent: VecDeque<Frame>,
    /// The place in `recent` of the first frame whose SSIM is still owed.
    next: usize,
    whole: Sums,
    damaged: Sums,
}

/// Indexed `[band, sample]`. Samples that are not scored are NaN in `truth`.
struct Frame {
    truth: Array2<f32>,
    estimate: Array2<f32>,
    damaged: Array2<bool>,
}

#[derive(Clone, Default)]
struct Sums {
    bands: Vec<BandSums>,
    ssim: f64,
    angle: f64,
    pixels: u64,
}

#[derive(Clone, Copy, Default)]
struct BandSums {
    count: u64,
    truth: f64,
    squared_error: f64,
}

impl Scorer {
    /// `peak` is the range of the data, on which PSNR and SSIM depend.
    pub fn new(shape: Shape, peak: f64) -> Self {
        let sums = Sums { bands: vec![BandSums::default(); shape.bands], ..Sums::default() };
        let recent = VecDeque::new();
        let whole = sums.clone();
        Self { peak, pads_with_zeros: false, recent, next: 0, whole, damaged: sums }
    }

    /// Takes the next strip of whole frames, with the samples of it that were damaged.
    pub fn add(&mut self, truth: ArrayView3<f32>, estimate: ArrayView3<f32>, damaged: &Mask) {
        assert_eq!(truth.dim(), estimate.dim(), "the strips have one shape");
        for (line, (truth, estimate)) in truth.outer_iter().zip(estimate.outer_iter()).enumerate() {
            let mut frame = Frame::new(truth, estimate);
            for band in 0..truth.nrows() {
                damaged.samples(line, band).for_each(|at| frame.damaged[[band, at]] = true);
            }
            self.add_errors(&frame);
            self.recent.push_back(frame);
            if self.recent.len() > self.next + RADIUS {
                self.add_ssim();
            }
        }
    }

    pub fn finish(mut self) -> Scores {
        while self.next < self.recent.len() {
            self.add_ssim();
        }
        Scores { whole: self.whole.figures(self.peak), damaged: self.damaged.figures(self.peak) }
    }

    fn all_at_once(mut self, truth: ArrayView3<f32>, estimate: ArrayView3<f32>) -> Accuracy {
        self.add(truth, estimate, &Mask::empty(Shape::from_dim(truth.dim())));
        let [rmse, psnr, mpsnr, ssim, spectral_angle_degrees, ergas] = [f64::NAN; 6];
        let none = Accuracy { samples: 0, rmse, psnr, mpsnr, ssim, spectral_angle_degrees, ergas };
        self.finish().whole.unwrap_or(none)
    }

    fn add_errors(&mut self, frame: &Frame) {
        let samples = frame.truth.ncols();
        let mut pixels = vec![([0f64; 3], false); samples];
        for band in 0..frame.truth.nrows() {
            let (truth, estimate, damaged) = frame.rows(band);
            for at in (0..samples).filter(|&at| !truth[at].is_nan()) {
                let a = f64::from(truth[at]);
                let b = f64::from(estimate[at]);
                let ([aa, bb, ab], hit) = &mut pixels[at];
                (*aa, *bb, *ab) = (*aa + a * a, *bb + b * b, *ab + a * b);
                self.whole.bands[band].add(a, b);
                if damaged[at] {
                    self.damaged.bands[band].add(a, b);
                    *hit = true;
                }
            }
        }
        for ([aa, bb, ab], hit) in pixels.into_iter().filter(|([aa, ..], _)| *aa > 0.0) {
            // An estimate of zeros points nowhere, so it counts as a right angle.
            let cosine = if bb > 0.0 { ab / (aa * bb).sqrt() } else { 0.0 };
            for sums in
                [Some(&mut self.whole), hit.then_some(&mut self.damaged)].iter_mut().flatten()
            {
                sums.angle += cosine.clamp(-1.0, 1.0).acos();
                sums.pixels += 1;
            }
        }
    }

    fn add_ssim(&mut self) {
        let [dark, flat] = STABILISERS.map(|share| (share * self.peak).powi(2));
        let centre = &self.recent[self.next];
        for band in 0..centre.truth.nrows() {
            let (truth, _, damaged) = centre.rows(band);
            for (at, [weight, moments @ ..]) in self.moments(band).into_iter().enumerate() {
                if truth[at].is_nan() {
                    continue;
                }
                let scale = if self.pads_with_zeros { 1.0 } else { weight.recip() };
                let [a, b, squares, product] = moments.map(|moment| moment * scale);
                let cross = 2.0 * a * b;
                let energy = a * a + b * b;
                let ssim = (cross + dark) * (2.0 * product - cross + flat)
                    / ((energy + dark) * (squares - energy + flat));
                self.whole.ssim += ssim;
                self.damaged.ssim += if damaged[at] { ssim } else { 0.0 };
            }
        }
        if self.next == RADIUS {
            self.recent.pop_front();
        } else {
            self.next += 1;
        }
    }

    /// Window sums of 1, a, b, a² + b² and ab, around each sample of a band of the next frame.
    fn moments(&self, band: usize) -> Vec<[f64; 5]> {
        let bell = |distance: usize| (-0.5 * (distance as f64 / WINDOW_SIGMA).powi(2)).exp();
        let taps: [f64; 2 * RADIUS + 1] = std::array::from_fn(|tap| bell(tap.abs_diff(RADIUS)));
        let taps = taps.map(|tap| tap / taps.iter().sum::<f64>());
        let add = |sums: &mut [f64; 5], terms: [f64; 5], weight: f64| {
            *sums = std::array::from_fn(|moment| sums[moment] + weight * terms[moment]);
        };
        let mut columns = vec![[0.0; 5]; self.recent[0].truth.ncols() + 2 * RADIUS];
        for (frame, &tap) in self.recent.iter().zip(&taps[RADIUS - self.next..]) {
            let (truth, estimate, _) = frame.rows(band);
            for ((sums, &a), &b) in columns[RADIUS..].iter_mut().zip(truth).zip(estimate) {
                let a = f64::from(a);
                let b = f64::from(b);
                if !a.is_nan() {
                    add(sums, [1.0, a, b, a * a + b * b, a * b], tap);
                }
            }
        }
        let across = |window: &[[f64; 5]]| {
            let mut sums = [0.0; 5];
            window.iter().zip(taps).for_each(|(&terms, tap)| add(&mut sums, terms, tap));
            sums
        };
        columns.windows(taps.len()).map(across).collect()
    }
}

impl Frame {
    fn new(truth: ArrayView2<f32>, estimate: ArrayView2<f32>) -> Self {
        let estimate = estimate.as_standard_layout().into_owned();
        let mut truth = truth.as_standard_layout().into_owned();
        truth.zip_mut_with(&estimate, |truth, estimate| {
            if !(truth.is_finite() && estimate.is_finite()) {
                *truth = f32::NAN;
            }
        });
        Self { damaged: Array2::from_elem(truth.dim(), false), truth, estimate }
    }

    fn rows(&self, band: usize) -> (&[f32], &[f32], &[bool]) {
        fn row<T>(array: &Array2<T>, band: usize) -> &[T] {
            array.row(band).to_slice().expect("frames are in standard layout")
        }
        (row(&self.truth, band), row(&self.estimate, band), row(&self.damaged, band))
    }
}

impl BandSums {
    fn add(&mut self, truth: f64, estimate: f64) {
        self.count += 1;
        self.truth += truth;
        self.squared_error += (truth - estimate).powi(2);
    }

    fn mse(&self) -> f64 {
        self.squared_error / self.count as f64
    }
}

impl Sums {
    fn figures(&self, peak: f64) -> Option<Accuracy> {
        fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
            let (count, sum) = values.fold((0u32, 0.0), |(n, sum), value| (n + 1, sum + value));
            (count > 0).then(|| sum / f64::from(count))
        }
        let samples: u64 = self.bands.iter().map(|band| band.count).sum();
        let mse = self.bands.iter().map(|band| band.squared_error).sum::<f64>() / samples as f64;
        let psnr = |mse: f64| 10.0 * (peak * peak / mse).log10();
        let inexact = self.bands.iter().filter(|band| band.squared_error > 0.0);
        let relative = (self.bands.iter().filter(|band| band.truth != 0.0))
            .map(|band| band.mse() / (band.truth / band.count as f64).powi(2));
        (samples > 0).then(|| Accuracy {
            samples,
            rmse: mse.sqrt(),
            psnr: psnr(mse),
            mpsnr: mean(inexact.map(|band| psnr(band.mse()))).unwrap_or(f64::INFINITY),
            ssim: self.ssim / samples as f64,
            spectral_angle_degrees: (self.angle / self.pixels.max(1) as f64).to_degrees(),
            ergas: 100.0 * mean(relative).unwrap_or(0.0).sqrt(),
        })
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, Axis};
    use proptest::prelude::*;

    use super::*;

    fn waves() -> (Array3<f32>, Array3<f32>) {
        let wave = |(y, b, x), rate: f64| (rate * (3 * y + 5 * b + 7 * x + x * y) as f64).sin();
        let truth = Array3::from_shape_fn((17, 3, 14), |at| 0.5 + 0.4 * wave(at, 0.1));
        let estimate = &truth + Array3::from_shape_fn(truth.dim(), |at| 0.1 * wave(at, 1.3));
        (truth.mapv(|value| value as f32), estimate.mapv(|value| value as f32))
    }

    #[track_caller]
    fn assert_close(found: f64, expected: f64) {
        assert!((found - expected).abs() < 1e-5, "{found} is not {expected}");
    }

    #[test]
    fn flat_cubes_give_the_closed_forms() {
        let flat = |spectrum: [f32; 2]| Array3::from_shape_fn((8, 2, 9), |at| spectrum[at.1]);
        let figures = compare(flat([3.0, 4.0]).view(), flat([4.0, 2.0]).view(), 10.0);
        assert_close(figures.psnr, 10.0 * 40f64.log10());
        assert_close(figures.mpsnr, 10.0 * 50f64.log10());
        assert_close(figures.ssim, (24.01 / 25.01 + 16.01 / 20.01) / 2.0);
        assert_close(figures.spectral_angle_degrees, 0.5f64.atan().to_degrees());
        assert_close(figures.ergas, 100.0 * (13f64 / 72.0).sqrt());
    }

    #[test]
    fn the_papers_scales_agree_with_scipy() {
        let (truth, estimate) = waves();
        assert_close(paper_mpsnr(truth.view(), estimate.view()), 35.631326);
        assert_close(paper_mssim(truth.view(), estimate.view()), 0.977924);
    }

    #[test]
    fn damaged_samples_are_scored_alone_and_missing_ones_not_at_all() {
        let (truth, _) = waves();
        let (mut estimate, mut damaged) =
            (truth.clone(), Mask::empty(Shape::from_dim(truth.dim())));
        for (at, error) in [((2, 1, 3), 0.1), ((9, 0, 0), -0.1), ((16, 2, 5), f32::NAN)] {
            estimate[at] += error;
            damaged.insert(at.0, at.1, at.2);
        }
        let mut scorer = Scorer::new(damaged.shape(), 1.0);
        scorer.add(truth.view(), estimate.view(), &damaged);
        let scores = scorer.finish();
        let (whole, damaged) = (scores.whole.unwrap(), scores.damaged.unwrap());
        assert_eq!((whole.samples, damaged.samples), (truth.len() as u64 - 1, 2));
        assert_close(damaged.psnr, 20.0);
        assert!(damaged.ssim < whole.ssim && whole.ssim < 1.0);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(12))]
        #[test]
        fn strips_of_any_height_give_the_same_figures(height in 1..17usize) {
            let (truth, estimate) = waves();
            let mut scorer = Scorer::new(Shape::from_dim(truth.dim()), 1.0);
            let strips = estimate.axis_chunks_iter(Axis(0), height);
            for (a, b) in truth.axis_chunks_iter(Axis(0), height).zip(strips) {
                scorer.add(a, b, &Mask::empty(Shape::from_dim(a.dim())));
            }
            let at_once = compare(truth.view(), estimate.view(), 1.0);
            prop_assert_eq!(scorer.finish().whole, Some(at_once));
        }
    }
}
