//! Mends one strip, or one slab of a wide strip.

use ndarray::{Array2, Array3};

use super::overlay::{self, Overlay};
use super::undeclared::{self, Mirror};
use super::{denoised, deviations, saturation};
use crate::cube::{Basis, CoarseFloat, Fill, Flag, PixelKind, Repair, Result, stream, with_number};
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

/// What the quality layers and the record need of a mended strip, besides its fills.
pub struct Mended {
    pub pixels: Array2<PixelKind>,
    pub counts: SampleCounts,
    pub denoised_sigma: Option<Array3<CoarseFloat>>,
}

impl Mender<'_> {
    /// Changes `frames`, and makes the fills final.
    pub fn mend(&self, repair: &mut Repair, frames: &mut Frames) -> Result<Mended> {
        let pixels = self.survey.pixels.crop(&frames.region());
        let cleaning = &self.survey.cleaning;
        let metadata = self.source.metadata();
        let fills = &mut repair.fills;
        let mut mirror = Mirror::new(&cleaning.redundant.copies, frames);
        let stripes = &cleaning.stripes;
        let lookup = if stripes.is_empty() && cleaning.desmiling.is_none() {
            None
        } else {
            self.source.lookup(&frames.window)?
        };
        let floors =
            saturation::settle(fills, frames, &pixels, &self.survey.tops, |index, level| {
                let corrected = stripes.corrected(&frames.window, lookup.as_ref(), index, level);
                // Only a flat field can change the units.
                if self.source.flat_field().is_some() { corrected } else { corrected.max(level) }
            });
        let outliers = undeclared::settle_outliers(
            fills,
            &mut frames.missing,
            self.config.replaces_outliers(),
        );
        let clipped = (frames.unmeasured().count() - frames.missing.count()) as u64;
        let imprecise = deviations::allow_for_precision(fills, metadata.data_type);
        if !stripes.is_empty() {
            undeclared::destripe(stripes, lookup.as_ref(), metadata.no_data, frames);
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
        let overlay = Overlay { no_data: metadata.no_data, pixels: &pixels, floors: &floors };
        let denoise = |basis| {
            solver::guarded(|| Ok(denoised::write(basis, repair, metadata.no_data, frames)))
        };
        let mut denoised_sigma = self.basis.map(denoise).transpose()?;
        let saturated = floors.len() as u64;
        let broken = self.source.broken(&frames.window)?;
        let is_broken = |fill: &&Fill| {
            let (line, band, sample) = fill.index();
            fill.flag == Flag::FromBands && broken.contains(line, band, sample)
        };
        let counts = SampleCounts {
            bad_elements: repair.fills.iter().filter(is_broken).count() as u64,
            outliers,
            saturated,
            clipped,
            imprecise,
            ..overlay.apply(repair, frames)
        };
        if let Some(desmiling) = &cleaning.desmiling {
            let mut held = frames.unmeasured().into_owned();
            repair
                .fills
                .iter()
                .map(Fill::index)
                .for_each(|(line, band, sample)| held.remove(line, band, sample));
            floors
                .iter()
                .for_each(|floor| held.insert(floor.index.0, floor.index.1, floor.index.2));
            desmiling.apply(frames, lookup.as_ref(), &held, metadata.no_data);
        }
        with_number!(metadata.data_type, T => mirror.apply(frames.block.view_mut::<T>()));
        denoised_sigma.iter_mut().for_each(|deviations| mirror.apply(deviations.view_mut()));
        Ok(Mended { pixels, counts, denoised_sigma })
    }
}
