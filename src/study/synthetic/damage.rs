//! Seeded damage: where it lies, and what it does to the samples.

use std::ops::Range;

use ndarray::{Array2, ArrayViewMut3};
use rand::Rng;
use rand::seq::IndexedRandom;

use super::amounts::DamageAmounts;
use super::changes::ChangingFaults;
use super::faults::SensorFaults;
use super::noise::NoiseField;
use crate::cube::{Mask, Number, Shape, stream};

/// Lengths to draw from: of runs of dead elements in bands, and of lost lines or columns.
const ELEMENT_RUNS: [usize; 6] = [1, 1, 1, 2, 3, 6];
const GAP_RUNS: [usize; 3] = [1, 2, 3];
/// The half-axes of a hole, in pixels.
const HOLE_RADII: Range<f64> = 1.0..4.0;

/// The damage of one line.
pub struct Defects {
    damage: DamageAmounts,
    shape: Shape,
    seed: u64,
    elements: Array2<bool>,
    lines: Vec<bool>,
    columns: Vec<bool>,
    faults: Option<SensorFaults>,
    changes: Option<ChangingFaults>,
}

impl Defects {
    pub fn new(damage: DamageAmounts, shape: Shape, seed: u64) -> Self {
        let Shape { lines, samples, bands } = shape;
        let draw =
            |name, length, share, lengths| runs(length, share, lengths, stream(seed, name, 0));
        // The first and last stay: lost, they could not be told from the swath's border.
        let inner = |name, length: usize, share| {
            [vec![false], draw(name, length.saturating_sub(2), share, &GAP_RUNS[..]), vec![false]]
                .concat()
        };
        let dead = draw("dead elements", samples * bands, damage.elements, &ELEMENT_RUNS[..]);
        Self {
            damage,
            shape,
            seed,
            elements: Array2::from_shape_fn((bands, samples), |(band, x)| dead[x * bands + band]),
            lines: inner("dropped lines", lines, damage.lines),
            columns: inner("dead columns", samples, damage.columns),
            faults: SensorFaults::new(damage, shape, seed),
            changes: ChangingFaults::new(damage, shape, seed),
        }
    }

    /// The dead elements, indexed `[band, sample]`.
    pub fn elements(&self) -> &Array2<bool> {
        &self.elements
    }

    /// The pixels of some lines that are lost in every band, indexed `[line, sample]`.
    pub fn lost_pixels(&self, lines: Range<usize>) -> Array2<bool> {
        let holes = NoiseField::new(self.seed, "holes");
        let scatter = NoiseField::new(self.seed, "scatter");
        Array2::from_shape_fn((lines.len(), self.shape.samples), |(line, sample)| {
            let y = (lines.start + line) as f64;
            let x = sample as f64;
            self.lines[lines.start + line]
                || self.columns[sample]
                || scatter.cell(y, x)[0] < self.damage.scattered
                || self.damage.holes > 0.0 && self.is_in_hole(holes, y, x)
        })
    }

    /// Every lost sample of some lines: the lost pixels and the dead elements.
    pub fn mask(&self, lines: Range<usize>) -> Mask {
        let pixels = self.lost_pixels(lines.clone()).insert_axis(ndarray::Axis(1));
        let pixels = Mask::from_array(pixels.view());
        let elements = Mask::from_array(self.elements.view().insert_axis(ndarray::Axis(0)));
        let mut mask = Mask::empty(Shape { lines: lines.len(), ..self.shape });
        for (line, band) in ndarray::indices((lines.len(), self.shape.bands)) {
            mask.add_row(line, band, pixels.row(line, 0), 0);
            mask.add_row(line, band, elements.row(0, band), 0);
        }
        mask
    }

    /// Spoils whole frames from `first_line` on, and sets their lost samples to zero.
    /// Samples that hold `no_data` stay as they are. Returns how many were lost.
    pub fn apply<T: Number>(
        &self,
        first_line: usize,
        mut frames: ArrayViewMut3<T>,
        no_data: Option<T>,
    ) -> u64 {
        let lines = first_line..first_line + frames.dim().0;
        let holds_data = |value: &T| Some(*value) != no_data && value.to_f64().is_finite();
        for (line, mut frame) in lines.clone().zip(frames.outer_iter_mut()) {
            if self.faults.is_none() && self.changes.is_none() {
                break;
            }
            let mut values =
                frame.map(|value| if holds_data(value) { value.to_f64() } else { f64::NAN });
            self.changes.iter().for_each(|it| it.distort(line, &mut values));
            self.faults.iter().for_each(|it| it.spoil(line, &mut values));
            self.changes.iter().for_each(|it| it.break_elements(line, &mut values));
            frame.zip_mut_with(&values, |held, &value| {
                let spoiled = T::nearest(value);
                *held = if holds_data(held) && holds_data(&spoiled) { spoiled } else { *held };
            });
        }
        let mut lost = 0;
        for index in self.mask(lines).iter() {
            if holds_data(&frames[index]) {
                frames[index] = T::default();
                lost += 1;
            }
        }
        lost
    }

