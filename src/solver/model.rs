//! The scene model: its parts, the order in which they are learned, and how they are stored.

use ndarray::{Array1, Axis};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tch::Device;

use crate::cube::{Basis, Error, ErrorKind, Result, SelfCheck, stream};
use crate::solver::check::{ElementCheck, GapCheck, NoiseCheck};
use crate::solver::denoise::network::Denoiser;
use crate::solver::elements::fill::ElementModel;
use crate::solver::gaps::dictionary::Dictionary;
use crate::solver::gaps::network::GapNetwork;
use crate::solver::scene::sample::Sample;
use crate::solver::scene::subspace::Subspace;
use crate::solver::settings::{Method, Settings};

/// Stored before each part, and raised whenever a part's layout changes.
const VERSION: u8 = 1;

/// One piece of the scene model, learned by one task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    Subspace,
    Clusters,
    Dictionary,
    GapNetwork,
    FirstDenoiser,
    SecondDenoiser,
    ElementCheck,
    GapCheck,
    NoiseCheck,
}

impl Part {
    /// Its name in the work store and in logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Subspace => "subspace",
            Self::Clusters => "clusters",
            Self::Dictionary => "dictionary",
            Self::GapNetwork => "gap-network",
            Self::FirstDenoiser => "first-denoiser",
            Self::SecondDenoiser => "second-denoiser",
            Self::ElementCheck => "element-check",
            Self::GapCheck => "gap-check",
            Self::NoiseCheck => "noise-check",
        }
    }

    /// Within a round the longest come first, so that workers finish together.
    pub(in crate::solver) fn rounds(settings: &Settings, has_gaps: bool) -> Vec<Vec<Self>> {
        let (denoise, checked) = (settings.denoise, settings.fast.check.pixels > 0);
        let rounds: [&[(Self, bool)]; 2] = [
            &[
                (Self::FirstDenoiser, denoise),
                (Self::SecondDenoiser, denoise),
                (Self::GapNetwork, has_gaps),
                // It learns clusters of its own, so it need not wait for these.
                (Self::ElementCheck, checked),
                (Self::Clusters, true),
                (Self::Dictionary, denoise || has_gaps),
            ],
            &[(Self::NoiseCheck, denoise), (Self::GapCheck, checked && has_gaps)],
        ];
        let needed = |round: &[(Self, bool)]| {
            round.iter().filter(|part| part.1).map(|part| part.0).collect()
        };
        let later = rounds.into_iter().filter(|_| settings.method == Method::Fast).map(needed);
        std::iter::once(vec![Self::Subspace])
            .chain(later)
            .filter(|round| !round.is_empty())
            .collect()
    }
}

/// The scene model, or as much of it as has been learned. Threads share it.
#[derive(Default)]
pub struct Model {
    subspace: Option<Subspace>,
    pub(in crate::solver) elements: Option<ElementModel>,
    pub(in crate::solver) dictionary: Option<Dictionary>,
    pub(in crate::solver) gap_network: Option<GapNetwork>,
    pub(in crate::solver) denoisers: [Option<Denoiser>; 2],
    pub(in crate::solver) element_check: ElementCheck,
    pub(in crate::solver) gap_check: GapCheck,
    pub(in crate::solver) noise_check: Option<NoiseCheck>,
}

impl Model {
    /// Puts together what [`learn`](crate::solver::learn) gave for each part.
    pub fn from_parts(parts: &[(Part, Vec<u8>)]) -> Result<Self> {
        let mut model = Self::default();
        for stored in parts {
            match stored.0 {
                Part::Subspace => model.subspace = Some(decode(stored)?),
                Part::Clusters => model.elements = Some(decode(stored)?),
                Part::Dictionary => model.dictionary = Some(decode(stored)?),
                Part::GapNetwork => model.gap_network = Some(decode(stored)?),
                Part::FirstDenoiser => model.denoisers[0] = Some(decode(stored)?),
                Part::SecondDenoiser => model.denoisers[1] = Some(decode(stored)?),
                Part::ElementCheck => model.element_check = decode(stored)?,
                Part::GapCheck => model.gap_check = decode(stored)?,
                Part::NoiseCheck => model.noise_check = Some(decode(stored)?),
            }
        }
        Ok(model)
    }

