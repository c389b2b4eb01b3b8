//! Mends one strip, or one slab of a wide strip.

use ndarray::Array2;

use super::overlay::{self, Overlay};
use crate::cube::{Basis, PixelKind, Repair, Result, stream};
use crate::job::record::SampleCounts;
use crate::job::source::{Frames, Source};
use crate::job::spec::{Config, Fills};
use crate::job::survey::Survey;
use crate::solver;

/// Turns blended strips into the output's samples.
pub struct Mender<'a> {
    pub config: &'a Config,
    pub source: &'a Source,
    pub survey: &'a Survey,
    pub basis: Option<&'a Basis>,
}

impl Mender<'_> {
    /// Changes `frames`, and with `--fills draw` the fills too. Gives the strip's pixels and counts.
    pub fn mend(
        &self,
        repair: &mut Repair,
        frames: &mut Frames,
    ) -> Result<(Array2<PixelKind>, SampleCounts)> {
        let pixels = self.survey.pixels.crop(&frames.region());
        if self.config.output.fills == Fills::Draw {
            let slab = frames.window.lines.start / self.survey.slab_lines();
            overlay::draw(
                &mut repair.fills,
                &pixels,
                &mut stream(self.config.seed, "draw", slab as u64),
            );
        }
        let overlay = Overlay {
            no_data: self.source.metadata().no_data,
            saturation: self.source.saturation(),
            basis: self.basis,
            pixels: &pixels,
        };
        let counts = solver::guarded(|| Ok(overlay.apply(repair, frames)))?;
        Ok((pixels, counts))
    }
}
