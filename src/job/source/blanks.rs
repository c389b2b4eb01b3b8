//! Pixels that hold no data although nothing declares it: usual sentinels, and borders.

use std::borrow::Cow;

use ndarray::{ArrayView1, s};

use super::frames::Frames;
use crate::cube::{DataType, Metadata, Number, with_number};

/// What recorders and converters write for no data, below any measurement and above most.
const LOW_SENTINELS: [f64; 7] =
    [-999.0, -9999.0, -32767.0, -32768.0, -99999.0, -2_147_483_647.0, -2_147_483_648.0];
const HIGH_SENTINELS: [f64; 4] = [32767.0, 65535.0, 2_147_483_647.0, 4_294_967_295.0];
/// So is any value of this size, such as NumPy's 1e20 or the ends of a float.
const HUGE: f64 = 1e19;
/// In fewer good bands, ground can hold one value in all by chance.
pub const LEAST_BANDS: usize = 4;

/// What a pixel without data holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Blank {
    /// In every band.
    Value(f64),
    /// For each band, with NaN where it is not known.
    Spectrum(Vec<f64>),
}

/// How a line's blank pixels are known.
pub struct Blanks {
    good: Vec<usize>,
    data_type: DataType,
    bands: usize,
    saturation: Option<f64>,
    borders: Vec<Blank>,
}

impl Blank {
    pub fn in_band(&self, band: usize) -> f64 {
        match self {
            Self::Value(value) => *value,
            Self::Spectrum(values) => values[band],
        }
    }
}

impl Blanks {
    pub fn new(cube: &Metadata, saturation: Option<f64>, borders: Vec<Blank>) -> Self {
        let good = super::good_bands(cube);
        Self { good, data_type: cube.data_type, bands: cube.shape.bands, saturation, borders }
    }

    /// Adds the blank samples to those of `frames` that have no data. A window of only some bands
    /// cannot tell, so there it adds each sample that may be one.
    pub fn mark(&self, frames: &mut Frames) {
        let found = with_number!(self.data_type, T => match frames.window.bands.len() {
            bands if bands == self.bands => self.in_whole_pixels::<T>(frames),
            _ => return self.mark_suspects::<T>(frames),
        });
        for (line, sample, blank) in found {
            with_number!(self.data_type, T => {
                let samples = frames.block.view::<T>();
                for (band, value) in samples.slice(s![line, .., sample]).indexed_iter() {
                    if value.to_f64() == blank.in_band(band) && !frames.masked.contains(line, band, sample) {
                        frames.no_data.insert(line, band, sample);
                    }
                }
            });
            frames.blanks.count(match *blank {
                Blank::Value(value) => Some(value),
                Blank::Spectrum(_) => None,
            });
        }
    }

    fn is_sentinel(&self, value: f64) -> bool {
        if LOW_SENTINELS[0] < value && value < HIGH_SENTINELS[0] {
            return false;
        }
        let is_high =
            HIGH_SENTINELS.contains(&value) && self.saturation.is_none_or(|level| value < level);
        let is_extreme = is_high || value.abs() >= HUGE;
        LOW_SENTINELS.contains(&value) || is_extreme && self.good.len() >= LEAST_BANDS
    }

    fn mark_suspects<T: Number>(&self, frames: &mut Frames) {
        let first = frames.window.bands.start;
        for ((line, band, sample), value) in frames.block.view::<T>().indexed_iter() {
            let value = value.to_f64();
            let is_border = |blank: &Blank| blank.in_band(first + band) == value;
            if self.is_sentinel(value) || self.borders.iter().any(is_border) {
                frames.no_data.insert(line, band, sample);
            }
        }
    }

    /// Each blank pixel's line and sample. Only a few bands of the others are looked at.
    fn in_whole_pixels<T: Number>(&self, frames: &Frames) -> Vec<(usize, usize, Cow<'_, Blank>)> {
        let probes = [1, 3, 5].map(|sixth| self.good.get(self.good.len() * sixth / 6).copied());
        let samples = frames.block.view::<T>();
        let mut found = Vec::new();
        for (line, sample) in ndarray::indices(frames.region().dim()) {
            let spectrum = samples.slice(s![line, .., sample]);
            let is_known = |band| frames.is_evidence(line, band, sample);
            let mut undeclared = probes
                .into_iter()
                .flatten()
                .filter(|&band| !frames.no_data.contains(line, band, sample));
            let blank = undeclared.find_map(|band| {
                let value = spectrum[band].to_f64();
                let borders = self.borders.iter().filter(|blank| blank.in_band(band) == value);
                let sentinel = self.is_sentinel(value).then_some(Cow::Owned(Blank::Value(value)));
                let mut suspects = borders.map(Cow::Borrowed).chain(sentinel);
                suspects.find(|blank| self.fills(blank, spectrum, is_known))
            });
            found.extend(blank.map(|blank| (line, sample, blank)));
        }
        found
    }

    /// Whether most good bands hold `blank`. Unless no ground could, none may hold anything else.
    fn fills<T: Number>(
        &self,
        blank: &Blank,
        spectrum: ArrayView1<T>,
        is_known: impl Fn(usize) -> bool,
    ) -> bool {
        let is_impossible = matches!(blank, Blank::Value(value) if LOW_SENTINELS.contains(value));
        let mut matches = 0;
        for &band in self.good.iter().filter(|&&band| is_known(band)) {
            match blank.in_band(band) {
                expected if spectrum[band].to_f64() == expected => matches += 1,
                expected if expected.is_nan() || is_impossible => {}
                _ => return false,
            }
        }
        2 * matches > self.good.len()
    }
}
