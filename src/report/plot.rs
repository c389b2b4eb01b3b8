//! Plots as inline SVG, with a legend that tells series apart by stroke as well as by colour.

use std::ops::Range;

use minijinja::HtmlEscape;
use plotters::prelude::*;

use super::numbers::figure;
use crate::cube::{Error, Result};

/// Small enough that the labels can still be read in a narrow window.
const SIZE: (u32, u32) = (440, 270);
/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [(u8, u8, u8); 6] =
    [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (60, 60, 60)];
const LABEL: RGBColor = RGBColor(86, 98, 112);
const RULE: RGBColor = RGBColor(230, 234, 239);

/// How a series is drawn.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Style {
    #[default]
    Line,
    /// A line for what lies behind another.
    Thin,
    Dashed,
    Dots,
    /// A band from the points up to these values, one for each point.
    Band(Vec<f64>),
}

/// Points that belong together. A point that is not finite breaks the line.
#[derive(Clone, Debug, Default)]
struct Series {
    /// Its entry in the legend; none if empty.
    name: String,
    points: Vec<(f64, f64)>,
    style: Style,
    /// Its place in the palette.
    colour: usize,
}

/// Series on one pair of axes.
#[derive(Clone, Debug, Default)]
pub struct Plot {
    x_label: String,
    y_label: String,
    /// On a logarithmic axis, values of zero or less are left out.
    log_y: bool,
    series: Vec<Series>,
}

/// A stretch of a series with no break, as `(x, y, upper y)`.
type Run = Vec<(f64, f64, f64)>;

impl Plot {
    pub fn new(x_label: &str, y_label: &str) -> Self {
        Self { x_label: x_label.into(), y_label: y_label.into(), ..Self::default() }
    }

    pub fn logarithmic(self) -> Self {
        Self { log_y: true, ..self }
    }

    /// Adds a series in the colour at place `colour` of the palette.
    pub fn with(
        mut self,
        name: &str,
        style: Style,
        colour: usize,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let points = points.into_iter().collect();
        self.series.push(Series { name: name.into(), points, style, colour });
        self
    }

