//! A finished job's summary, for people.

use crate::cube::{Comparison, Verified};
use crate::job::{BandFigures, Grade, Summary, TileCounts, Verdict};
use crate::report::{figure, grouped};
use crate::solver::Defect;

pub fn text(summary: &Summary) -> String {
    let samples = summary.samples;
    let tiles = summary.tiles;
    let denoised = if summary.denoised { ", denoised" } else { "" };
    let mut lines = vec![
        format!("Wrote {}", summary.output),
        format!("  {}; method {}{denoised}", summary.shape, summary.method),
        format!("  {}", tile_counts(&tiles)),
    ];
    lines.extend(tiles.other_stops().iter().map(|(count, why)| format!("    {count} {why}")));
    lines.push("Samples".into());
    let counts = [
        ("measured", samples.measured),
        ("filled from other bands", samples.filled_from_bands),
        ("filled from neighbours", samples.filled_from_neighbours),
        ("damaged and left", samples.left),
        ("outside the swath", samples.outside),
    ];
    let total = counts.iter().map(|(_, count)| count).sum::<u64>().max(1);
    lines.extend(counts.map(|(what, count)| {
        let share = 100.0 * count as f64 / total as f64;
        format!("  {what:<24}{:>15} {share:>8.3} %", grouped(count))
    }));
    let check = &summary.self_check;
    let checks = [("from other bands", check.elements), ("from neighbours", check.gaps)];
    if checks.iter().any(|(_, check)| check.is_some()) {
        lines.push("Expected error of a fill (RMS, from hiding known samples)".into());
    }
    lines.extend(checks.iter().filter_map(|(what, check)| Some(expected(what, check.as_ref()?))));
    lines.extend(cleaning(summary));
    let deep = [
        ("elements", &check.deep_elements),
        ("gaps", &check.deep_gaps),
        ("noise", &check.deep_noise),
    ];
    if deep.iter().any(|(_, found)| found.is_some()) {
        lines.push(
            "What the large networks bought (RMS error, on ground that they never saw)".into(),
        );
    }
    lines.extend(deep.iter().filter_map(|(what, found)| Some(bought(what, found.as_ref()?))));
    lines.extend(
        summary
            .saved_model
            .iter()
            .map(|model| format!("Model: {}, checksum {}", model.file, model.checksum)),
    );
    lines.extend(summary.warnings.iter().map(|warning| format!("Warning: {warning}")));
    lines.push(verdict(&summary.verdict()));
    lines.join("\n")
}

/// Only what happened is named.
fn tile_counts(tiles: &TileCounts) -> String {
    let mut text = format!("{} tile{}", tiles.total, if tiles.total == 1 { "" } else { "s" });
    if tiles.reused > 0 {
        text += &format!(", {} reused from an earlier run", tiles.reused);
    }
    if tiles.iterated > 0 {
        text += &format!("; the solver's loop ran on {}", tiles.iterated);
    }
    if tiles.converged > 0 {
        text += &format!(", and converged on {}", tiles.converged);
    }
    text
}

fn verdict(verdict: &Verdict) -> String {
    match (verdict.grade, verdict.reasons.first()) {
        (Grade::Doubtful, Some(gravest)) => format!("Verdict: doubtful, chiefly because {gravest}"),
        (Grade::Unsearched, _) => {
            "Verdict: unsearched; the line is too small to look for undeclared damage".into()
        }
        (grade, _) => format!("Verdict: {}", grade.name()),
    }
}

fn expected(what: &str, check: &Verified) -> String {
    let share = 100.0 * check.rmse / check.signal_rms;
    let share = if share.is_finite() { format!(", {share:.2} % of the signal") } else { "".into() };
    let ours = figure(check.rmse);
    let plain = figure(check.interpolation_rmse);
    format!("  {what:<18}{ours}{share}; plain interpolation {plain}")
}

/// What was done about outliers, stripes and noise.
fn cleaning(summary: &Summary) -> Vec<String> {
    let found = &summary.cleaning;
    let mut lines = Vec::new();
    let mut add = |what: &str, text: String| lines.push(format!("  {what:<18}{text}"));
    let of_kind = |kind: Defect| {
        let count: usize =
            found.elements.iter().filter(|it| it.defect == kind).map(|it| it.bands.len()).sum();
        (count > 0).then(|| format!("{count} {}", kind.name()))
    };
    if !found.elements.is_empty() {
        add(
            "elements found",
            Vec::from_iter(Defect::ALL.into_iter().filter_map(of_kind)).join(", "),
        );
    }
    if summary.samples.saturated > 0 {
        add("saturated, filled", grouped(summary.samples.saturated));
    }
    if let Some(smile) =
        found.after.as_ref().and_then(|it| it.smile.as_ref()).filter(|_| found.desmiled)
    {
        add("smile removed", format!("{} of a band across the swath", figure(smile.span)));
    }
    if found.replaced_outliers {
        add("outliers filled", grouped(summary.samples.outliers));
    }
    if found.destriped {
        let [elements, frames] = [found.corrected_elements, found.corrected_lines].map(grouped);
        add("corrected", format!("{elements} elements and {frames} lines"));
    }
    if let Some((before, after)) = found.before.as_ref().zip(found.after.as_ref()) {
        let change = |of: fn(&BandFigures) -> f32| {
            let [before, after] = [before, after].map(|figures| figure(of(figures).into()));
            format!("{before} before, {after} after")
        };
        if found.destriped {
            add("stripes, % RMS", change(|figures| 100.0 * figures.striping()));
        }
        add("noise", change(BandFigures::usual_noise) + " (median band)");
        add("signal to noise", change(|it| it.signal_to_noise(0.5)) + " (median band)");
        add("", change(|it| it.signal_to_noise(0.0)) + " (worst band)");
    }
    if !lines.is_empty() {
        lines.insert(0, "Cleaning (--report and --json give each band's figures)".into());
    }
    lines
}

fn bought(what: &str, found: &Comparison) -> String {
    let [fast, deep, mixed] = [found.fast_rmse, found.deep_rmse, found.mixed_rmse].map(figure);
    let gain = found.gain_db();
    let share = 100.0 * found.deep_share;
    format!(
        "  {what:<10}{gain:.2} dB: fast {fast}, deep {deep}, and {mixed} with {share:.0} % of deep"
    )
}
