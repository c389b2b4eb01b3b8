//! A picture of a line as it came, made while the survey scans it.

use ndarray::Array2;

use super::choose::{ThinnedRegion, colour_bands};
use super::picture::{Stretch, colour_png};
use crate::cube::{Metadata, Number, Result, with_number};
use crate::job::source::Frames;

pub struct Preview {
    pub bands: [usize; 3],
    step: usize,
    pixels: Array2<[Option<f32>; 3]>,
}

impl Preview {
    pub fn new(metadata: &Metadata) -> Self {
        let scope = ThinnedRegion::overview(metadata.shape);
        Self {
            bands: colour_bands(metadata),
            step: scope.step,
            pixels: Array2::default(scope.dim()),
        }
    }

    /// Takes what it needs from whole-width frames of any bands.
    pub fn see(&mut self, frames: &Frames) {
        let window = &frames.window;
        for (colour, band) in
            self.bands.into_iter().enumerate().filter(|(_, band)| window.bands.contains(band))
        {
            for number in window.lines.clone().filter(|number| number % self.step == 0) {
                let line = number - window.lines.start;
                let band = band - window.bands.start;
                with_number!(frames.block.data_type(), T => {
                    let values = frames.block.view::<T>();
                    for (column, pixel) in self.pixels.row_mut(number / self.step).indexed_iter_mut() {
                        let sample = column * self.step;
                        let is_measured = !frames.missing.contains(line, band, sample);
                        pixel[colour] = is_measured.then(|| Number::to_f32(values[[line, band, sample]]));
                    }
                });
            }
        }
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        colour_png(&self.pixels, Stretch::of_colours(self.pixels.iter().copied()))
    }
}
