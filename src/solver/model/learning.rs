//! Learns each part of a model from the sample and the parts before it.

use rand_chacha::ChaCha8Rng;

use super::fit::Fit;
use super::part::Part;
use super::parts::{Parts, encode};
use crate::cube::{Error, Result, stream};
use crate::solver::core::device::Device;
use crate::solver::core::engine::Engine;
use crate::solver::core::guard::guarded;
use crate::solver::core::workspace::Workspace;
use crate::solver::paper::check::PaperCheck;
use crate::solver::repair::comparison::{DeepCheck, compare_elements, compare_gaps, compare_noise};
use crate::solver::repair::elements::check::{ElementCheck, ElementTrial};
use crate::solver::repair::elements::corrector::ElementCorrector;
use crate::solver::repair::elements::fill::ElementModel;
use crate::solver::repair::elements::holdout::Filler;
use crate::solver::repair::gaps::check::{CheckGround, GapCheck};
use crate::solver::repair::gaps::corrector::GapCorrector;
use crate::solver::repair::gaps::dictionary::Dictionary;
use crate::solver::repair::gaps::network::GapNetwork;
use crate::solver::repair::noise::check::NoiseCheck;
use crate::solver::repair::noise::corrector::NoiseCorrector;
use crate::solver::repair::training::images::Training;
use crate::solver::repair::training::sample::DeepSample;
use crate::solver::scene::patch::Patch;
use crate::solver::scene::sample::Sample;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::Settings;

/// All that a part is learned from.
pub struct PartLearner<'a> {
    pub sample: &'a Sample,
    /// The parts of earlier rounds.
    pub earlier: &'a Parts,
    pub settings: &'a Settings,
    pub device: Device,
    /// Only `deep` needs one.
    pub workspace: Option<&'a dyn Workspace>,
}

