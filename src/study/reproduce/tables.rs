//! Tables I and II, beside the figures that the paper prints.

use super::cases::Case;
use super::lab::{Lab, PaperScores, TrialResult, name};
use super::section::{PageTable, Section};
use crate::cube::Result;
use crate::solver::Method::{self, *};

/// MPSNR and MSSIM as printed, for the input and for each method.
pub struct Published {
    input: [f64; 2],
    methods: &'static [(Method, [f64; 2])],
}

pub const TABLE_1: Published = Published {
    input: [33.074, 0.244],
    methods: &[
        (LrsPnp, [40.9621, 0.9165]),
        (DeepDecoder, [41.0322, 0.900]),
        (Dip, [41.3956, 0.9102]),
        (DeepRed, [41.5765, 0.9121]),
        (PnpDip, [41.7595, 0.9250]),
        (LrsPnpDip1Lip, [41.8023, 0.9275]),
        (LrsPnpDip, [42.4880, 0.9487]),
    ],
};

const TABLE_2: Published = Published {
    input: [33.192, 0.276],
    methods: &[(Lrtv, [39.9878, 0.690]), (Fasthyin, [40.5273, 0.815]), (LrsPnp, [41.0902, 0.9205])],
};

/// The share of pixels that Table II's input loses, and in how many bands from the shown one on.
const TABLE_2_LOSS: (f64, usize) = (0.25, 4);

impl Published {
    /// The paper's methods, and then ours.
    pub fn methods(&self) -> impl Iterator<Item = Method> {
        self.methods.iter().map(|(method, _)| *method).chain([Fast])
    }

    fn of(&self, method: Method) -> Option<[f64; 2]> {
        self.methods.iter().find(|(listed, _)| *listed == method).map(|(_, figures)| *figures)
    }
}

pub fn table_1(lab: &Lab, cases: &[Case]) -> Result<Section> {
    let note = "Noise everywhere, and pixels lost in every band.";
    table(lab, cases, &TABLE_1, Section::new("table1", COLUMNS, "Table I", note))
}

pub fn table_2(lab: &Lab, cases: &[Case]) -> Result<Section> {
    let (share, count) = TABLE_2_LOSS;
    let spoil = |case: &Case| {
        let first = case.shown_band();
        case.scattered(share, first..case.shape().bands.min(first + count), lab.options.config.seed)
    };
    let note = "The paper loses a quarter of the pixels in bands that it does not name. Here they are \
                four bands, under new noise as strong as in Table I, so the input is a reconstruction.";
    let cases: Vec<Case> = cases.iter().map(spoil).collect();
    table(lab, &cases, &TABLE_2, Section::new("table2", COLUMNS, "Table II", note))
}

const COLUMNS: &str = "case,method,seed,mpsnr_paper_scale,mssim_paper_scale,psnr_db,core_seconds,\
                       published_mpsnr,published_mssim";

fn table(
    lab: &Lab,
    cases: &[Case],
    published: &Published,
    mut section: Section,
) -> Result<Section> {
    let runs = lab.options.runs;
    for (index, case) in cases.iter().enumerate() {
        let of_method = |method| (0..runs).map(move |run| lab.trial(case, method, run));
        let trials: Vec<_> = published.methods().flat_map(of_method).collect();
        let outcomes = lab.run(&trials)?;

        // The paper's figures are for one cube, so they stand beside the first case alone.
        let beside = |figures: Option<[f64; 2]>| figures.filter(|_| index == 0);
        let mut rows = Vec::new();
        let mut add =
            |label: &str, seeds: Vec<String>, runs: Vec<[f64; 4]>, printed: Option<[f64; 2]>| {
                for (seed, figures) in seeds.iter().zip(&runs) {
                    let numbers = [&figures[..], &printed.unwrap_or([f64::NAN; 2])].concat();
                    section.record(&[&case.name, &label, seed], &numbers);
                }
                rows.push(row(label, &runs, (index == 0).then_some(printed)));
            };
        let input = figures(PaperScores::of(case, &case.damaged), f64::NAN);
        add("input", vec![String::new()], vec![input], beside(Some(published.input)));
        for (trials, outcomes) in trials.chunks(runs as usize).zip(outcomes.chunks(runs as usize)) {
            let method = trials[0].config.method;
            let seeds = trials.iter().map(|trial| trial.config.seed.to_string()).collect();
            let measured = |outcome: &TrialResult| figures(outcome.scores, outcome.core_seconds);
            add(
                &name(method),
                seeds,
                outcomes.iter().map(measured).collect(),
                beside(published.of(method)),
            );
        }

        let mut header =
            vec!["Method", "MPSNR, paper's scale", "MSSIM", "PSNR, dB", "Core-seconds"];
        header.extend(["Paper's MPSNR", "Paper's MSSIM"].into_iter().filter(|_| index == 0));
        let caption = format!("{}, case {}", section.title, case.name);
        section.tables.push(PageTable { caption, header, rows });
    }
    Ok(section)
}

fn figures(scores: PaperScores, core_seconds: f64) -> [f64; 4] {
    [scores.paper_mpsnr, scores.paper_mssim, scores.psnr, core_seconds]
}

/// With `printed`, two more cells for the paper's figures, if it has any.
fn row(label: &str, runs: &[[f64; 4]], printed: Option<Option<[f64; 2]>>) -> Vec<String> {
    let column = |index: usize| Vec::from_iter(runs.iter().map(|figures| figures[index]));
    let seconds = column(3).iter().sum::<f64>() / runs.len() as f64;
    let mut cells = vec![label.into(), spread(&column(0), 2), spread(&column(1), 3)];
    cells.extend([spread(&column(2), 2), spread(&[seconds], 1)]);
    if let Some(printed) = printed {
        let [mpsnr, mssim] = printed.unwrap_or([f64::NAN; 2]);
        cells.extend([spread(&[mpsnr], 2), spread(&[mssim], 3)]);
    }
    cells
}

/// The mean, and for several values their sample standard deviation.
fn spread(values: &[f64], digits: usize) -> String {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    match values.len() {
        _ if mean.is_nan() => "–".into(),
        1 => format!("{mean:.digits$}"),
        _ => format!("{mean:.digits$} ± {:.digits$}", variance.sqrt()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spread_is_the_sample_standard_deviation() {
        assert_eq!(spread(&[1.0, 2.0, 6.0], 2), "3.00 ± 2.65");
        assert_eq!([spread(&[0.25], 3), spread(&[f64::NAN], 1)], ["0.250", "–"]);
    }
}
