//! The parts of the scene model, and the order in which they are learned.

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::cube::{Error, Result};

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
    PrintedCheck,
}

impl Part {
    /// Whether it goes to a GPU where there is one.
    pub fn prefers_gpu(self) -> bool {
        matches!(self, Self::FirstDenoiser | Self::SecondDenoiser)
    }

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
            Self::PrintedCheck => "printed-check",
        }
    }

    /// Within a round the longest come first, so that workers finish together.
    pub(in crate::solver) fn rounds(settings: &Settings, has_gaps: bool) -> Vec<Vec<Self>> {
        let (denoise, checked) = (settings.denoise, settings.fast.check.pixels > 0);
        if settings.method.is_printed() {
            let rounds = [Self::Subspace].into_iter().chain(checked.then_some(Self::PrintedCheck));
            return rounds.map(|part| vec![part]).collect();
        }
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
        let later = rounds.into_iter().map(needed);
        std::iter::once(vec![Self::Subspace])
            .chain(later)
            .filter(|round| !round.is_empty())
            .collect()
    }
}

pub fn required<T>(learned: &Option<T>, part: Part) -> Result<&T> {
    learned.as_ref().ok_or_else(|| Error::failed(format!("the scene model has no {}", part.name())))
}