    pub(in crate::solver) fn learn(
        &self,
        part: Part,
        sample: &Sample,
        settings: &Settings,
        device: Device,
    ) -> Result<Vec<u8>> {
        if part == Part::Subspace {
            return encode(&Subspace::learn(sample, settings)?);
        }
        let (subspace, fast) = (self.subspace()?, &settings.fast);
        let mut patches = subspace.patches(sample);
        let rng = &mut stream(settings.seed, part.name(), 0);
        match part {
            Part::Subspace => unreachable!("learned above"),
            Part::Clusters => {
                encode(&ElementModel::learn(&mut patches, subspace, &fast.elements, rng))
            }
            Part::Dictionary => {
                let images = subspace.signal.as_ref().map_or(&subspace.guide, |it| &it.projection);
                encode(&Dictionary::learn(&patches, images, fast.admm.dictionary_passes, rng))
            }
            Part::GapNetwork => encode(&GapNetwork::learn(
                &patches,
                &sample.pixels,
                subspace,
                &fast.gaps,
                rng,
                device,
            )),
            Part::FirstDenoiser | Part::SecondDenoiser => {
                let signal = required(&subspace.signal, Part::Subspace)?;
                encode(&Denoiser::learn(&patches, signal, &fast.denoise, rng, device))
            }
            Part::ElementCheck => encode(&ElementCheck::run(sample, patches, subspace, fast, rng)),
            Part::GapCheck => {
                encode(&GapCheck::run(&patches, &sample.pixels, self, fast, rng, device)?)
            }
            Part::NoiseCheck => encode(&NoiseCheck::run(&patches, self, fast, rng, device)?),
        }
    }

    pub(in crate::solver) fn subspace(&self) -> Result<&Subspace> {
        required(&self.subspace, Part::Subspace)
    }

    /// What expands [`Repair::coefficients`](crate::cube::Repair); present with `--denoise`.
    pub fn basis(&self, settings: &Settings) -> Option<Basis> {
        let subspace = self.subspace.as_ref().filter(|_| settings.denoise)?;
        let (bands, scale) = (subspace.bands.index.clone(), ndarray::aview1(&subspace.bands.scale));
        let (Some(signal), Some(check)) = (&subspace.signal, &self.noise_check) else {
            // The other methods measure no error of their own, and the noise bounds it.
            let (offset, sigma) = (Array1::zeros(bands.len()), subspace.noise_in_units().into());
            return Some(Basis { bands, offset, vectors: None, sigma });
        };
        Some(Basis {
            bands,
            offset: subspace.mean_in_units().into(),
            vectors: Some(&signal.projection.synthesis * &scale.insert_axis(Axis(1))),
            sigma: &check.sigma * &scale,
        })
    }

    pub fn self_check(&self) -> SelfCheck {
        let (elements, gaps) = (&self.element_check.calibration, &self.gap_check.calibration);
        let mut choices = Vec::new();
        let mut choose = |name: &str, value: f64| choices.push((name.to_owned(), value));
        for (name, found) in [("element_sigma_factor", elements), ("gap_sigma_factor", gaps)] {
            found.verified.inspect(|_| choose(name, f64::from(found.factor)));
        }
        if let Some(signal) = self.subspace.as_ref().and_then(|it| it.signal.as_ref()) {
            choose("rank", signal.deviation.len() as f64);
        }
        if let Some(schedule) =
            self.noise_check.as_ref().map(|it| it.schedule).or(self.gap_check.schedule)
        {
            choose("iteration_limit", schedule.iterations as f64);
            choose("sparse_share", schedule.sparse_share);
        }
        SelfCheck { elements: elements.verified, gaps: gaps.verified, choices }
    }
}

pub(in crate::solver) fn required<T>(learned: &Option<T>, part: Part) -> Result<&T> {
    learned.as_ref().ok_or_else(|| Error::failed(format!("the scene model has no {}", part.name())))
}

fn encode(part: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_extend(part, vec![VERSION]).map_err(Error::failed)
}

fn decode<T: DeserializeOwned>((part, bytes): &(Part, Vec<u8>)) -> Result<T> {
    let body = bytes.strip_prefix(&[VERSION]);
    body.and_then(|body| postcard::from_bytes(body).ok()).ok_or_else(|| {
        let name = part.name();
        Error::new(
            ErrorKind::Stale,
            format!("the stored {name} is damaged, or from another version"),
        )
    })
}
