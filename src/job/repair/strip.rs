//! Mends one strip, or one slab of a wide strip.

use ndarray::Array2;

use super::deviations;
use super::overlay::{self, Overlay};
use super::undeclared::{self, Mirror};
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
    /// Changes `frames`, and makes the fills final. Gives the strip's pixels and counts.
    pub fn mend(
        &self,
        repair: &mut Repair,
        frames: &mut Frames,
    ) -> Result<(Array2<PixelKind>, SampleCounts)> {
        let pixels = self.survey.pixels.crop(&frames.region());
        let (cleaning, metadata) = (&self.survey.cleaning, self.source.metadata());
        let (fills, mut mirror) =
            (&mut repair.fills, Mirror::new(&cleaning.redundant.copies, frames));
        let outliers = undeclared::settle_outliers(
            fills,
            &mut frames.missing,
            self.config.replaces_outliers(),
        );
        let saturated = (self.source.saturation())
            .map_or(0, |level| deviations::allow_for_saturation(fills, frames, level));
        let imprecise = deviations::allow_for_precision(fills, metadata.data_type);
        if !cleaning.stripes.is_empty() {
            let lookup = self.source.lookup(&frames.window)?;
            undeclared::destripe(&cleaning.stripes, lookup.as_ref(), metadata.no_data, frames);
        }
        if self.config.output.fills == Fills::Draw {
            let slab = frames.window.lines.start / self.survey.slab_lines();
            overlay::draw(
                &mut repair.fills,
                &pixels,
                &mut stream(self.config.seed, "draw", slab as u64),
            );
        }
        mirror.share_fills(&mut repair.fills, &mut frames.missing);
        let overlay = Overlay {
            no_data: metadata.no_data,
            saturation: self.source.saturation(),
            basis: self.basis,
            pixels: &pixels,
        };
        let counts = solver::guarded(|| Ok(overlay.apply(repair, frames)))?;
        mirror.apply(frames);
        Ok((pixels, SampleCounts { outliers, saturated, imprecise, ..counts }))
    }
}
