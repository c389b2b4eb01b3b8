//! What a user must be told of how the learning went.

use super::Model;
use super::part::Part;
use crate::cube::{Comparison, SelfCheck, Verified};
use crate::solver::repair::pipeline::Pipeline;
use crate::solver::repair::training::effort::LEAST_PIXELS;
use crate::solver::repair::training::images::Trained;
use crate::solver::settings::{Method, Settings};

/// A saved model is warned of where its error is this many times that of plain interpolation.
const WORSE: f64 = 1.1;

/// How one corrector's training went.
struct Outcome<'a> {
    trained: &'a Trained,
    comparison: Option<&'a Comparison>,
}

impl Model {
    pub fn self_check(&self) -> SelfCheck {
        let (elements, gaps) = match self {
            Self::Paper(model) => (model.check.elements, model.check.gaps),
            Self::Pipeline(model) => {
                let gaps = model.pipeline.gaps.as_ref().map(|stage| stage.check.calibration);
                (model.pipeline.elements.check.calibration, gaps.unwrap_or_default())
            }
        };
        let mut choices = Vec::new();
        let mut choose = |name: &str, value: f64| choices.push((name.to_owned(), value));
        for (name, found) in [("element_sigma_factor", elements), ("gap_sigma_factor", gaps)] {
            found.verified.inspect(|_| choose(name, f64::from(found.factor)));
        }
        if let Some(Pipeline { gaps, noise, .. }) = self.pipeline() {
            noise.as_ref().inspect(|stage| choose("rank", stage.signal.deviation.len() as f64));
            let of_gaps = gaps.as_ref().and_then(|stage| stage.check.schedule);
            if let Some(schedule) = noise.as_ref().map(|stage| stage.check.schedule).or(of_gaps) {
                choose("iteration_limit", schedule.iterations as f64);
                choose("sparse_share", schedule.sparse_share);
            }
        }
        let compared = |part| self.outcome(part)?.comparison.cloned();
        SelfCheck {
            elements: elements.verified,
            gaps: gaps.verified,
            choices,
            deep_elements: compared(Part::DeepElements),
            deep_gaps: compared(Part::DeepGaps),
            deep_noise: compared(Part::DeepNoise),
        }
    }

    /// Those that say that the model does not suit the line.
    pub fn misfits(&self, settings: &Settings) -> Vec<String> {
        let Self::Pipeline(model) = self else { return Vec::new() };
        let Some((here, own)) = model.fits else { return Vec::new() };
        let mut warnings = Vec::from_iter(here.warning(own, settings.denoise));
        let check = self.self_check();
        let is_worse = |found: &Verified| found.rmse > WORSE * found.interpolation_rmse;
        if [check.elements, check.gaps].iter().flatten().any(is_worse) {
            warnings.push("the model fits this line badly: in the self-check plain interpolation did better; leave out --model".into());
        }
        warnings
    }

    /// Those that say where `deep` gave the result of `fast`.
    pub fn unused_correctors(&self, settings: &Settings) -> Vec<String> {
        let lines = "64 lines to be checked on";
        let damage = "damage of this kind to learn from";
        let stages = [
            ("elements", Part::DeepElements, damage),
            ("gaps", Part::DeepGaps, lines),
            ("noise", Part::DeepNoise, lines),
        ];
        if settings.method == Method::Deep
            && stages.iter().all(|stage| self.outcome(stage.1).is_none())
        {
            return vec!["--method deep learns to fill damage and to denoise, and this job does neither; the result is that of fast".into()];
        }
        let warning = |(task, part, need)| {
            let Outcome { trained, comparison } = self.outcome(part)?;
            let cause = match comparison {
                Some(found) if found.deep_share > 0.0 => return None,
                Some(_) => "did no better on ground that it had not seen; raise --effort, or learn from more lines".into(),
                None if trained.steps > 0 && trained.weights.is_none() => "diverged in training; try another --seed".into(),
                None => format!("had too little ground: it needs {LEAST_PIXELS} pixels, and {need}"),
            };
            Some(format!(
                "for {task} the result is that of --method fast, because the large network {cause}"
            ))
        };
        stages.into_iter().filter_map(warning).collect()
    }

    /// How many times as long a part's learning would take with these `steps`, or with those of the effort.
    pub fn training_left_out(&self, part: Part, steps: Option<usize>) -> f64 {
        let trained = self.outcome(part).map(|it| it.trained).filter(|it| it.steps > 0);
        trained.map_or(1.0, |it| steps.unwrap_or(it.steps_of_effort) as f64 / it.steps as f64)
    }

    fn pipeline(&self) -> Option<&Pipeline> {
        match self {
            Self::Pipeline(model) => Some(&model.pipeline),
            Self::Paper(_) => None,
        }
    }

    fn outcome(&self, part: Part) -> Option<Outcome<'_>> {
        let Pipeline { elements, gaps, noise, .. } = self.pipeline()?;
        let (trained, comparison) = match part {
            Part::DeepElements => {
                elements.corrector.as_ref().map(|it| (&it.network.trained, &it.comparison))
            }
            Part::DeepGaps => {
                gaps.as_ref()?.corrector.as_ref().map(|it| (&it.network.trained, &it.comparison))
            }
            Part::DeepNoise => {
                noise.as_ref()?.corrector.as_ref().map(|it| (&it.network.trained, &it.comparison))
            }
            _ => None,
        }?;
        Some(Outcome { trained, comparison: comparison.as_ref() })
    }
}
