//! The part of a line's report that says why each sample was filled.

use serde_json::{Value, json};

use super::plot::{Plot, Style};
use crate::cube::Result;
use crate::job::Summary;
use crate::solver::Defect;

/// The table lists at most so many runs of elements. The record has them all.
const LISTED: usize = 12;

pub fn section(summary: &Summary) -> Result<Value> {
    let samples = summary.samples;
    let found = &summary.cleaning;
    let outliers = if found.replaced_outliers { samples.outliers } else { 0 };
    let mut causes = vec![
        ("Bad elements", samples.bad_elements),
        ("Saturation", samples.saturated),
        ("Spikes, impulses and dropouts", outliers),
    ];
    let rest = causes.iter().fold(samples.filled(), |rest, cause| rest.saturating_sub(cause.1));
    let whole = samples.filled_from_neighbours.min(rest);
    causes.extend([
        ("Lost pixels and frames", whole),
        ("Other masked samples, and no data", rest - whole),
    ]);
    causes.retain(|cause| cause.1 > 0);

    let mut map = Plot::new("Column", "Band");
    for (colour, kind) in Defect::ALL.into_iter().enumerate() {
        let runs = found.elements.iter().filter(|run| run.defect == kind);
        let places = Vec::from_iter(
            runs.flat_map(|run| run.bands.clone().map(|band| (run.column as f64, band as f64))),
        );
        if !places.is_empty() {
            map = map.with(kind.name(), Style::Dots, colour, places);
        }
    }
    Ok(json!({
        "counts": causes,
        "map": (!found.elements.is_empty()).then(|| map.html()).transpose()?,
        "elements": found.elements[..found.elements.len().min(LISTED)],
        "unlisted": found.elements.len().saturating_sub(LISTED),
    }))
}