    /// Holes fall independently, so their number allows for those that overlap.
    fn is_in_hole(&self, holes: NoiseField, y: f64, x: f64) -> bool {
        let least = HOLE_RADII.start;
        let most = HOLE_RADII.end;
        let mean_area = std::f64::consts::PI * ((least + most) / 2.0).powi(2);
        // Each square of two pixels holds at most one centre.
        let chance = -(1.0 - self.damage.holes).ln() * 4.0 / mean_area;
        let reach = most as usize + 1;
        ndarray::indices((reach, reach)).into_iter().any(|(row, column)| {
            let square = |at: f64, step: usize| ((at - most) / 2.0).floor() + step as f64;
            let row = square(y, row);
            let column = square(x, column);
            let [draw, tall, wide, _] = holes.cell(row, column);
            let offset = |at: f64, square: f64, size: f64| {
                (at - 2.0 * square - 0.7) / (least + (most - least) * size)
            };
            draw < chance && offset(y, row, tall).hypot(offset(x, column, wide)) <= 1.0
        })
    }
}

/// Sets the share `share` of `length` places, and at least one, in runs that do not touch while
/// there is room between them.
fn runs(length: usize, share: f64, lengths: &[usize], mut random: impl Rng) -> Vec<bool> {
    let wanted = ((share * length as f64).ceil() as usize).min(length);
    let mut sizes = Vec::new();
    let mut owed = wanted;
    while owed > 0 {
        let size = lengths.choose(&mut random).map_or(1, |&size| size.min(owed));
        sizes.push(size);
        owed -= size;
    }
    // A run goes before each of some sound places, or after the last.
    let places = length - wanted + 1;
    let mut before = vec![0; places];
    let chosen = rand::seq::index::sample(&mut random, places, sizes.len().min(places));
    for (place, size) in chosen.into_vec().into_iter().cycle().zip(sizes) {
        before[place] += size;
    }
    let pieces = before.into_iter().flat_map(|size| std::iter::repeat_n(true, size).chain([false]));
    pieces.take(length).collect()
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;

    const SHAPE: Shape = Shape { lines: 200, samples: 150, bands: 4 };

    #[test]
    fn each_kind_takes_about_its_share() {
        let (none, share) = (DamageAmounts::default(), 0.1);
        for damage in [
            DamageAmounts { elements: share, ..none },
            DamageAmounts { lines: share, ..none },
            DamageAmounts { columns: share, ..none },
            DamageAmounts { holes: share, ..none },
            DamageAmounts { scattered: share, ..none },
        ] {
            let lost = Defects::new(damage, SHAPE, 5).mask(0..200).count() as f64;
            assert!((lost / SHAPE.count() as f64 - share).abs() < 0.02, "{damage:?} lost {lost}");
        }
        assert_eq!(Defects::new(none, SHAPE, 5).mask(0..200).count(), 0);
    }

    #[test]
    fn strips_get_the_damage_of_the_whole_and_no_data_stays() {
        let damage =
            DamageAmounts { elements: 0.02, holes: 0.05, noise: 3.0, ..DamageAmounts::default() };
        let defects = Defects::new(damage, SHAPE, 1);
        let mut whole = Array3::from_elem(SHAPE.dim(), 100i16);
        whole.slice_mut(s![.., .., 0]).fill(-9999);
        let mut strip = whole.slice(s![60..70, .., ..]).to_owned();
        defects.apply(0, whole.view_mut(), Some(-9999));
        defects.apply(60, strip.view_mut(), Some(-9999));
        assert_eq!(strip, whole.slice(s![60..70, .., ..]));
        assert!(whole.slice(s![.., .., 0]).iter().all(|&value| value == -9999));

        let kept: ndarray::Array1<f64> =
            whole.iter().filter(|&&value| value > 0).map(|&value| f64::from(value)).collect();
        assert!((kept.std(0.0) - 3.0).abs() < 0.05);
    }
}
