//! What the network for elements sees of a filled sample: the pixels and the bands around it.

use ndarray::Array2;

use crate::solver::repair::elements::fill::Spread;
use crate::solver::scene::damage::Damage;
use crate::solver::scene::grid::Offset;
use crate::solver::scene::linear::dot;
use crate::solver::scene::point::GUIDE;
use crate::solver::scene::spectra::Spectra;
use crate::solver::scene::subspace::Subspace;

/// The window reaches this many lines, samples and bands to each side.
const LINES: i32 = 1;
const SAMPLES: i32 = 2;
const BANDS: usize = 2;
const PIXELS: usize = ((2 * LINES + 1) * (2 * SAMPLES + 1)) as usize;
const DEPTH: usize = 2 * BANDS + 1;
/// For each pixel of the window: two for each band, four differences and two likenesses.
const PER_PIXEL: usize = 2 * DEPTH + 4 + 2;
pub const FEATURES: usize = PIXELS * PER_PIXEL + GUIDE + 3;
/// Features level off at this size, so that an odd pixel gives no odd correction.
const LIMIT: f32 = 6.0;
/// Keeps ratios finite on ground that is perfectly flat.
const TINY: f32 = 1e-6;

/// A tile in which every measured pixel has been filled.
pub struct Surroundings<'a> {
    pub(super) damage: &'a Damage,
    spectra: &'a Spectra,
    subspace: &'a Subspace,
    /// For each row of the spectra, how far each band lies from what the others predict.
    surprises: Array2<f32>,
}

/// A measured pixel of a window.
struct Neighbour<'a> {
    spectrum: &'a [f32],
    surprises: &'a [f32],
    lacking: &'a [usize],
    /// How alike its surprises are to those of the middle pixel, and how far its spectrum lies.
    likeness: f32,
    distance: f32,
}

impl<'a> Surroundings<'a> {
    pub fn new(damage: &'a Damage, spectra: &'a Spectra, subspace: &'a Subspace) -> Self {
        let filter = subspace.gaussian.surprise_filter();
        let surprises = spectra.matrix().dot(&filter.matrix.t()) - &filter.offset;
        let surprises = surprises.as_standard_layout().into_owned();
        Self { damage, spectra, subspace, surprises }
    }

    pub fn bands(&self) -> usize {
        self.subspace.bands.count()
    }

    /// Indexed `[sample, feature]`.
    pub fn features(&self, samples: &[Spread]) -> Array2<f32> {
        let mut features = Vec::with_capacity(samples.len() * FEATURES);
        for samples in samples.chunk_by(|a, b| a.pixel == b.pixel) {
            self.describe(samples, &mut features);
        }
        features.iter_mut().for_each(|it| *it /= (1.0 + (*it / LIMIT).powi(2)).sqrt());
        Array2::from_shape_vec((samples.len(), FEATURES), features).expect("each has all features")
    }

    fn surprises_at(&self, pixel: usize) -> &[f32] {
        self.surprises.row(self.spectra.row(pixel)).to_slice().expect("in standard layout")
    }

    fn neighbour(&self, middle: usize, offset: Offset) -> Option<Neighbour<'_>> {
        let pixel = self.damage.grid.steps_from(middle)(offset)
            .filter(|&pixel| self.damage.holds[pixel].is_measured())?;
        let spectrum = self.spectra.get(pixel);
        let surprises = self.surprises_at(pixel);
        let own = self.surprises_at(middle);
        let apart = spectrum.iter().zip(self.spectra.get(middle)).map(|(a, b)| (a - b).powi(2));
        Some(Neighbour {
            spectrum,
            surprises,
            lacking: self.damage.lacking(pixel),
            likeness: dot(surprises, own)
                / ((dot(surprises, surprises) * dot(own, own)).sqrt() + TINY),
            distance: (apart.sum::<f32>() / spectrum.len() as f32).sqrt(),
        })
    }

    /// Appends the features of some samples of one pixel. They are in units of the local contrast
    /// or of the fill's error, so that what is learned on one material serves any other.
    fn describe(&self, samples: &[Spread], features: &mut Vec<f32>) {
        let pixel = samples[0].pixel;
        let offsets = (-LINES..=LINES).flat_map(|y| (-SAMPLES..=SAMPLES).map(move |x| [y, x]));
        let window: Vec<_> = offsets.map(|offset| self.neighbour(pixel, offset)).collect();
        let own = self.spectra.get(pixel);
        let root_mean = |square: fn(&Neighbour) -> f32| {
            let present = window.iter().flatten();
            (present.clone().map(square).sum::<f32>() / present.count() as f32).sqrt() + TINY
        };
        let contrast = root_mean(|it| it.distance.powi(2));
        let surprise = root_mean(|it| dot(it.surprises, it.surprises) / it.surprises.len() as f32);
        let point = self.subspace.guide.point(own).map(|component| (4.0 * component).asinh() / 2.0);
        for &Spread { band, sigma, .. } in samples {
            let sigma = sigma + TINY;
            // Beyond the spectrum's ends, the last band stands in.
            let bands: [usize; DEPTH] =
                std::array::from_fn(|at| (band + at).saturating_sub(BANDS).min(own.len() - 1));
            for neighbour in &window {
                let Some(it) = neighbour else {
                    features.extend([[0.0; DEPTH], [1.0; DEPTH]].as_flattened());
                    features.extend([0.0; PER_PIXEL - 2 * DEPTH]);
                    continue;
                };
                features.extend(bands.map(|band| it.surprises[band] / surprise));
                features
                    .extend(bands.map(|band| f32::from(it.lacking.binary_search(&band).is_ok())));
                let [far_below, below, middle, above, far_above] =
                    bands.map(|band| it.spectrum[band] - own[band]);
                features.extend([
                    middle / contrast,
                    (above - below) / (2.0 * sigma),
                    (middle - (above + below) / 2.0) / sigma,
                    (middle - (far_above + far_below) / 2.0) / (2.0 * sigma),
                    3.0 * it.likeness,
                    (it.distance / contrast + 0.02).ln(),
                ]);
            }
            features.extend(point);
            let noise = self.subspace.noise[band] + TINY;
            features.extend([(contrast / sigma).ln() / 2.0, (sigma / noise).ln(), surprise.ln()]);
        }
    }
}
