//! Frames of the sensor, made complete so that no statistic needs a mask.

use ndarray::{Array2, Array3, Axis, s};

/// With fewer frames or columns than this, two halves agree by chance.
pub const LEAST: usize = 12;
/// A column or a frame takes part if it has this share of the pixels of the fullest.
const LEAST_SHARE: f64 = 0.3;

/// Some frames in the order of their flight, with every band of each pixel that is present.
pub struct FrameSample {
    /// Indexed `[frame, column, band]`.
    pub spectra: Array3<f32>,
    pub present: Array2<bool>,
    /// The numbers that its frames, and its columns, have in the line.
    pub numbers: [Vec<usize>; 2],
}

/// The frames and columns that hold enough pixels.
pub(super) struct Complete {
    pub spectra: Array3<f32>,
    /// Each column's place in the sample.
    pub columns: Vec<usize>,
    /// The numbers that its frames, and its columns, have in the line.
    pub numbers: [Vec<usize>; 2],
}

impl FrameSample {
    /// For frames and columns that all follow one another.
    pub(super) fn unbroken(spectra: Array3<f32>, present: Array2<bool>) -> Self {
        let numbers = [present.nrows(), present.ncols()].map(|count| (0..count).collect());
        Self { spectra, present, numbers }
    }

    /// The same with frames and columns swapped.
    pub(super) fn turned(mut self) -> Self {
        self.spectra.swap_axes(0, 1);
        self.present.swap_axes(0, 1);
        self.numbers.reverse();
        self
    }

    /// An absent pixel borrows one of its own column, from the same half of the track where it
    /// can, lest the halves agree on it. None if too little is present.
    pub(super) fn complete(self) -> Option<Complete> {
        let [frames, columns] = [Axis(0), Axis(1)].map(|axis| {
            let count = |lane: ndarray::ArrayView1<bool>| lane.iter().filter(|&&is| is).count();
            let counts: Vec<usize> = self.present.axis_iter(axis).map(count).collect();
            let least = LEAST_SHARE * counts.iter().copied().max().unwrap_or(0) as f64;
            (0..counts.len()).filter(|&at| counts[at] as f64 > least).collect::<Vec<_>>()
        });
        if frames.len().min(columns.len()) < LEAST {
            return None;
        }
        let Self { mut spectra, present, numbers } = self;
        for &column in &columns {
            let is_there = |frame: &&usize| present[[**frame, column]];
            let (early, late) = frames.split_at(frames.len() / 2);
            for half in [early, late] {
                let pool = if half.iter().any(|frame| is_there(&frame)) { half } else { &frames };
                let donors = pool.iter().filter(is_there).cycle();
                for (&frame, &donor) in half.iter().filter(|frame| !is_there(frame)).zip(donors) {
                    let (mut to, from) =
                        spectra.multi_slice_mut((s![frame, column, ..], s![donor, column, ..]));
                    to.assign(&from);
                }
            }
        }
        keep(&mut spectra, Axis(0), &frames);
        keep(&mut spectra, Axis(1), &columns);
        let numbers = [(&frames, &numbers[0]), (&columns, &numbers[1])]
            .map(|(kept, numbers)| kept.iter().map(|&at| numbers[at]).collect());
        Some(Complete { spectra, columns, numbers })
    }
}

/// Keeps these ascending places along an axis. Fresh memory for so large an array would cost more
/// than moving them up.
fn keep(spectra: &mut Array3<f32>, axis: Axis, places: &[usize]) {
    for (to, &from) in places.iter().enumerate().filter(|(to, from)| to != *from) {
        let (mut before, rest) = spectra.view_mut().split_at(axis, from);
        before.index_axis_mut(axis, to).assign(&rest.index_axis(axis, 0));
    }
    spectra.slice_axis_inplace(axis, (..places.len()).into());
}
