//! A line's repair in a few figures, and the reasons to doubt it.

use serde::Serialize;

use super::numbers::{grouped, percent};
use crate::cube::Verified;
use crate::job::{SampleCounts, Summary};

/// A repair is doubtful if fewer hidden samples than this lie within 1.96 σ, where 95 % should,
const LEAST_COVERAGE: f64 = 0.85;
/// or if its expected error is more than this multiple of plain interpolation's,
const MOST_OVER_INTERPOLATION: f64 = 1.1;
/// or more than this share of the signal,
const MOST_RELATIVE_ERROR: f64 = 0.25;
/// or if more than this share of the swath is fills.
const MOST_FILLED: f64 = 0.25;

#[derive(Serialize)]
pub struct Assessment {
    pub filled: u64,
    /// Of the samples inside the swath.
    pub filled_share: f64,
    pub left: u64,
    /// The self-check's error as a share of the signal, over all fills that it speaks for.
    pub relative_error: Option<f64>,
    pub kinds: [Kind; 2],
    pub doubts: Vec<String>,
    /// Whether the job looked for stripes, outliers and noise. Only then does it earn a tick.
    pub looked: bool,
}

/// One kind of fill, with its self-check.
#[derive(Serialize)]
pub struct Kind {
    name: &'static str,
    filled: u64,
    check: Option<Verified>,
    relative_error: Option<f64>,
}

impl Assessment {
    pub fn of(summary: &Summary) -> Self {
        let SampleCounts { measured, filled_from_bands, filled_from_neighbours, left, .. } =
            summary.samples;
        let kinds = [
            Kind::new("from other bands", filled_from_bands, summary.self_check.elements),
            Kind::new("from neighbours", filled_from_neighbours, summary.self_check.gaps),
        ];
        let filled = filled_from_bands.saturating_add(filled_from_neighbours);
        let filled_share = filled as f64 / (measured as f64 + filled as f64 + left as f64).max(1.0);

        let checked =
            kinds.iter().filter_map(|kind| Some((kind.filled as f64, kind.relative_error?)));
        let (count, squares) = checked
            .fold((0.0, 0.0), |(count, sum), (n, error)| (count + n, sum + n * error * error));

        let mut doubts = summary.warnings.clone();
        doubts.extend(kinds.iter().flat_map(Kind::doubts));
        if left > 0 {
            doubts.push(format!("{} damaged samples were left unfilled", grouped(left)));
        }
        if filled_share > MOST_FILLED {
            doubts.push(format!("{} of the swath is fills", percent(filled_share)));
        }
        let relative_error = (count > 0.0).then(|| (squares / count).sqrt());
        Self {
            filled,
            filled_share,
            left,
            relative_error,
            kinds,
            doubts,
            looked: summary.cleaning.looked,
        }
    }
}

impl Kind {
    fn new(name: &'static str, filled: u64, check: Option<Verified>) -> Self {
        let relative_error = check.map(|check| check.rmse / check.signal_rms);
        Self { name, filled, check, relative_error: relative_error.filter(|e| e.is_finite()) }
    }

    fn doubts(&self) -> Vec<String> {
        let name = self.name;
        let check = match self.check {
            _ if self.filled == 0 => return Vec::new(),
            None => return vec![format!("fills {name} have no self-check")],
            Some(check) => check,
        };
        let doubts = [
            (check.rmse > MOST_OVER_INTERPOLATION * check.interpolation_rmse)
                .then(|| format!("fills {name} did worse than plain interpolation")),
            (self.relative_error.filter(|&error| error > MOST_RELATIVE_ERROR))
                .map(|error| format!("fills {name} are off by {} of the signal", percent(error))),
            (check.coverage < LEAST_COVERAGE).then(|| {
                format!("only {} of fills {name} lie within 1.96 σ", percent(check.coverage))
            }),
        ];
        doubts.into_iter().flatten().collect()
    }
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

    fn assessed(check: Option<Verified>, filled_from_bands: u64, left: u64) -> Assessment {
        let mut summary = Summary::default();
        summary.samples =
            SampleCounts { measured: 990, filled_from_bands, left, ..summary.samples };
        summary.self_check.elements = check;
        Assessment::of(&summary)
    }

    #[test]
    fn a_sound_repair_raises_no_doubt() {
        let found = assessed(Some(SOUND), 10, 0);
        assert_eq!((found.filled_share, found.doubts.len()), (0.01, 0));
        assert!((found.relative_error.unwrap() - 0.03).abs() < 1e-12);
    }

    #[test]
    fn each_weakness_raises_its_own_doubt() {
        for (found, words) in [
            (assessed(None, 10, 0), "no self-check"),
            (assessed(Some(Verified { rmse: 11.0, ..SOUND }), 10, 0), "worse than"),
            (assessed(Some(Verified { signal_rms: 6.0, ..SOUND }), 10, 0), "off by 50.0"),
            (assessed(Some(Verified { coverage: 0.6, ..SOUND }), 10, 0), "only 60.0"),
            (assessed(Some(SOUND), 10, 1200), "1,200 damaged"),
            (assessed(Some(SOUND), 990, 0), "of the swath"),
        ] {
            assert!(matches!(&found.doubts[..], [doubt] if doubt.contains(words)), "{words}");
        }
    }
}
