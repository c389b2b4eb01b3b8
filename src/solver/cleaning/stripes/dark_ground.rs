//! Sets the corrections at the dark end, where water and shadows lie.
//!
//! Gains and offsets are fitted mostly to bright ground, and an offset that is a little wrong there
//! is larger than the stripes of water. So the dark pixels are looked at alone.

use ndarray::{Array1, Array2, Array3, ArrayView3, Axis, azip, s};

use super::estimates::{ElementCorrections, MOST_GAIN};
use super::profiles::Profiles;
use super::sample::{Complete, FrameSample, LEAST};
use super::{lasting_ground, shifts};
use crate::cube::Result;

/// A pixel is dark if most of its bands lie under this share of their means.
const DARK_PIXEL: f32 = 0.4;
/// A band has a dark end if its dark pixels lie under this share of the others.
const DARK_BAND: f64 = 0.5;

pub struct DarkGround {
    sample: Complete,
    /// The mean of the other pixels, indexed `[column, band]`.
    bright: Array2<f64>,
}

impl DarkGround {
    /// None if there is too little of it.
    pub fn of(spectra: ArrayView3<f32>) -> Option<Self> {
        let (_, columns, bands) = spectra.dim();
        let limits = Profiles::of(spectra).overall().mapv(|mean| DARK_PIXEL * mean as f32);
        let is_dark = spectra.map_axis(Axis(2), |spectrum| {
            2 * spectrum.iter().zip(&limits).filter(|(value, limit)| value < limit).count() > bands
        });
        let counts = is_dark.mapv(usize::from).sum_axis(Axis(0));
        let chosen: Vec<usize> = (0..columns).filter(|&column| counts[column] >= LEAST).collect();
        let present = is_dark.select(Axis(1), &chosen);
        let dim = (spectra.dim().0, chosen.len(), bands);
        let dark =
            Array3::from_shape_fn(dim, |(frame, at, band)| spectra[[frame, chosen[at], band]]);
        let mut sample = FrameSample::unbroken(dark, present).complete()?;
        sample.columns.iter_mut().for_each(|column| *column = chosen[*column]);

        let mut sums = Array2::<f64>::zeros((columns, bands));
        for ((frame, column), _) in is_dark.indexed_iter().filter(|(_, is_dark)| !**is_dark) {
            let spectrum = spectra.slice(s![frame, column, ..]);
            sums.row_mut(column).zip_mut_with(&spectrum, |sum, &value| *sum += f64::from(value));
        }
        let counts = counts.mapv(|dark| (dim.0 - dark) as f64).insert_axis(Axis(1));
        // One usual pixel stands in where a column has none.
        let usual = sums.sum_axis(Axis(0)) / counts.sum().max(1.0);
        Some(Self { sample, bright: (sums + usual) / (counts + 1.0) })
    }

    /// Turns each element's correction about its bright mean, until it is right for its dark pixels.
    pub fn adjust(&self, corrections: &mut ElementCorrections) -> Result<()> {
        let spectra = self.sample.spectra.view();
        let shifts = shifts::estimate(spectra, &lasting_ground::find(spectra)?)?.shifts;
        let means = Profiles::of(spectra);
        let overall = means.overall();
        let ElementCorrections { gains, offsets } = corrections;
        // What each offset would be, judged by the dark pixels.
        let seen = Array2::from_shape_fn(shifts.dim(), |(at, band)| {
            let element = [self.sample.columns[at], band];
            let dark = means.mean[[at, band]];
            let bright = self.bright[element];
            let corrected = gains[element] * bright + offsets[element];
            let gain = (corrected - (dark - shifts[[at, band]])) / (bright - dark);
            let has_dark_end = bright > 0.0 && dark.max(overall[band]) < DARK_BAND * bright;
            has_dark_end.then_some(corrected - gain * bright)
        });
        // Columns with little dark ground keep as much of their offsets as the others bear out.
        let usual = self.bright.mean_axis(Axis(0)).unwrap_or_else(|| Array1::ones(0));
        let mut product = 0.0;
        let mut square = f64::MIN_POSITIVE;
        for ((at, band), seen) in seen.indexed_iter().filter_map(|(at, seen)| Some((at, (*seen)?)))
        {
            let fitted = offsets[[self.sample.columns[at], band]] / usual[band];
            product += fitted * seen / usual[band];
            square += fitted * fitted;
        }
        let mut wanted = &*offsets * (product / square).clamp(0.0, 1.0);
        for band in (0..usual.len()).filter(|&band| overall[band] >= DARK_BAND * usual[band]) {
            wanted.column_mut(band).assign(&offsets.column(band));
        }
        for ((at, band), seen) in seen.indexed_iter().filter_map(|(at, seen)| Some((at, (*seen)?)))
        {
            wanted[[self.sample.columns[at], band]] = seen;
        }
        azip!((gain in gains, offset in offsets, &wanted in &wanted, &bright in &self.bright) {
            let turned = *gain + (*offset - wanted) / bright;
            if (MOST_GAIN.recip()..MOST_GAIN).contains(&turned) {
                (*gain, *offset) = (turned, wanted);
            }
        });
        Ok(())
    }
}
