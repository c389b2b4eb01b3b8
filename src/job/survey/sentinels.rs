//! Notices values that stand for no data although nothing declares them.

use std::collections::BTreeMap;

use ndarray::s;

use crate::cube::{Number, with_number};
use crate::job::source::Frames;

/// What recorders and converters write for no data. So does anything beyond the second in size.
const USUAL: [f64; 7] = [0.0, -999.0, -9999.0, -32767.0, -32768.0, 32767.0, 65535.0];
const HUGE: f64 = 1e30;
/// Ground may hold such a value by chance, but not equally often in every band that is watched.
const ALIKE: f64 = 0.9;
/// Zeros need this many pixels, since dark ground can be clipped to them.
const LEAST_ZEROS: u64 = 4;

/// Counts suspect values in a few bands of every line.
pub struct SentinelWatch {
    bands: Vec<usize>,
    /// By the value's bits, for each of the bands.
    counts: BTreeMap<u64, Vec<u64>>,
}

impl SentinelWatch {
    pub fn new(bands: &[usize]) -> Self {
        let mut bands = bands.to_vec();
        bands.sort_unstable();
        bands.dedup();
        Self { bands, counts: BTreeMap::new() }
    }

    /// Takes each of its bands once for each line.
    pub fn see(&mut self, frames: &Frames) {
        with_number!(frames.block.data_type(), T => self.count::<T>(frames));
    }

    fn count<T: Number>(&mut self, frames: &Frames) {
        let watched = self.bands.iter().enumerate();
        for (place, band) in watched.filter(|(_, band)| frames.window.bands.contains(band)) {
            let band = band - frames.window.bands.start;
            for ((line, sample), value) in
                frames.block.view::<T>().slice(s![.., band, ..]).indexed_iter()
            {
                let value = value.to_f64() + 0.0;
                let is_suspect = !(0.0 < value && value < 32767.0)
                    && (USUAL.contains(&value) || value.abs() > HUGE);
                let has_room = self.counts.len() < 64 || self.counts.contains_key(&value.to_bits());
                if is_suspect && has_room && !frames.missing.contains(line, band, sample) {
                    self.counts.entry(value.to_bits()).or_insert(vec![0; self.bands.len()])
                        [place] += 1;
                }
            }
        }
    }

    /// Names the commonest such value, unless an `earlier` warning does.
    pub fn warning(&self, earlier: &[String]) -> Option<String> {
        let judged = self.counts.iter().filter_map(|(&bits, counts)| {
            let (least, most) = (*counts.iter().min()?, *counts.iter().max()?);
            let is_enough = bits != 0 || (least >= LEAST_ZEROS && counts.len() > 1);
            (is_enough && least as f64 >= ALIKE * most as f64)
                .then_some((least, f64::from_bits(bits)))
        });
        let (count, value) = judged.max_by_key(|(count, _)| *count)?;
        let typed = match value as f32 {
            _ if value.abs() < 1e9 => value.to_string(),
            narrow if f64::from(narrow) == value => format!("{narrow:e}"),
            _ => format!("{value:e}"),
        };
        let advice = format!("if that means no data, add --nodata {typed}");
        (!earlier.iter().any(|warning| warning.ends_with(&advice)))
            .then(|| format!("{count} pixels hold {typed}, and count as measured; {advice}"))
    }
}
