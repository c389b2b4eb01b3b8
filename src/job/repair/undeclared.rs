//! A strip's share of the cleaning: its outliers, its stripes, and bands that copy another.

use multiversion::multiversion;
use ndarray::{ArrayViewMut3, Axis, aview_mut1, aview1};

use crate::cube::{Fill, Flag, Mask, Number, Shape, sort_fills, storable, with_number};
use crate::job::cleaning::Stripes;
use crate::job::source::{Frames, Lookup};

/// A fill of a sample that was measured is an outlier's. Either those samples become missing, or
/// the fills are dropped. Gives their number.
pub fn settle_outliers(fills: &mut Vec<Fill>, missing: &mut Mask, are_replaced: bool) -> u64 {
    let mut count = 0;
    fills.retain(|fill| {
        let (line, band, sample) = fill.index();
        let is_outlier = !missing.contains(line, band, sample);
        count += u64::from(is_outlier);
        if is_outlier && are_replaced {
            missing.insert(line, band, sample);
        }
        are_replaced || !is_outlier
    });
    count
}

/// Corrects the measured samples.
pub fn destripe(
    stripes: &Stripes,
    lookup: Option<&Lookup>,
    no_data: Option<f64>,
    frames: &mut Frames,
) {
    with_number!(frames.block.data_type(), T => {
        destripe_as::<T>(stripes, lookup, no_data.and_then(T::declared), frames)
    });
}

fn destripe_as<T: Number>(
    stripes: &Stripes,
    lookup: Option<&Lookup>,
    none: Option<T>,
    frames: &mut Frames,
) {
    let missing = frames.unmeasured().into_owned();
    let Frames { window, block, .. } = frames;
    let mut samples = block.view_mut::<T>();
    let mut corrected = vec![T::default(); window.samples.len()];
    stripes.for_each_row(window, lookup, |line, band, gains, offsets| {
        let mut row =
            samples.view_mut().index_axis_move(Axis(0), line).index_axis_move(Axis(0), band);
        aview_mut1(&mut corrected).assign(&row);
        if correct_row(&mut corrected, gains, offsets, none) {
            for (at, value) in corrected.iter_mut().enumerate().filter(|it| Some(*it.1) == none) {
                let exact = f64::from(gains[at]) * row[at].to_f64() + f64::from(offsets[at]);
                *value = storable(exact, none);
            }
        }
        missing.samples(line, band).for_each(|sample| corrected[sample] = row[sample]);
        row.assign(&aview1(&corrected));
    });
}

/// Tells whether any sample is now the no-data value. With no branch for that, it becomes vector instructions.
#[multiversion(targets("x86_64+avx2"))]
fn correct_row<T: Number>(row: &mut [T], gains: &[f32], offsets: &[f32], none: Option<T>) -> bool {
    for ((value, &gain), &offset) in row.iter_mut().zip(gains).zip(offsets) {
        let corrected = T::nearest(f64::from(gain) * value.to_f64() + f64::from(offset));
        *value = if (gain != 1.0) | (offset != 0.0) { corrected } else { *value };
    }
    none.is_some_and(|none| row.iter().fold(false, |any, &value| any | (value == none)))
}

/// The samples of copied bands that are to stay equal to their originals.
pub struct Mirror<'a> {
    /// Each copy, with its original.
    copies: &'a [(usize, usize)],
    /// It has a band for each copy.
    follows: Mask,
}

impl<'a> Mirror<'a> {
    /// Of a strip as it was read: those that are measured and equal.
    pub fn new(copies: &'a [(usize, usize)], frames: &Frames) -> Self {
        let shape = Shape { bands: copies.len(), ..frames.block.shape() };
        let mut follows = Mask::empty(shape);
        with_number!(frames.block.data_type(), T => {
            let samples = frames.block.view::<T>();
            for (line, index, sample) in ndarray::indices(shape.dim()) {
                let [copy, original] = <[usize; 2]>::from(copies[index]).map(|band| {
                    (!frames.missing.contains(line, band, sample)).then(|| samples[[line, band, sample]])
                });
                if copy.is_some() && copy == original {
                    follows.insert(line, index, sample);
                }
            }
        });
        Self { copies, follows }
    }

    /// Fills each copy from its original, where it is missing or shares an outlier.
    pub fn share_fills(&mut self, fills: &mut Vec<Fill>, missing: &mut Mask) {
        let mut added = Vec::new();
        for (line, index, sample) in ndarray::indices(self.follows.shape().dim()) {
            let (copy, original) = self.copies[index];
            let find = |band| fills.binary_search_by_key(&(line, band, sample), Fill::index).ok();
            let is_lost = [copy, original].map(|band| missing.contains(line, band, sample));
            if !(is_lost[0] || is_lost[1] && self.follows.contains(line, index, sample)) {
                continue;
            }
            let own = find(copy);
            let band = copy as u32;
            let shared = match (find(original), own) {
                (Some(theirs), _) => Fill { band, ..fills[theirs] },
                (None, Some(own)) if !is_lost[1] => {
                    Fill { sigma: f32::MIN_POSITIVE, flag: Flag::FromBands, ..fills[own] }
                }
                _ => continue,
            };
            match own {
                Some(own) => fills[own] = shared,
                None => added.push(shared),
            }
            missing.insert(line, copy, sample);
            self.follows.insert(line, index, sample);
        }
        if !added.is_empty() {
            fills.append(&mut added);
            sort_fills(fills, |fill| fill);
        }
    }

    /// Once the originals are final.
    pub fn apply<T: Copy>(&self, mut samples: ArrayViewMut3<T>) {
        for (line, index, sample) in self.follows.iter() {
            let (copy, original) = self.copies[index];
            samples[[line, copy, sample]] = samples[[line, original, sample]];
        }
    }
}