    /// The SVG and its legend, to be put `|safe` into a `<figure>`. All text in it is escaped.
    pub fn html(&self) -> Result<String> {
        let mut svg = String::new();
        self.draw(&mut svg).map_err(|cause| Error::failed(format!("cannot plot: {cause}")))?;
        let label = format!("{} by {}", self.y_label, self.x_label);
        let labelled = format!(r#"<svg role="img" aria-label="{}" "#, HtmlEscape(&label));
        let named = (self.series.iter())
            .filter(|one| !one.name.is_empty() && !one.runs(self.log_y).is_empty());
        let legend: String = named.map(Series::legend).collect();
        Ok(format!(r#"{}<ul class="legend">{legend}</ul>"#, svg.replacen("<svg ", &labelled, 1)))
    }

    fn draw(&self, svg: &mut String) -> Result<(), Box<dyn std::error::Error>> {
        let runs: Vec<Vec<Run>> = self.series.iter().map(|one| one.runs(self.log_y)).collect();
        let all = || runs.iter().flatten().flatten();
        let across = span(all().map(|point| point.0), 0.01);
        let up = span(all().flat_map(|point| [point.1, point.2]), 0.05);
        let up = if self.log_y { up.start.floor()..up.end.ceil() } else { up };
        let whole_steps = all().all(|point| point.0.fract() == 0.0);
        let x_tick =
            |&x: &f64| if whole_steps && x.fract() != 0.0 { String::new() } else { tick(x) };
        let y_tick = |&y: &f64| match self.log_y {
            true if (y - y.round()).abs() > 1e-6 => String::new(),
            true => tick(10f64.powi(y.round() as i32)),
            false => tick(y),
        };

        let area = SVGBackend::with_string(svg, SIZE).into_drawing_area();
        let mut chart = (ChartBuilder::on(&area).margin(6).margin_right(16))
            .x_label_area_size(40)
            .y_label_area_size(72)
            .build_cartesian_2d(across, up)?;
        (chart.configure_mesh().x_labels(6).y_labels(6).max_light_lines(0))
            .bold_line_style(RULE)
            .axis_style(LABEL)
            .label_style(("sans-serif", 16).into_font().color(&LABEL))
            .x_label_formatter(&x_tick)
            .y_label_formatter(&y_tick)
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .draw()?;
        for (series, runs) in self.series.iter().zip(&runs) {
            let colour = series.rgb();
            for run in runs {
                let points = run.iter().map(|&(x, y, _)| (x, y));
                let stroke = colour.stroke_width(2);
                match series.style {
                    Style::Band(_) if run.len() == 1 => {
                        let bar = vec![(run[0].0, run[0].1), (run[0].0, run[0].2)];
                        chart.draw_series([PathElement::new(
                            bar,
                            colour.mix(0.25).stroke_width(5),
                        )])?
                    }
                    Style::Band(_) => {
                        let back = run.iter().rev().map(|&(x, _, upper)| (x, upper));
                        let outline: Vec<_> = points.chain(back).collect();
                        chart.draw_series([Polygon::new(outline, colour.mix(0.25))])?
                    }
                    Style::Line if run.len() > 1 => {
                        chart.draw_series(LineSeries::new(points, stroke))?
                    }
                    Style::Thin if run.len() > 1 => {
                        chart.draw_series(LineSeries::new(points, colour.stroke_width(1)))?
                    }
                    Style::Dashed if run.len() > 1 => {
                        chart.draw_series(DashedLineSeries::new(points, 6, 4, stroke))?
                    }
                    _ => chart.draw_series(points.map(|at| Circle::new(at, 2, colour.filled())))?,
                };
            }
        }
        Ok(area.present()?)
    }
}

impl Series {
    fn rgb(&self) -> RGBColor {
        let (red, green, blue) = COLOURS[self.colour % COLOURS.len()];
        RGBColor(red, green, blue)
    }

    fn runs(&self, log_y: bool) -> Vec<Run> {
        let height = |y: f64| if log_y { y.log10() } else { y };
        let place = |(index, &(x, y)): (usize, &(f64, f64))| match &self.style {
            Style::Band(upper) => (x, height(y), height(upper[index])),
            _ => (x, height(y), height(y)),
        };
        let points: Run = self.points.iter().enumerate().map(place).collect();
        let runs = points.split(|(x, y, upper)| !(x + y + upper).is_finite());
        runs.filter(|run| !run.is_empty()).map(Vec::from).collect()
    }

    fn legend(&self) -> String {
        let stroke = match self.style {
            Style::Line => r#"stroke-width="2""#,
            Style::Thin => r#"stroke-width="1""#,
            Style::Dashed => r#"stroke-width="2" stroke-dasharray="6 3""#,
            Style::Dots => r#"stroke-width="5" stroke-dasharray="0 9" stroke-linecap="round""#,
            Style::Band(_) => r#"stroke-width="12" opacity="0.25""#,
        };
        let RGBColor(red, green, blue) = self.rgb();
        let name = HtmlEscape(&self.name);
        let key = format!(r#"<path d="M3 6h20" stroke="rgb({red},{green},{blue})" {stroke}/>"#);
        format!(r#"<li><svg viewBox="0 0 24 12" aria-hidden="true">{key}</svg>{name}</li>"#)
    }
}

/// A range that holds the values with a margin, and is never empty.
fn span(values: impl Iterator<Item = f64>, margin: f64) -> Range<f64> {
    let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
    let (low, high) = ends.unwrap_or((0.0, 1.0));
    // Nothing at all, as on an idle cluster, is not in the middle of negative values.
    let high = if low == 0.0 && high == 0.0 { 1.0 } else { high };
    let margin = if high > low { margin * (high - low) } else { 0.5 * low.abs().max(1.0) };
    low - margin..high + margin
}

fn tick(value: f64) -> String {
    let text = figure(if value.abs() < 1e-14 { 0.0 } else { value });
    let (digits, exponent) = text.split_at(text.find('e').unwrap_or(text.len()));
    match digits.contains('.') {
        true => format!("{}{exponent}", digits.trim_end_matches('0').trim_end_matches('.')),
        false => text,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_values_and_names_can_be_plotted() {
        for points in [vec![], vec![(1.0, 2.0)], vec![(0.0, 0.0), (1.0, f64::NAN), (2.0, 1e30)]] {
            let plot = Plot::new("<b>", "\"y\"").with("<i>", Style::Line, 7, points);
            for html in [plot.html().unwrap(), plot.logarithmic().html().unwrap()] {
                assert!(!html.contains("<i>") && !html.contains("<b>") && !html.contains("NaN"));
            }
        }
    }
}
