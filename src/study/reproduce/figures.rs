//! The paper's figures. Each is of the first run, and all but the band's of the first case.

use ndarray::{ArrayView2, Axis, s};

use super::cases::Case;
use super::curves::{self, Curves, Iteration};
use super::lab::{Lab, Trial, TrialResult, name};
use super::section::{Figure, PageTable, Section};
use super::tables::TABLE_1;
use crate::cube::Result;
use crate::report::{Picture, Plot, Style, figure};
use crate::solver::Method;

const LOOPS: [Method; 3] = [Method::LrsPnp, Method::LrsPnpDip, Method::LrsPnpDip1Lip];
/// Far more than a repair takes, to show where the loop goes.
const LONG_RUN: usize = 40;
const SINGULAR_VALUES_SHOWN: usize = 8;
const TAUS: [f64; 8] = [0.0, 0.125, 0.25, 0.5, 1.0, 2.0, 3.0, 4.0];
const PERCENT_LOST: [u8; 3] = [10, 25, 50];
/// The place of the palette's grey, which is the truth's.
const GREY: usize = 5;

/// The paper's three methods, each run on and on under observation.
fn long_runs(lab: &Lab, case: &Case) -> Result<Vec<(String, Curves)>> {
    let trials = LOOPS.map(|method| {
        let mut trial = Trial { observed: true, ..lab.trial(case, method, 0).untiled() };
        let all = &mut trial.config.printed;
        for admm in
            [&mut all.lrs_pnp.admm, &mut all.lrs_pnp_dip.admm, &mut all.lrs_pnp_dip_1lip.admm]
        {
            (admm.iterations, admm.tolerance) = (LONG_RUN, 0.0);
        }
        trial
    });
    let curves = lab.run(&trials)?.into_iter().map(|outcome| outcome.curves);
    Ok(LOOPS.map(name).into_iter().zip(curves).collect())
}

/// Points at 1, 2, 3 and so on.
fn numbered(values: impl IntoIterator<Item = f64>) -> impl Iterator<Item = (f64, f64)> {
    (1..).map(f64::from).zip(values)
}

fn by_iteration(plot: Plot, runs: &[(String, Curves)], value: impl Fn(&Iteration) -> f64) -> Plot {
    runs.iter().enumerate().fold(plot, |plot, (colour, (name, curves))| {
        plot.with(name, Style::Line, colour, numbered(curves.iterations.iter().map(&value)))
    })
}

pub fn singular_values(lab: &Lab, case: &Case) -> Result<Section> {
    let note = format!(
        "Of the truth, and of u after {LONG_RUN} iterations: thresholding gives it in lrs-pnp, and \
         the network in the other two. A network's bottleneck bounds its rank."
    );
    let columns = "source,index,singular_value";
    let mut section = Section::new("singular-values", columns, "Singular values", &note);
    let truth = ("truth".into(), curves::singular_values(&case.truth)?);
    let estimates = long_runs(lab, case)?.into_iter().map(|(name, it)| (name, it.singular_values));
    let mut plot = Plot::new("index", "singular value").logarithmic();
    for (colour, (source, values)) in (GREY..).zip([truth].into_iter().chain(estimates)) {
        numbered(values.clone()).for_each(|(index, it)| section.record(&[&source, &index], &[it]));
        // What is left of a zero after rounding would squeeze the rest of the plot.
        let floor = values.first().map_or(0.0, |largest| largest * 1e-5);
        let shown = values.into_iter().take(SINGULAR_VALUES_SHOWN).filter(|&it| it > floor);
        let style = if colour == GREY { Style::Dashed } else { Style::Line };
        plot = plot.with(&source, style, colour, numbered(shown));
    }
    section.plot(&plot, "A line ends where the singular values become zero.")?;
    Ok(section)
}

pub fn convergence(lab: &Lab, case: &Case) -> Result<Section> {
    let columns = "method,iteration,x_move,lambda1_move,lambda2_move,mpsnr_paper_scale";
    let note = format!("The paper's three methods over {LONG_RUN} iterations, with no early end.");
    let mut section = Section::new("convergence", columns, "Convergence", &note);
    let runs = long_runs(lab, case)?;
    for (name, curves) in &runs {
        for (iteration, Iteration { moves: [x, first, second], paper_mpsnr, .. }) in
            (1..).zip(&curves.iterations)
        {
            section.record(&[name, &iteration], &[*x, *first, *second, *paper_mpsnr]);
        }
    }
    for (index, variable) in ["x", "λ1", "λ2"].into_iter().enumerate() {
        let plot = Plot::new("iteration", &format!("change of {variable}")).logarithmic();
        let caption = format!("The norm of the successive difference of {variable}.");
        section.plot(&by_iteration(plot, &runs, |point| point.moves[index]), &caption)?;
    }
    let plot = by_iteration(Plot::new("iteration", "MPSNR"), &runs, |point| point.paper_mpsnr);
    section.plot(&plot, "The quality of x, on the paper's scale.")?;
    Ok(section)
}

