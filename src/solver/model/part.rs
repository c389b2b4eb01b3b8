//! The parts of the scene model, and the order in which they are learned.

use serde::{Deserialize, Serialize};

use crate::solver::settings::{Method, Settings};

/// One piece of the scene model, learned by one task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Part {
    Subspace,
    Clusters,
    Dictionary,
    GapNetwork,
    ElementCheck,
    GapCheck,
    NoiseCheck,
    PaperCheck,
    DeepSample,
    DeepGaps,
    DeepNoise,
    DeepCheck,
    /// How well a model that is to be saved fits the lines that it is learned from.
    OwnFit,
    /// How well a saved model fits this line.
    FitCheck,
    DeepElements,
}

/// The kinds of damage that a line's model must learn to fill.
#[derive(Clone, Copy)]
pub struct DamageKinds {
    pub gaps: bool,
    /// Pixels with some bands left, where their fills are not denoised afterwards.
    pub elements: bool,
}

impl Part {
    /// Whether it goes to a GPU where there is one.
    pub fn prefers_gpu(self) -> bool {
        matches!(
            self,
            Self::PaperCheck
                | Self::DeepElements
                | Self::DeepGaps
                | Self::DeepNoise
                | Self::DeepCheck
        )
    }

    /// Its name in the work store and in logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Subspace => "subspace",
            Self::Clusters => "clusters",
            Self::Dictionary => "dictionary",
            Self::GapNetwork => "gap-network",
            Self::ElementCheck => "element-check",
            Self::GapCheck => "gap-check",
            Self::NoiseCheck => "noise-check",
            Self::PaperCheck => "paper-check",
            Self::DeepSample => "deep-sample",
            Self::DeepElements => "deep-elements",
            Self::DeepGaps => "deep-gaps",
            Self::DeepNoise => "deep-noise",
            Self::DeepCheck => "deep-check",
            Self::OwnFit => "own-fit",
            Self::FitCheck => "fit-check",
        }
    }

    /// Whether a saved model holds it. The others belong to one line.
    pub fn is_saved(self) -> bool {
        use Part::*;
        !matches!(
            self,
            ElementCheck | GapCheck | NoiseCheck | PaperCheck | DeepSample | DeepCheck | FitCheck
        )
    }

    /// Within a round the longest come first, so that workers finish together.
    pub fn rounds(settings: &Settings, kinds: DamageKinds) -> Vec<Vec<Self>> {
        let denoise = settings.denoise;
        let checked = settings.fast.check.pixels > 0;
        let saved = settings.saved_model;
        let deep = settings.method == Method::Deep;
        let has_gaps = kinds.gaps;
        let rounds: &[&[(Self, bool)]] = match settings.method.is_paper() {
            true => &[&[(Self::Subspace, true)], &[(Self::PaperCheck, checked)]],
            false => &[
                &[(Self::Subspace, true)],
                &[(Self::DeepSample, deep && (denoise || has_gaps))],
                &[
                    (Self::GapNetwork, has_gaps),
                    // It learns clusters of its own, so it need not wait for these.
                    (Self::ElementCheck, checked && !saved),
                    (Self::Clusters, true),
                    (Self::Dictionary, denoise || has_gaps),
                    (Self::OwnFit, saved),
                ],
                &[
                    (Self::DeepGaps, deep && has_gaps),
                    (Self::DeepNoise, deep && denoise),
                    (Self::DeepElements, deep && kinds.elements),
                    (Self::NoiseCheck, denoise),
                    (Self::GapCheck, checked && has_gaps),
                    (Self::ElementCheck, checked && saved),
                    (Self::FitCheck, saved),
                ],
                &[(Self::DeepCheck, deep && (denoise || has_gaps || kinds.elements))],
            ],
        };
        let needed = |round: &&[(Self, bool)]| {
            round.iter().filter(|part| part.1).map(|part| part.0).collect::<Vec<_>>()
        };
        rounds.iter().map(needed).filter(|round| !round.is_empty()).collect()
    }
}
