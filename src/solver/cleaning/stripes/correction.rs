//! Puts the estimates together into a gain and an offset for each element.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3, Axis, s};
use serde::{Deserialize, Serialize};

use super::dark_ground::DarkGround;
use super::estimates::{ElementCorrections, MOST_GAIN};
use super::profiles::Profiles;
use super::sample::{Complete, FrameSample};
use super::shifts::{self, Shifts};
use super::{column_gains, joins, lasting_ground, slopes, transients};
use crate::cube::Result;
use crate::solver::scene::regression::groups;
use crate::solver::scene::robust::median;

/// The most of a shift that is first taken for a gain, as a share of the band's level.
const MOST_FIRST_GAIN: f64 = 0.2;

/// A sample is corrected to `gain × measured + offset`. Both are indexed `[band, column]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlatField {
    pub gains: Array2<f32>,
    pub offsets: Array2<f32>,
}

impl FlatField {
    /// One that changes nothing.
    pub fn neutral(bands: usize, columns: usize) -> Self {
        Self { gains: Array2::ones((bands, columns)), offsets: Array2::zeros((bands, columns)) }
    }

    /// None if the sample is too small to tell stripes from ground. The `wavelengths` are its
    /// bands', in nanometres.
    pub fn estimate(sample: FrameSample, wavelengths: Option<&[f64]>) -> Result<Option<Self>> {
        let (_, width, bands) = sample.spectra.dim();
        let Some(sample) = sample.complete() else { return Ok(None) };
        let mut field = Self::neutral(bands, width);
        for (group, spectra) in in_groups(sample.spectra) {
            let ElementCorrections { gains, offsets } =
                of_columns(spectra, wavelengths.map(|all| &all[group.clone()]))?;
            for ((column, band), gain) in gains.indexed_iter() {
                let offset = offsets[[column, band]];
                if (gain + offset).is_finite() {
                    let element = [group.start + band, sample.columns[column]];
                    (field.gains[element], field.offsets[element]) = (*gain as f32, offset as f32);
                }
            }
        }
        Ok(Some(field))
    }

    /// The gains and the offsets of some columns in one band.
    pub fn row(&self, band: usize, columns: &Range<usize>) -> [&[f32]; 2] {
        [&self.gains, &self.offsets].map(|all| {
            &all.as_slice().expect("in standard layout")[band * all.ncols()..][columns.clone()]
        })
    }

    /// This correction, and then `next`.
    pub fn then(self, next: &Self) -> Self {
        Self {
            gains: self.gains * &next.gains,
            offsets: self.offsets * &next.gains + &next.offsets,
        }
    }

    /// How many elements it changes.
    pub fn changed(&self) -> usize {
        let elements = self.gains.iter().zip(&self.offsets);
        elements.filter(|&(&gain, &offset)| gain != 1.0 || offset != 0.0).count()
    }
}

/// A sample is corrected to its frame's gain times itself, plus an offset.
#[derive(Clone, PartialEq)]
pub struct LineCorrections {
    /// Both are indexed `[frame, band]`.
    pub gains: Array2<f32>,
    pub offsets: Array2<f32>,
}

impl LineCorrections {
    /// The frames must follow one another.
    pub fn estimate(sample: FrameSample) -> Result<Self> {
        let (frames, _, bands) = sample.spectra.dim();
        let neutral = Self::neutral(frames, bands);
        match sample.turned().complete() {
            Some(sample) => neutral.with_those_of(sample),
            None => Ok(neutral),
        }
    }

    /// Whether a line with these frames, which may lie in runs far apart, needs any.
    pub fn are_needed(sample: FrameSample) -> Result<bool> {
        let (frames, _, bands) = sample.spectra.dim();
        let Some(sample) = sample.turned().complete() else { return Ok(false) };
        let spectra = sample.spectra.view();
        // Unlike the estimate, these quick tests are not misled where one run ends and the next begins.
        if column_gains::deviation(spectra, &sample.numbers[1]) == 0.0 && !shifts::any(spectra) {
            return Ok(false);
        }
        let neutral = Self::neutral(frames, bands);
        Ok(neutral.clone().with_those_of(sample)? != neutral)
    }

    /// Those that change nothing.
    pub fn neutral(frames: usize, bands: usize) -> Self {
        Self { gains: Array2::ones((frames, bands)), offsets: Array2::zeros((frames, bands)) }
    }

