//! The part of a line's report that shows what destriping and denoising did.

use serde_json::{Value, json};

use super::plot::{Plot, Style};
use super::views::removed_picture;
use crate::cube::Result;
use crate::job::{BandFigures, Record};

/// Null for a job that changed no measured sample.
pub fn section(record: &Record) -> Result<Value> {
    let found = &record.summary.cleaning;
    let looks = &record.quick_looks;
    let mut plots = Vec::new();
    if let Some((before, after)) = found.before.as_ref().zip(found.after.as_ref()) {
        let nanometres =
            record.wavelengths.as_deref().filter(|all| all.len() == before.noise.len());
        let place =
            |band: usize| nanometres.and_then(|all| all.get(band)).map_or(band as f64, |&it| it);
        let by_band = |label: &str, figure: &dyn Fn(&BandFigures, usize) -> Option<f32>| {
            let values = [before, after].map(|figures| {
                let is_seen = |band: usize| figures.noise[band] > 0.0;
                (0..figures.noise.len())
                    .map(|band| figure(figures, band).filter(|_| is_seen(band)))
                    .collect()
            });
            before_and_after(
                if nanometres.is_some() { "Wavelength, nm" } else { "Band" },
                label,
                place,
                &values,
            )
        };
        let noise = by_band("Standard deviation", &|it, band| Some(it.noise[band]));
        let ratio =
            by_band("Signal to noise", &|it, band| Some(it.signal.get(band)? / it.noise[band]));
        plots.extend([("Noise", noise.logarithmic()), ("Signal to noise", ratio.logarithmic())]);
        let stripes = |it: &BandFigures, band: usize| {
            let own = it.column_stripes.get(band)?.hypot(*it.line_stripes.get(band)?);
            Some(100.0 * (own / it.signal.get(band)?).hypot(it.column_gains).hypot(it.line_gains))
        };
        let worst = |it: &BandFigures, band: usize| {
            Some(
                100.0 * it.worst_column.get(band)?.max(*it.worst_line.get(band)?)
                    / it.signal.get(band)?,
            )
        };
        if found.destriped {
            plots.push(("Stripes across the whole band", by_band("% of the signal", &stripes)));
            plots.push(("The worst single column or line", by_band("% of the signal", &worst)));
        }
    }
    let Some(changes) = &looks.changes else { return Ok(Value::Null) };
    let place = |index: usize| index as f64 * looks.overview.step as f64;
    plots.push((
        "Column means in the worst-hit band",
        before_and_after("Sample", "Value", place, &changes.columns),
    ));
    plots.push((
        "Line means in the worst-hit band",
        before_and_after("Line", "Value", place, &changes.lines),
    ));
    let plots = plots.into_iter().map(|(title, plot)| Ok((title, plot.html()?)));
    Ok(json!({
        "plots": plots.collect::<Result<Vec<_>>>()?,
        "removed": removed_picture(&looks.overview, &changes.removed)?,
        "limit": changes.limit,
    }))
}

fn before_and_after(
    x: &str,
    y: &str,
    place: impl Fn(usize) -> f64,
    values: &[Vec<Option<f32>>; 2],
) -> Plot {
    let points = |side: usize| {
        let values = values[side].iter().map(|value| value.map_or(f64::NAN, f64::from));
        values.enumerate().map(|(index, value)| (place(index), value)).collect::<Vec<_>>()
    };
    Plot::new(x, y).with("before", Style::Thin, 4, points(0)).with(
        "after",
        Style::Line,
        0,
        points(1),
    )
}
