//! A tile's first estimates, and their correction by the large networks, which come before the loop.

use ndarray::Array2;

use super::{Pipeline, useful};
use crate::cube::Result;
use crate::solver::core::engine::{Engine, TileTask, on_host};
use crate::solver::repair::elements::corrector::Surroundings;
use crate::solver::repair::elements::fill::Spread;
use crate::solver::repair::elements::neighbours::Neighbours;
use crate::solver::repair::gaps::corrections::GapCorrections;
use crate::solver::repair::gaps::corrector::{GapCorrector, GapView};
use crate::solver::repair::gaps::network::GapNetwork;
use crate::solver::repair::gaps::steering::Gaps;
use crate::solver::scene::damage::Damage;
use crate::solver::scene::point::Point;
use crate::solver::scene::spectra::Spectra;
use crate::solver::settings::fast::{FastSettings, GapSettings};

pub struct FirstEstimates {
    pub damage: Damage,
    /// The pixels that are needed, with their missing bands filled.
    pub spectra: Spectra,
    /// For those fills that are wanted.
    pub spreads: Vec<Spread>,
    pub gaps: Gaps,
    /// The pixels that the gaps are filled from.
    sources: Vec<bool>,
    /// Filled with the gaps' weights. It is absent where there are no gaps, and may be zero far from them.
    pub guide: Option<Array2<f32>>,
}

impl Pipeline {
    pub(super) fn fill_elements(&self, task: &TileTask, settings: &FastSettings) -> FirstEstimates {
        let damage = Damage::of(task.tile, &self.subspace.bands);
        let needs_gaps = self.noise.is_some() || damage.gaps().any(|pixel| task.wants(pixel));
        let targets = damage.gaps().filter(|_| needs_gaps);
        let gaps = Gaps::new(targets, damage.grid, damage.measured(), &settings.gaps);
        let neighbours = Neighbours::new(&damage, &settings.elements);

        // A corrector looks at the whole tile, and so does denoising.
        let corrects_gaps = !gaps.stencils.is_empty() && self.useful_gap_corrector().is_some();
        let corrects_elements =
            !damage.patterns.is_empty() && useful(&self.elements.corrector).is_some();
        let sources = if corrects_gaps { damage.measured() } else { gaps.surroundings() };
        let needs_all = self.noise.is_some() || corrects_elements;
        let mut needed = if needs_all { damage.measured() } else { sources.clone() };
        neighbours.mark(&mut needed);

        let mut spectra = Spectra::gather(task.tile, &self.subspace.bands, &damage, &needed);
        let mut spreads = self.elements.model.fill(&self.subspace, &neighbours, &mut spectra);
        spreads.retain(|spread| task.wants(spread.pixel));
        FirstEstimates { damage, spectra, spreads, gaps, sources, guide: None }
    }

    pub(super) fn correct_elements(
        &self,
        tiles: &mut [FirstEstimates],
        engine: &Engine,
    ) -> Result<()> {
        let Some((network, share)) = useful(&self.elements.corrector) else { return Ok(()) };
        let mut damaged: Vec<_> =
            tiles.iter_mut().filter(|tile| !tile.spreads.is_empty()).collect();
        let batch = on_host(&damaged, |tile| {
            Ok((Surroundings::new(&tile.damage, &tile.spectra, &self.subspace), &tile.spreads[..]))
        })?;
        let corrections = network.corrections(&batch, engine);
        for (tile, corrections) in damaged.iter_mut().zip(corrections) {
            for (spread, correction) in tile.spreads.iter_mut().zip(corrections) {
                let fill = &mut tile.spectra.get_mut(spread.pixel)[spread.band];
                (*fill, spread.sigma) = correction.applied(*fill, spread.sigma, share);
            }
        }
        Ok(())
    }

    pub(super) fn weigh_sources(&self, tile: &mut FirstEstimates, settings: &GapSettings) {
        if tile.gaps.stencils.is_empty() {
            return;
        }
        let point = |(pixel, &is_source): (usize, &bool)| match is_source {
            true => self.subspace.guide.point(tile.spectra.get(pixel)),
            false => Point::default(),
        };
        let mut guide = Array2::from(Vec::from_iter(tile.sources.iter().enumerate().map(point)));
        // Outliers can empty a pixel even in a line that has no gaps.
        let untrained = GapNetwork::default();
        let network = self.gaps.as_ref().map_or(&untrained, |stage| &stage.network);
        network.weigh_sources(&mut tile.gaps, &mut guide, settings);
        tile.guide = Some(guide);
    }

    fn useful_gap_corrector(&self) -> Option<(&GapCorrector, f32)> {
        useful(&self.gaps.as_ref()?.corrector)
    }

    pub(super) fn correct_gaps(&self, tiles: &mut [FirstEstimates], engine: &Engine) -> Result<()> {
        let Some((network, share)) = self.useful_gap_corrector() else { return Ok(()) };
        let with_gaps: Vec<_> = tiles
            .iter_mut()
            .filter_map(|tile| Some((&mut tile.gaps, tile.guide.as_mut()?)))
            .collect();
        let views = on_host(&with_gaps, |(gaps, guide)| Ok(GapView::new(guide, gaps)))?;
        let corrections = network.corrections(&views, engine);
        on_host(with_gaps.into_iter().zip(corrections), |((gaps, guide), found)| {
            gaps.adopt(GapCorrections { share, ..found }, guide);
            Ok(())
        })?;
        Ok(())
    }
}