    /// The `sample` has been turned, so its columns are frames.
    fn with_those_of(mut self, sample: Complete) -> Result<Self> {
        let finite_or =
            |value: f64, other: f32| if value.is_finite() { value as f32 } else { other };
        for (group, mut spectra) in in_groups(sample.spectra) {
            let ground = lasting_ground::find(spectra.view())?;
            let gains = column_gains::estimate(spectra.view(), &ground)?
                .mapv(|log| finite_or((-log).exp(), 1.0));
            spectra *= &gains.view().insert_axis(Axis(1));
            let shifts = shifts::estimate(spectra.view(), &ground)?.shifts;
            for (at, &frame) in sample.columns.iter().enumerate() {
                let own = s![frame, group.clone()];
                self.gains.slice_mut(own).fill(gains[at]);
                self.offsets
                    .slice_mut(own)
                    .assign(&shifts.row(at).mapv(|shift| finite_or(-shift, 0.0)));
            }
        }
        Ok(self)
    }
}

/// Each of the regression's groups of bands, with its part of the spectra.
fn in_groups(spectra: Array3<f32>) -> Vec<(Range<usize>, Array3<f32>)> {
    match Vec::from_iter(groups(spectra.dim().2)).as_slice() {
        [all] => vec![(all.clone(), spectra)],
        several => (several.iter())
            .map(|group| {
                (
                    group.clone(),
                    spectra.slice(s![.., .., group.clone()]).as_standard_layout().into_owned(),
                )
            })
            .collect(),
    }
}

/// The gains that spectrometers and whole columns share come first, and then each element's own.
fn of_columns(mut spectra: Array3<f32>, wavelengths: Option<&[f64]>) -> Result<ElementCorrections> {
    let of_spectrometers = joins::correct(&mut spectra);
    let ground = lasting_ground::find(spectra.view())?;
    let whole = (-column_gains::estimate(spectra.view(), &ground)?).exp().insert_axis(Axis(1));
    spectra *= &whole.mapv(|gain| gain as f32);
    transients::remove(&mut spectra, wavelengths)?;
    let ElementCorrections { gains, offsets } = of_elements(spectra, &ground)?;
    Ok(ElementCorrections { gains: gains * whole * of_spectrometers, offsets })
}

/// `ground` is what lasting ground adds to each column's mean.
fn of_elements(mut spectra: Array3<f32>, ground: &Array2<f64>) -> Result<ElementCorrections> {
    let Shifts { mut shifts, variances } = shifts::estimate(spectra.view(), ground)?;
    let mut gains = Array2::ones(shifts.dim());
    if median(variances) == 0.0 {
        return Ok(ElementCorrections { gains, offsets: -shifts });
    }
    let dark = DarkGround::of(spectra.view());
    let narrow = |values: &Array2<f64>| values.mapv(|value| value as f32);
    let means = Profiles::of(spectra.view()).mean;
    let mut levels = Array1::from_elem(means.ncols(), 1e-30);
    for spectrum in spectra.rows() {
        levels.zip_mut_with(&spectrum, |sum, value| *sum += f64::from(value.abs()));
    }
    levels /= (spectra.len() / means.ncols()) as f64;
    // From here on the spectra lie about their columns' means, and are multiplied by `gains`.
    spectra -= &narrow(&means);
    let share = slopes::SlopeFit::new(spectra.view()).share_of_gain(&shifts, &levels);
    let mut learned = Array2::zeros(shifts.dim());
    for _ in 0..2 {
        let first = (&shifts * share / &levels).clamp(-MOST_FIRST_GAIN, MOST_FIRST_GAIN);
        let mut apply = |spectra: &mut Array3<f32>, learned: &Array2<f64>| {
            let wanted = (&first + learned + 1.0).clamp(MOST_GAIN.recip(), MOST_GAIN).recip();
            *spectra *= &narrow(&(&wanted / &gains));
            gains = wanted;
        };
        apply(&mut spectra, &learned);
        learned += &slopes::SlopeFit::new(spectra.view()).update(&learned);
        apply(&mut spectra, &learned);
        spectra += &narrow(&means);
        shifts = shifts::estimate(spectra.view(), ground)?.shifts;
        spectra -= &narrow(&means);
    }
    let offsets = &means - &gains * &means - shifts;
    let mut corrections = ElementCorrections { gains, offsets };
    dark.map_or(Ok(()), |dark| dark.adjust(&mut corrections))?;
    Ok(corrections)
}
