//! The damaged cubes that the experiments repair, each with its truth.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};

use ndarray::{Array3, Axis, Zip, s};
use rand::Rng;
use rand_distr::StandardNormal;

use crate::cube::{Error, Result, Shape, stream};
use crate::formats::Location;
use crate::job::{Config, Source};
use crate::study::synthetic::{Damage, Defects, Scene};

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
        let damage = Damage { holes: 0.04, columns: 0.03, ..Damage::default() };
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
        let damage = Damage { scattered: share, ..Damage::default() };
        let pixels = Defects::new(damage, self.shape(), seed).lost_pixels(0..lines);
        let mut lost = Array3::from_elem(self.truth.dim(), false);
        let pixels = pixels.to_shape((lines, 1, samples)).expect("it has that many pixels");
        lost.slice_mut(s![.., bands, ..]).assign(&pixels);
        Self::spoiled(self.name.clone(), self.truth.clone(), lost, self.noise(), seed)
    }

    pub fn cut_to_the_paper_s_size(self) -> Result<Self> {
        let (shape, (line, sample)) = (self.shape(), self.gap_centre());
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

    fn checked(self) -> Result<Self> {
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

/// Every case of a folder, by number.
pub fn read_all(folder: &Path, config: &Config) -> Result<Vec<Case>> {
    let refuse =
        |problem: String| Error::refused(format!("--data {}: {problem}", folder.display()));
    let listing = std::fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<BTreeSet<PathBuf>>>()
    });
    let files = listing.map_err(|cause| refuse(cause.to_string()))?;
    let stem = |path: &Path| Some(path.file_name()?.to_str()?.split('.').next()?.to_lowercase());
    let number = |path: &PathBuf| {
        let digits = stem(path)?.strip_suffix("_clean")?.to_owned();
        Some((digits.parse::<u64>().ok()?, digits))
    };
    let find = |name: String| {
        let is_header =
            |path: &&PathBuf| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("hdr"));
        let named = || files.iter().filter(|path| stem(path).as_ref() == Some(&name));
        let found = named().find(is_header).or_else(|| named().next());
        found.cloned().map(Location::Local).ok_or_else(|| refuse(format!("found no cube {name}")))
    };
    let numbers: BTreeSet<_> = files.iter().filter_map(number).collect();
    if numbers.is_empty() {
        let expected = "expected cubes such as 1_clean.hdr, 1_damaged.hdr and 1_bad.hdr";
        return Err(refuse(format!("found no case; {expected}")));
    }
    let case = |(number, digits): (u64, String)| {
        let [clean, damaged, bad] =
            ["clean", "damaged", "bad"].map(|it| find(format!("{digits}_{it}")));
        read(number.to_string(), [clean?, damaged?, bad?], config)
    };
    numbers.into_iter().map(case).collect()
}

fn read(name: String, [clean, damaged, bad]: [Location; 3], config: &Config) -> Result<Case> {
    let whole = |source: &Source| source.read(&source.metadata().shape.whole());
    let truth = whole(&Source::open(&clean, config)?)?;
    let mut masked = config.clone();
    masked.damage.bad_mask = Some(bad);
    let source = Source::open(&damaged, &masked)?;
    let (frames, expected) = (whole(&source)?, truth.block.shape());
    if frames.block.shape() != expected {
        let found = frames.block.shape();
        return Err(Error::refused(format!(
            "{damaged} has {found}; expected {clean}'s {expected}"
        )));
    }

    let is_good = source.metadata().band_is_good();
    let good: Vec<usize> = (0..expected.bands).filter(|&band| is_good[band]).collect();
    let absent = truth.missing.iter().filter(|&(_, band, _)| is_good[band]).count();
    if absent > 0 {
        return Err(Error::refused(format!(
            "{clean} lacks {absent} samples; expected a whole truth"
        )));
    }
    let lost = frames.missing.to_array().select(Axis(1), &good);
    let [truth, mut damaged] = [truth, frames].map(|it| it.block.to_f32().select(Axis(1), &good));
    damaged.zip_mut_with(&lost, |value, &lost| *value = if lost { 0.0 } else { *value });
    // The paper's scale is for data in [0, 1].
    let peak = truth.fold(1f32, |peak, value| peak.max(value.abs()));
    Case { name, truth: truth / peak, damaged: damaged / peak, lost }.checked()
}
