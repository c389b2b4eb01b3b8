//! The damaged cubes that the experiments repair, each with its truth.

use std::ops::Range;

use ndarray::{Array3, Axis, Zip, s};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::cube::{Error, Result, Shape, stream};
use crate::study::synthetic::{DamageAmounts, Defects, Scene};

/// The paper's cubes, and the standard deviation of their noise.
const PAPER: Shape = Shape { lines: 36, samples: 36, bands: 128 };
const PAPER_NOISE: f32 = 0.12;
/// The band that the paper shows, counted from zero.
const SHOWN_BAND: usize = 79;

/// Arrays are indexed `[line, band, sample]`, and hold the good bands with a peak of one.
#[derive(Clone)]
pub struct Case {
    pub name: String,
    pub truth: Array3<f32>,
    /// Zero where lost.
    pub damaged: Array3<f32>,
    pub lost: Array3<bool>,
}

impl Case {
    /// As large and as noisy as the paper's, with holes in about as many pixels.
    pub fn synthetic(seed: u64) -> Self {
        let truth = Scene::new(PAPER, seed).frames(0..PAPER.lines);
        let damage = DamageAmounts { holes: 0.04, columns: 0.03, ..DamageAmounts::default() };
        let lost = Defects::new(damage, PAPER, seed).mask(0..PAPER.lines).to_array();
        Self::spoiled("synthetic".into(), truth, lost, PAPER_NOISE, seed)
    }

    fn spoiled(
        name: String,
        truth: Array3<f32>,
        lost: Array3<bool>,
        noise: f32,
        seed: u64,
    ) -> Self {
        let mut rng = stream(seed, "reproduce noise", 0);
        let mut damaged = truth.as_standard_layout().into_owned();
        for (value, &lost) in damaged.iter_mut().zip(&lost) {
            let noisy = *value + noise * rng.sample::<f32, _>(StandardNormal);
            *value = if lost { 0.0 } else { noisy };
        }
        Self { name, truth, damaged, lost }
    }

    /// The same truth under new noise as strong, with a share of its pixels lost in some bands.
    pub fn scattered(&self, share: f64, bands: Range<usize>, seed: u64) -> Self {
        let Shape { lines, samples, .. } = self.shape();
        let damage = DamageAmounts { scattered: share, ..DamageAmounts::default() };
        let pixels = Defects::new(damage, self.shape(), seed).lost_pixels(0..lines);
        let mut lost = Array3::from_elem(self.truth.dim(), false);
        let pixels = pixels.to_shape((lines, 1, samples)).expect("it has that many pixels");
        lost.slice_mut(s![.., bands, ..]).assign(&pixels);
        Self::spoiled(self.name.clone(), self.truth.clone(), lost, self.noise(), seed)
    }

    pub fn cut_to_paper_size(self) -> Result<Self> {
        let shape = self.shape();
        let (line, sample) = self.gap_centre();
        let around = |centre: usize, length: usize, side: usize| {
            let first = centre.saturating_sub(side / 2).min(length.saturating_sub(side));
            first..length.min(first + side)
        };
        let part = s![
            around(line, shape.lines, PAPER.lines),
            ..,
            around(sample, shape.samples, PAPER.samples)
        ];
        let [truth, damaged] = [&self.truth, &self.damaged].map(|cube| cube.slice(part).to_owned());
        Self { truth, damaged, lost: self.lost.slice(part).to_owned(), ..self }.checked()
    }

    pub fn checked(self) -> Result<Self> {
        if self.lost.iter().all(|&lost| lost) {
            return Err(Error::refused(format!(
                "case {} has no measured sample; expected a mask in which non-zero is lost",
                self.name
            )));
        }
        Ok(self)
    }

    pub fn shape(&self) -> Shape {
        Shape::from_dim(self.truth.dim())
    }

    /// The paper's band 80, or the band as far into a cube with fewer.
    pub fn shown_band(&self) -> usize {
        SHOWN_BAND.min(self.shape().bands * SHOWN_BAND / PAPER.bands)
    }

    /// The line and sample of a pixel that lost most and has most lost around it, near the middle.
    pub fn gap_centre(&self) -> (usize, usize) {
        let lost = self.lost.mapv(usize::from).sum_axis(Axis(1));
        let (lines, samples) = lost.dim();
        let rank = |&(y, x): &(usize, usize)| {
            let within = |reach: usize| {
                let near =
                    |at: usize, end: usize| at.saturating_sub(reach)..end.min(at + reach + 1);
                lost.slice(s![near(y, lines), near(x, samples)]).sum()
            };
            let off_centre = y.abs_diff(lines / 2) + x.abs_diff(samples / 2);
            ([0, 1, 2].map(within), std::cmp::Reverse(off_centre))
        };
        ndarray::indices(lost.dim()).into_iter().max_by_key(rank).unwrap_or_default()
    }

    fn noise(&self) -> f32 {
        let measured = Zip::from(&self.truth).and(&self.damaged).and(&self.lost);
        let (sum, count) =
            measured.fold((0.0, 0.0), |(sum, count), truth, value, &lost| match lost {
                true => (sum, count),
                false => (sum + f64::from(value - truth).powi(2), count + 1.0),
            });
        (sum / count).sqrt() as f32
    }
}
