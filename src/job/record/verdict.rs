//! One judgement of a repaired line, by how much of it is in doubt and by how far.

use serde::{Deserialize, Serialize};

use super::Summary;
use crate::cube::{Verified, Warning};

/// A line is doubtful if all that is in doubt comes to this share of its signal.
const MOST_DOUBT: f64 = 0.001;
/// Fills are in doubt if fewer hidden samples than this lie within 1.96 σ, where 95 % should,
const LEAST_COVERAGE: f64 = 0.85;
/// or if their expected error is more than this multiple of plain interpolation's,
const MOST_OVER_INTERPOLATION: f64 = 1.1;
/// or more than this share of the signal, which is also the guess for fills that nothing checked,
const MOST_RELATIVE_ERROR: f64 = 0.25;
/// or if they are more than this share of the swath.
const MOST_FILLED: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grade {
    Sound,
    /// Nothing is known against it, but it was too small to be searched for undeclared damage.
    Unsearched,
    Doubtful,
}

impl Grade {
    pub const ALL: [Self; 3] = [Self::Sound, Self::Unsearched, Self::Doubtful];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sound => "sound",
            Self::Unsearched => "unsearched",
            Self::Doubtful => "doubtful",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub grade: Grade,
    /// That of all its reasons together.
    pub doubt: f64,
    /// The job's warnings and the weaknesses of its fills, the gravest first.
    pub reasons: Vec<Warning>,
}

impl Verdict {
    pub fn new(summary: &Summary, mut reasons: Vec<Warning>) -> Self {
        let samples = summary.samples;
        let check = &summary.self_check;
        for (name, filled, check) in [
            ("from other bands", samples.filled_from_bands, check.elements),
            ("from neighbours", samples.filled_from_neighbours, check.gaps),
        ] {
            if filled > 0 {
                reasons.extend(weaknesses(name, samples.share(filled), check));
            }
        }
        if samples.left > 0 {
            let text = format!(
                "{} damaged samples were left unfilled",
                indicatif::HumanCount(samples.left)
            );
            reasons.push(Warning::of_samples(text, samples.share(samples.left), 1.0));
        }
        let filled = samples.share(samples.filled());
        if filled > MOST_FILLED {
            reasons.push(Warning::unmeasured(format!(
                "{:.1} % of the swath is fills",
                100.0 * filled
            )));
        }
        reasons.sort_by(|a, b| b.doubt.total_cmp(&a.doubt));
        let doubt = reasons.iter().fold(0.0, |all, reason| reason.doubt.hypot(all));
        let grade = match (doubt > MOST_DOUBT, summary.cleaning.looked) {
            (true, _) => Grade::Doubtful,
            (false, true) => Grade::Sound,
            (false, false) => Grade::Unsearched,
        };
        Self { grade, doubt, reasons }
    }
}

impl Summary {
    /// The stored one. An older record does not say what its warnings weigh, so each counts.
    pub fn verdict(&self) -> Verdict {
        let unweighed =
            || Verdict::new(self, self.warnings.iter().map(Warning::unmeasured).collect());
        self.verdict.clone().unwrap_or_else(unweighed)
    }
}

/// Of one kind of fill, which makes up this `share` of the swath.
fn weaknesses(name: &str, share: f64, check: Option<Verified>) -> Vec<Warning> {
    let Some(check) = check else {
        return vec![Warning::of_samples(
            format!("fills {name} have no self-check"),
            share,
            MOST_RELATIVE_ERROR,
        )];
    };
    let error = check.rmse / check.signal_rms;
    let texts = [
        (check.rmse > MOST_OVER_INTERPOLATION * check.interpolation_rmse)
            .then(|| format!("fills {name} did worse than plain interpolation")),
        (error.is_finite() && error > MOST_RELATIVE_ERROR)
            .then(|| format!("fills {name} are off by {:.1} % of the signal", 100.0 * error)),
        (check.coverage < LEAST_COVERAGE).then(|| {
            format!("only {:.1} % of fills {name} lie within 1.96 σ", 100.0 * check.coverage)
        }),
    ];
    texts.into_iter().flatten().map(|text| Warning::of_samples(text, share, error)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOUND: Verified = Verified {
        samples: 900,
        rmse: 3.0,
        interpolation_rmse: 9.0,
        signal_rms: 100.0,
        coverage: 0.95,
    };

    fn judged(check: Option<Verified>, filled_from_bands: u64, left: u64) -> Verdict {
        let mut summary = Summary::default();
        summary.samples.measured = 3_000_000;
        summary.samples.filled_from_bands = filled_from_bands;
        summary.samples.left = left;
        summary.self_check.elements = check;
        summary.cleaning.looked = true;
        Verdict::new(&summary, vec![Warning::note("a remark")])
    }

    #[test]
    fn checked_fills_a_remark_and_a_handful_of_unchecked_fills_leave_a_line_sound() {
        assert_eq!(judged(Some(SOUND), 30_000, 0).grade, Grade::Sound);
        assert_eq!(judged(None, 9, 0).grade, Grade::Sound);
    }

    #[test]
    fn each_weakness_of_many_fills_makes_it_doubtful_and_comes_first() {
        for (found, words) in [
            (judged(None, 30_000, 0), "no self-check"),
            (judged(Some(Verified { rmse: 11.0, ..SOUND }), 30_000, 0), "worse than"),
            (judged(Some(Verified { signal_rms: 6.0, ..SOUND }), 30_000, 0), "off by 50.0"),
            (judged(Some(Verified { coverage: 0.6, ..SOUND }), 30_000, 0), "only 60.0"),
            (judged(Some(SOUND), 10, 1200), "1,200 damaged"),
            (judged(Some(SOUND), 3_000_000, 0), "of the swath"),
        ] {
            assert_eq!((found.grade, found.reasons.len()), (Grade::Doubtful, 2), "{words}");
            assert!(found.reasons[0].text.contains(words), "{words}");
        }
    }
}