pub fn lyapunov(lab: &Lab, case: &Case) -> Result<Section> {
    let note = "H = 2‖x − x*‖² + ‖λ1 − λ1*‖² / μ1² + ‖λ2 − λ2*‖² / μ2², which Theorem 1 says never rises \
                for lrs-pnp-dip-1lip. The last iterate stands in for the fixed point, so H ends at \
                zero whether or not the loop converges. Only the rises tell anything.";
    let mut section = Section::new("lyapunov", "method,iteration,h", "The Lyapunov function", note);
    let runs = long_runs(lab, case)?;
    let mut rows = Vec::new();
    for (name, curves) in &runs {
        let values: Vec<f64> = curves.iterations.iter().map(|point| point.lyapunov).collect();
        numbered(values.clone())
            .for_each(|(iteration, h)| section.record(&[name, &iteration], &[h]));
        let rises = values.windows(2).filter(|pair| pair[1] > pair[0]).count();
        let last_move = curves.iterations.last().map_or(f64::NAN, |point| point.moves[0]);
        rows.push(vec![name.clone(), rises.to_string(), figure(last_move)]);
    }
    let caption = format!("H over {LONG_RUN} iterations");
    let header = vec!["Method", "Rises", "Last change of x"];
    section.tables.push(PageTable { caption, header, rows });
    let plot = Plot::new("iteration", "H").logarithmic();
    section.plot(&by_iteration(plot, &runs, |point| point.lyapunov), "H by iteration.")?;
    Ok(section)
}

pub fn tau(lab: &Lab, case: &Case) -> Result<Section> {
    let note = "lrs-pnp with w_lr fixed and w_s = τ w_lr, where a share of the pixels is lost at random in \
                every band. At τ = 0 the denoiser is off, and x still lies in the dictionary's span.";
    let columns = "percent_lost,tau,mpsnr_paper_scale,psnr_db";
    let mut section = Section::new("tau", columns, "Sparsity against low rank", note);
    let shape = case.shape();
    let mut plot = Plot::new("τ", "MPSNR");
    // The configuration gives w_lr in units of this, the largest singular value of unit noise.
    let noise_edge = (shape.pixels() as f64).sqrt() + (shape.bands as f64).sqrt();
    for (colour, percent) in PERCENT_LOST.into_iter().enumerate() {
        let case =
            case.scattered(f64::from(percent) / 100.0, 0..shape.bands, lab.options.config.seed);
        let trials = TAUS.map(|tau| {
            let mut trial = lab.trial(&case, Method::LrsPnp, 0).untiled();
            let own = &mut trial.config.printed.lrs_pnp;
            own.admm.sparsity_weight = tau * own.low_rank_weight * noise_edge;
            trial
        });
        let sweep = Vec::from_iter(TAUS.into_iter().zip(lab.run(&trials)?));
        for (tau, TrialResult { scores, .. }) in &sweep {
            section.record(&[&percent, tau], &[scores.paper_mpsnr, scores.psnr]);
        }
        let points = sweep.iter().map(|(tau, outcome)| (*tau, outcome.scores.paper_mpsnr));
        plot = plot.with(&format!("{percent} % lost"), Style::Line, colour, points);
    }
    section.plot(&plot, "Quality on the paper's scale.")?;
    Ok(section)
}

/// The first run of each method in Table I.
fn first_runs(lab: &Lab, case: &Case) -> Result<Vec<(String, TrialResult)>> {
    let trials: Vec<_> = TABLE_1.methods().map(|method| lab.trial(case, method, 0)).collect();
    Ok(TABLE_1.methods().map(name).zip(lab.run(&trials)?).collect())
}

pub fn spectrum(lab: &Lab, case: &Case) -> Result<Section> {
    let (line, sample) = case.gap_centre();
    let note = format!("At line {line} and sample {sample}, counted from zero.");
    let title = "The spectrum at the centre of a gap";
    let mut section = Section::new("spectrum", "source,band,value", title, &note);
    let truth = case.truth.slice(s![line, .., sample]).to_vec();
    let points = |spectrum: &[f32]| Vec::from_iter(numbered(spectrum.iter().map(|&it| it.into())));
    points(&truth).into_iter().for_each(|(band, it)| section.record(&[&"truth", &band], &[it]));
    for (name, TrialResult { spectrum, .. }) in first_runs(lab, case)? {
        points(&spectrum).into_iter().for_each(|(band, it)| section.record(&[&name, &band], &[it]));
        let squares = spectrum.iter().zip(&truth).map(|(a, b)| f64::from(a - b).powi(2));
        let error = (squares.sum::<f64>() / truth.len() as f64).sqrt();
        let plot = (Plot::new("band", "value").with(&name, Style::Line, 0, points(&spectrum)))
            .with("truth", Style::Line, GREY, points(&truth));
        section.plot(&plot, &format!("RMSE {}.", figure(error)))?;
    }
    Ok(section)
}

pub fn band(lab: &Lab, cases: &[Case]) -> Result<Section> {
    let note = "Under one stretch for each case. Lost pixels are magenta.";
    let title = format!("Band {}", cases[0].shown_band() + 1);
    let mut section = Section::new("band", "case,source,band,line,sample,value", &title, note);
    for case in cases {
        let band = case.shown_band();
        let [truth, damaged] = [&case.truth, &case.damaged].map(|it| it.index_axis(Axis(1), band));
        let mut input = damaged.to_owned();
        input.zip_mut_with(&case.lost.index_axis(Axis(1), band), |value, &lost| {
            *value = if lost { f32::NAN } else { *value }
        });
        let stretch = Picture::stretch(truth.insert_axis(Axis(1)), [0; 3]);
        let mut pictures = Vec::new();
        let mut show = |source: &str, image: ArrayView2<f32>| -> Result<()> {
            for ((line, sample), &value) in image.indexed_iter() {
                section
                    .record(&[&case.name, &source, &(band + 1), &line, &sample], &[value.into()]);
            }
            let content = Picture::of(image.insert_axis(Axis(1)), [0; 3], stretch).data_uri()?;
            pictures.push(Figure { content, caption: source.into() });
            Ok(())
        };
        show("truth", truth)?;
        show("input", input.view())?;
        first_runs(lab, case)?.iter().try_for_each(|(name, it)| show(name, it.band.view()))?;
        section.galleries.push((format!("Case {}", case.name), pictures));
    }
    Ok(section)
}
