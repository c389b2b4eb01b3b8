//! Lays a blended strip over the samples that were read.

use ndarray::{Array2, Axis};
use rand::Rng;
use rand_distr::StandardNormal;

use super::saturation::Floor;
use crate::cube::{Fill, Flag, Mask, Number, PixelKind, Repair, Shape, storable, with_number};
use crate::job::record::SampleCounts;
use crate::job::source::Frames;

/// What a strip's samples are measured against.
pub struct Overlay<'a> {
    pub no_data: Option<f64>,
    pub pixels: &'a Array2<PixelKind>,
    pub floors: &'a [Floor],
}

impl Overlay<'_> {
    /// Changes `frames.block`, and counts the samples of each flag.
    pub fn apply(&self, repair: &Repair, frames: &mut Frames) -> SampleCounts {
        let (left, outside) = self.unfilled(&frames.missing, &repair.fills);
        with_number!(frames.block.data_type(), T => self.write::<T>(repair, &left, frames));
        let from_bands = repair.fills.iter().filter(|fill| fill.flag == Flag::FromBands).count();
        SampleCounts {
            measured: (frames.block.shape().count() - frames.missing.count()) as u64,
            filled_from_bands: from_bands as u64,
            filled_from_neighbours: (repair.fills.len() - from_bands) as u64,
            left: left.count() as u64,
            outside,
            ..SampleCounts::default()
        }
    }

    fn write<T: Number>(&self, repair: &Repair, left: &Mask, frames: &mut Frames) {
        let none = self.no_data.and_then(T::declared);
        let mut samples = frames.block.view_mut::<T>();
        repair.fills.iter().for_each(|fill| samples[fill.index()] = storable(fill.value, none));
        for &Floor { index, level } in self.floors {
            let floor = storable(lowest_from::<T>(level).to_f64(), none);
            samples[index] = if samples[index] < floor { floor } else { samples[index] };
        }
        if let Some(none) = none {
            left.iter().for_each(|index| samples[index] = none);
        }
    }

    /// The damaged samples that got no fill, and how many samples lie outside the swath.
    fn unfilled(&self, missing: &Mask, fills: &[Fill]) -> (Mask, u64) {
        let mut left = missing.clone();
        let mut count = 0;
        for (line, band, sample) in fills.iter().map(Fill::index) {
            left.remove(line, band, sample);
        }
        let is_outside = self.pixels.mapv(|kind| kind == PixelKind::Outside).insert_axis(Axis(1));
        let outside = Mask::from_array(is_outside.view());
        let Shape { lines, bands, .. } = missing.shape();
        for (line, band) in ndarray::indices((lines, bands)) {
            for (word, outside) in left.row_mut(line, band).iter_mut().zip(outside.row(line, 0)) {
                count += u64::from((*word & outside).count_ones());
                *word &= !outside;
            }
        }
        (left, count)
    }
}

/// The lowest value of the type that counts as saturated.
fn lowest_from<T: Number>(level: f64) -> T {
    T::declared(level).unwrap_or_else(|| T::nearest(level.ceil()))
}

/// Adds scatter of each fill's own error, which doubles the variance of that error.
///
/// A pixel filled from its neighbours is wrong in all bands at once, so its bands share one draw:
/// a draw for each would make its spectrum far rougher than any measured one.
pub fn draw(fills: &mut [Fill], pixels: &Array2<PixelKind>, random: &mut impl Rng) {
    let shared = pixels.map(|_| random.sample::<f32, _>(StandardNormal));
    for fill in fills {
        let pixel = (fill.line as usize, fill.sample as usize);
        let deviation = if pixels[pixel] == PixelKind::Gap {
            shared[pixel]
        } else {
            random.sample(StandardNormal)
        };
        fill.value += fill.sigma * deviation;
        fill.sigma *= std::f32::consts::SQRT_2;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fill_never_equals_the_no_data_value() {
        assert_eq!(
            [-9999.2, -9998.9].map(|value| storable(value, Some(-9999i16))),
            [-10000, -9998]
        );
        assert_eq!(storable(-3.0, Some(0u8)), 1);
        assert_eq!(storable(1e6, Some(u16::MAX)), u16::MAX - 1);
        assert!(storable(0.0, Some(0.0f32)) > 0.0);
    }
}
