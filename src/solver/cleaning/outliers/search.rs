//! Searches a tile.

use std::collections::BTreeMap;

use ndarray::s;

use super::flat_runs::flat_runs;
use super::model::{Screen, Strictness};
use super::pixel::{Pixel, Test};
use crate::cube::Tile;

/// An element blinks if it has outliers on this share of the lines, and at least so many.
const BLINKING_SHARE: f64 = 0.1;
const LEAST_BLINKS: usize = 4;
/// Its other samples then need only this share of the threshold.
const BLINKING_THRESHOLD: f32 = 4.0 / 7.0;

/// A tile under search, whose missing samples hold rough values meanwhile.
struct Search<'a> {
    screen: &'a Screen,
    tile: &'a mut Tile,
    strictness: Strictness,
    found: Vec<(usize, usize, usize)>,
}

impl Screen {
    /// Makes the outliers of a tile missing, and gives their lines, bands and samples, in order.
    pub fn remove_outliers(
        &self,
        tile: &mut Tile,
        strictness: Strictness,
    ) -> Vec<(usize, usize, usize)> {
        let mut search = Search { screen: self, tile, strictness, found: Vec::new() };
        let lines = search.tile.shape().lines;
        let threshold = strictness.threshold();
        // A line is judged while it is in the cache, once the next has been made ready.
        for next in 0..=lines {
            if next < lines {
                search.remove_flat_runs(next);
                self.interpolate(search.tile, next);
            }
            let Some(line) = next.checked_sub(1) else { continue };
            let suspects = self.suspects(search.tile, line, strictness.suspicion());
            if suspects.is_empty() {
                continue;
            }
            let mut lacking = self.lacking_by_pixel(search.tile, line);
            for pixel in suspects.chunk_by(|a, b| a.0 == b.0) {
                let sample = pixel[0].0;
                let bands: Vec<usize> = pixel.iter().map(|suspect| suspect.1).collect();
                let lacking = std::mem::take(&mut lacking[sample]);
                search.judge((line, sample), lacking, &bands, threshold, &[]);
            }
        }
        if strictness != Strictness::Gross {
            search.look_again_at_blinking_elements();
        }
        let Search { tile, mut found, .. } = search;
        for line in 0..lines {
            for (band, sample) in self.partly_missing(tile, line) {
                tile.values[[line, self.bands[band], sample]] = 0.0;
            }
        }
        found.iter().for_each(|&index| tile.values[index] = 0.0);
        found.sort_unstable();
        found
    }

    /// For each pixel of a line that has any of the screen's bands, those that it lacks.
    fn lacking_by_pixel(&self, tile: &Tile, line: usize) -> Vec<Vec<usize>> {
        let mut lacking = vec![Vec::new(); tile.shape().samples];
        for (band, sample) in self.partly_missing(tile, line) {
            lacking[sample].push(band);
        }
        lacking
    }
}

impl Search<'_> {
    fn remove_flat_runs(&mut self, line: usize) {
        for run in flat_runs(self.tile, line, &self.screen.bands) {
            run.samples.for_each(|sample| self.remove((line, run.band, sample)));
        }
    }

    fn remove(&mut self, (line, band, sample): (usize, usize, usize)) {
        if !self.tile.missing.contains(line, band, sample) {
            self.tile.missing.insert(line, band, sample);
            self.found.push((line, band, sample));
        }
    }

    fn look_again_at_blinking_elements(&mut self) {
        let lines = self.tile.shape().lines;
        let mut counts = BTreeMap::<(usize, usize), usize>::new();
        self.found
            .iter()
            .for_each(|&(_, band, sample)| *counts.entry((sample, band)).or_default() += 1);
        let least = LEAST_BLINKS.max((BLINKING_SHARE * lines as f64) as usize + 1);
        let blinking: Vec<_> =
            counts.into_iter().filter(|it| it.1 >= least).map(|it| it.0).collect();
        for column in blinking.chunk_by(|a, b| a.0 == b.0) {
            let place =
                |&(_, number): &(usize, usize)| self.screen.bands.binary_search(&number).ok();
            let bands: Vec<usize> = column.iter().filter_map(place).collect();
            let threshold = BLINKING_THRESHOLD * self.strictness.threshold();
            let sample = column[0].0;
            for line in 0..lines {
                let is_missing = |band: &usize| {
                    self.tile.missing.contains(line, self.screen.bands[*band], sample)
                };
                let lacking = (0..self.screen.bands.len()).filter(is_missing).collect();
                self.judge((line, sample), lacking, &bands, threshold, &bands);
            }
        }
    }

    /// Judges all bands of a pixel if any of the `suspects` passes `least`.
    fn judge(
        &mut self,
        (line, sample): (usize, usize),
        lacking: Vec<usize>,
        suspects: &[usize],
        least: f32,
        blinking: &[usize],
    ) {
        let Self { screen, strictness, .. } = *self;
        if lacking.len() > strictness.most_lacking(screen.bands.len()) {
            return;
        }
        let mut pixel = Pixel::new(screen, self.spectrum(line, sample), lacking);
        if !pixel.stands_out(suspects, least) {
            return;
        }
        let test = |band: usize| match blinking.contains(&band) {
            true => Test { threshold: least, spares_wide: false },
            false => Test { threshold: strictness.threshold(), spares_wide: true },
        };
        let mut neighbours = None;
        let around = |band: usize| {
            let neighbours = neighbours.get_or_insert_with(|| self.neighbours(line, sample));
            (neighbours.iter())
                .filter(|((y, x), _)| !self.tile.missing.contains(*y, screen.bands[band], *x))
                .map(|(_, spectrum)| screen.residual(spectrum, band))
                .collect()
        };
        for band in pixel.outliers(test, around) {
            let index = (line, screen.bands[band], sample);
            self.tile.values[index] = screen.restored(band, pixel.spectrum[band]);
            self.remove(index);
        }
    }

    fn spectrum(&self, line: usize, sample: usize) -> Vec<f32> {
        let values = self.tile.values.slice(s![line, .., sample]);
        self.screen.standardised(self.screen.bands.iter().map(|&band| values[band]))
    }

    fn neighbours(&self, line: usize, sample: usize) -> Vec<((usize, usize), Vec<f32>)> {
        let near = |at: usize, count: usize| at.saturating_sub(1)..count.min(at + 2);
        let shape = self.tile.shape();
        (near(line, shape.lines).flat_map(|y| near(sample, shape.samples).map(move |x| (y, x))))
            .filter(|&pixel| pixel != (line, sample))
            .map(|(y, x)| ((y, x), self.spectrum(y, x)))
            .collect()
    }
}