impl PartLearner<'_> {
    /// Gives the part as a work store holds it.
    pub fn learn(&self, part: Part) -> Result<Vec<u8>> {
        guarded(|| match part {
            Part::Subspace => encode(&Subspace::learn(self.sample, self.settings)?),
            _ => self.learn_on(&self.earlier.get(Part::Subspace)?, part),
        })
    }

    fn learn_on(&self, subspace: &Subspace, part: Part) -> Result<Vec<u8>> {
        let Self { sample, earlier, settings, device, .. } = *self;
        let fast = &settings.fast;
        let patches = || subspace.patches(sample);
        let rng = &mut stream(settings.seed, part.name(), 0);
        match part {
            Part::Subspace => unreachable!("the others build on it"),
            Part::OwnFit | Part::FitCheck => encode(&Fit::of(&patches(), subspace)),
            Part::PaperCheck => {
                encode(&PaperCheck::run(sample, &patches(), subspace, settings, rng, device)?)
            }
            Part::Dictionary => {
                let images = subspace.signal.as_ref().map_or(&subspace.guide, |it| &it.projection);
                encode(&Dictionary::learn(&patches(), images, fast.admm.dictionary_passes, rng))
            }
            Part::DeepSample => encode(&DeepSample::gather(self.workspace()?, subspace, settings)?),
            Part::DeepCheck => encode(&self.compare_correctors(subspace, rng)?),

            Part::Clusters => {
                encode(&ElementModel::learn(&mut patches(), subspace, &fast.elements, rng))
            }
            Part::DeepElements => {
                let model = &earlier.get(Part::Clusters)?;
                let filler = Filler { model, subspace, settings: &fast.elements };
                encode(&ElementCorrector::learn(
                    sample,
                    filler,
                    settings,
                    self.workspace()?,
                    device.into(),
                )?)
            }
            Part::ElementCheck => {
                encode(&self.on_elements(subspace, |trial| ElementCheck::run(trial, rng))?)
            }

            Part::GapNetwork => encode(&GapNetwork::learn(
                &patches(),
                &sample.pixels,
                subspace,
                &fast.gaps,
                rng,
                device.into(),
            )),
            Part::DeepGaps => encode(
                &self.train(subspace, |training| GapCorrector::learn(training, &sample.pixels))?,
            ),
            Part::GapCheck => {
                let network = &earlier.get(Part::GapNetwork)?;
                encode(&self.on_ground(subspace, &patches(), |ground| {
                    GapCheck::run(ground, &sample.pixels, network, rng)
                })?)
            }

            Part::DeepNoise => {
                encode(&self.train(subspace, |training| {
                    NoiseCorrector::learn(training, subspace.signal()?)
                })?)
            }
            Part::NoiseCheck => {
                let signal = subspace.signal()?;
                let check = |ground: CheckGround| {
                    NoiseCheck::run(ground, signal, None, &NoiseCheck::SHARES, rng)
                };
                encode(&self.on_ground(subspace, &patches(), check)?)
            }
        }
    }

    fn compare_correctors(&self, subspace: &Subspace, rng: &mut ChaCha8Rng) -> Result<DeepCheck> {
        let earlier = self.earlier;
        let mut found = DeepCheck::default();
        if let Some(corrector) = earlier.find(Part::DeepElements)? {
            let engine = Engine::of(self.device);
            let rng = &mut stream(self.settings.seed, Part::DeepCheck.name(), 1);
            found.elements = self
                .on_elements(subspace, |trial| compare_elements(&corrector, trial, &engine, rng))?;
        }
        let Some(large) = earlier.find::<DeepSample>(Part::DeepSample)? else { return Ok(found) };
        let cells = large.held_out(self.workspace()?)?.into_iter();
        let patches: Vec<_> =
            cells.map(|cell| subspace.patch(&cell.tile, cell.duplicates.as_ref())).collect();
        if let Some(corrector) = earlier.find(Part::DeepNoise)? {
            let signal = subspace.signal()?;
            found.noise = self.on_ground(subspace, &patches, |ground| {
                compare_noise(ground, &corrector, signal, rng)
            })?;
        }
        if let Some(corrector) = earlier.find(Part::DeepGaps)? {
            let first = &earlier.get(Part::GapNetwork)?;
            let line = &self.sample.pixels;
            found.gaps = self.on_ground(subspace, &patches, |ground| {
                compare_gaps(ground, &corrector, first, line, rng)
            })?;
        }
        Ok(found)
    }

    fn on_elements<T>(
        &self,
        subspace: &Subspace,
        check: impl FnOnce(ElementTrial) -> T,
    ) -> Result<T> {
        // A line's own clusters have seen the held-out lines, so the trial learns others.
        let saved =
            if self.settings.saved_model { self.earlier.find(Part::Clusters)? } else { None };
        Ok(check(ElementTrial {
            sample: self.sample,
            patches: subspace.patches(self.sample),
            subspace,
            clusters: saved.as_ref(),
            settings: &self.settings.fast,
        }))
    }

    fn on_ground<T>(
        &self,
        subspace: &Subspace,
        patches: &[Patch],
        check: impl FnOnce(CheckGround) -> T,
    ) -> Result<T> {
        Ok(check(CheckGround {
            patches,
            subspace,
            dictionary: &self.earlier.get(Part::Dictionary)?,
            settings: &self.settings.fast,
            engine: &Engine::of(self.device),
        }))
    }

    fn train<T>(
        &self,
        subspace: &Subspace,
        learn: impl FnOnce(&Training) -> Result<T>,
    ) -> Result<T> {
        learn(&Training {
            sample: &self.earlier.get(Part::DeepSample)?,
            subspace,
            workspace: self.workspace()?,
            settings: self.settings,
            device: self.device.into(),
        })
    }

    fn workspace(&self) -> Result<&dyn Workspace> {
        self.workspace.ok_or_else(|| Error::failed("--method deep needs a work store"))
    }
}
