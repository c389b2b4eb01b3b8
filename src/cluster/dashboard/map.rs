//! A job's tiles over its line, which runs from left to right and wraps like text.
//!
//! Each kind of cell has a mark of its own shape or size, so that colour only repeats it.

use serde::{Deserialize, Serialize};

use crate::cube::Tiling;
use crate::job::control::status::TileFigures;
use crate::report::figure;

/// More cells could not be told apart on a screen, and would make the page slow.
const MOST_CELLS: usize = 1500;
/// The width over the height that the wrapped line should come near.
const ASPECT: f64 = 4.0;
/// A cell shows the first of these states that one of its tiles is in.
const STATES: [&str; 4] = ["failed", "leased", "queued", "done"];
const LEVELS: [&str; 5] = ["level-1", "level-2", "level-3", "level-4", "level-5"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Colour {
    #[default]
    State,
    Time,
    Residual,
}

/// Lengths are in pixels of the line.
#[derive(Serialize)]
pub struct Map {
    lines: usize,
    samples: usize,
    width: usize,
    height: usize,
    /// Each row's top, and its first line.
    rows: Vec<(usize, usize)>,
    /// A cell stands for this many tiles along each side.
    merged: usize,
    cells: Vec<Cell>,
    /// Each mark with its meaning.
    legend: Vec<(&'static str, String)>,
}

#[derive(Serialize)]
struct Cell {
    /// Left, top, width and height.
    place: [usize; 4],
    mark: &'static str,
    about: String,
}

pub fn draw(tiling: Tiling, tiles: &[TileFigures], colour: Colour) -> Map {
    let grid = |merged| Tiling { pitch: tiling.pitch * merged, ..tiling };
    let merged = (1..).find(|&merged| grid(merged).tiles() <= MOST_CELLS).unwrap_or(1);
    let coarse = grid(merged);
    let mut worst = vec![None; coarse.tiles()];
    for (tile, figures) in tiles.iter().enumerate().take(tiling.tiles()) {
        let strip = tiling.strip_of(tile);
        let column = tile % tiling.across();
        let cell = &mut worst[strip / merged * coarse.across() + column / merged];
        *cell = Some(cell.map_or(*figures, |other| worse(other, *figures)));
    }
    let value = |figures: &TileFigures| match colour {
        Colour::State => None,
        Colour::Time => figures.seconds,
        Colour::Residual => figures.residual,
    };
    let scale = Scale::over(worst.iter().flatten().filter_map(value));

    let lines = tiling.shape.lines;
    let samples = tiling.shape.samples;
    let rows = (lines as f64 / samples as f64 / ASPECT).sqrt().round().max(1.0) as usize;
    let width = (coarse.strips().div_ceil(rows) * coarse.pitch).min(lines);
    let gap = width / 100;
    let top = |line: usize| line / width * (samples + gap);
    let cell = |(index, figures): (usize, &Option<TileFigures>)| {
        let figures = figures.as_ref()?;
        let core = coarse.core(index);
        let along = core.lines;
        let across = core.samples;
        let level = value(figures).zip(scale).map(|(value, scale)| scale.level(value));
        let unmarked = colour != Colour::State && figures.state == "done";
        Some(Cell {
            place: [
                along.start % width,
                top(along.start) + samples - across.end,
                along.len(),
                across.len(),
            ],
            mark: level.unwrap_or(if unmarked { "none" } else { figures.state }),
            about: format!("line {}, sample {}: {}", along.start, across.start, account(figures)),
        })
    };
    Map {
        lines,
        samples,
        width,
        height: top(lines - 1) + samples,
        rows: (0..lines).step_by(width).map(|line| (top(line), line)).collect(),
        merged,
        cells: worst.iter().enumerate().filter_map(cell).collect(),
        legend: legend(colour, scale),
    }
}

fn worse(a: TileFigures, b: TileFigures) -> TileFigures {
    let larger = |a: Option<f64>, b| a.into_iter().chain(b).reduce(f64::max);
    TileFigures {
        state: STATES
            .into_iter()
            .find(|state| [a.state, b.state].contains(state))
            .unwrap_or(a.state),
        seconds: larger(a.seconds, b.seconds),
        residual: larger(a.residual, b.residual),
    }
}

fn account(figures: &TileFigures) -> String {
    let seconds = figures.seconds.map(|seconds| format!(", {} s", figure(seconds)));
    let residual = figures.residual.map(|residual| format!(", residual {}", figure(residual)));
    [Some(figures.state.into()), seconds, residual].into_iter().flatten().collect()
}

fn legend(colour: Colour, scale: Option<Scale>) -> Vec<(&'static str, String)> {
    let mut legend: Vec<_> = STATES.into_iter().rev().map(|state| (state, state.into())).collect();
    let unit = match colour {
        Colour::State => return legend,
        Colour::Time => "\u{a0}s",
        Colour::Residual => "",
    };
    let bounds = scale.into_iter().flat_map(|scale| scale.bounds());
    let mut levels: Vec<_> =
        bounds.map(|(mark, most)| (mark, format!("to {}{unit}", figure(most)))).collect();
    levels.dedup_by(|a, b| a.1 == b.1);
    legend.splice(..1, levels);
    legend
}

/// Levels of equal ratio between the least and the greatest value.
#[derive(Clone, Copy)]
struct Scale {
    least: f64,
    greatest: f64,
}

impl Scale {
    fn over(values: impl Iterator<Item = f64>) -> Option<Self> {
        let usable = values.filter(|value| value.is_finite() && *value > 0.0);
        usable.map(|value| Self { least: value, greatest: value }).reduce(|a, b| Self {
            least: a.least.min(b.least),
            greatest: a.greatest.max(b.greatest),
        })
    }

    /// Each level with its greatest value.
    fn bounds(self) -> impl Iterator<Item = (&'static str, f64)> {
        let step = (self.greatest / self.least).powf(1.0 / LEVELS.len() as f64);
        (1..).zip(LEVELS).map(move |(steps, level)| (level, self.least * step.powi(steps)))
    }

    fn level(self, value: f64) -> &'static str {
        let within = self.bounds().find(|(_, most)| value <= *most);
        within.map_or(LEVELS[LEVELS.len() - 1], |(level, _)| level)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cube::Shape;

    const DONE: TileFigures = TileFigures { state: "done", seconds: Some(1.0), residual: None };

    fn tiling(lines: usize, samples: usize, pitch: usize) -> Tiling {
        Tiling { shape: Shape { lines, samples, bands: 1 }, pitch, overlap: 0 }
    }

    #[test]
    fn one_failure_among_a_hundred_thousand_tiles_shows_where_it_is() {
        let mut tiles = vec![DONE; 100_000];
        tiles[99_990].state = "failed";
        let map = draw(tiling(80_000, 80, 8), &tiles, Colour::State);
        let failed: Vec<_> = map.cells.iter().filter(|cell| cell.mark == "failed").collect();
        assert!(map.cells.len() <= MOST_CELLS && map.merged == 10);
        assert_eq!(failed.len(), 1);
        assert!(failed[0].about.starts_with("line 79920, sample 0: failed"));
    }

    #[test]
    fn levels_rise_by_equal_ratios() {
        let tiles = [1.0, 9.0, 11.0, 1e5].map(|time| TileFigures { seconds: Some(time), ..DONE });
        let map = draw(tiling(32, 8, 8), &tiles, Colour::Time);
        let marks: Vec<_> = map.cells.iter().map(|cell| cell.mark).collect();
        assert_eq!(marks, ["level-1", "level-1", "level-2", "level-5"]);
        assert_eq!(map.legend[1], ("level-2", "to 100\u{a0}s".into()));
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(60))]

        #[test]
        fn cells_cover_the_line_within_the_map(lines in 1..9000usize, samples in 1..700usize, pitch in 8..200usize) {
            let tiling = tiling(lines, samples, pitch);
            let map = draw(tiling, &vec![DONE; tiling.tiles()], Colour::Residual);
            let places = || map.cells.iter().map(|cell| cell.place);
            prop_assert_eq!(places().map(|[.., w, h]| w * h).sum::<usize>(), lines * samples);
            prop_assert!(places().all(|[x, y, w, h]| x + w <= map.width && y + h <= map.height));
        }
    }
}
