//! Bad elements and a flat field from frames of darkness and of a white panel.

use ndarray::{Array2, Axis, Zip};

use super::{Defect, DetectorState};
use crate::cube::{Error, Result, Tile};
use crate::solver::cleaning::stripes::FlatField;
use crate::solver::scene::robust::{median, running_median, spread};

/// Columns on each side whose median an element is compared with. A lamp is uneven over more.
const REACH: usize = 6;
/// An element is dead below the first share of its neighbours' response, and hot if it differs
/// from it by the second. A flat field mends the rest.
const DEAD: f64 = 0.1;
const OFF: f64 = 0.5;
/// Its dark level may take up this share of the response.
const MOST_DARK: f64 = 0.2;

/// Sums over reference frames, indexed `[band, column]`.
pub struct Reference {
    counts: Array2<f64>,
    sums: Array2<f64>,
    squares: Array2<f64>,
}

impl Reference {
    pub fn new(bands: usize, columns: usize) -> Self {
        let zeros = Array2::zeros((bands, columns));
        Self { counts: zeros.clone(), sums: zeros.clone(), squares: zeros }
    }

    /// Takes whole frames.
    pub fn add(&mut self, tile: &Tile) {
        for frame in tile.values.outer_iter() {
            let frame = frame.mapv(f64::from);
            self.counts += 1.0;
            self.squares += &frame.pow2();
            self.sums += &frame;
        }
        tile.missing.iter().for_each(|(_, band, column)| self.counts[[band, column]] -= 1.0);
    }

    /// The flat field turns `dark` into 0 and `white` into 1. `threshold` is how many times the
    /// usual noise makes an element noisy.
    pub fn calibrate(
        dark: &Self,
        white: &Self,
        threshold: f64,
    ) -> Result<(DetectorState, FlatField)> {
        let darkness = dark.means();
        let response = white.means() - &darkness;
        let usual_response = among_neighbours(&response);
        if median(usual_response.iter().copied()) <= 0.0 {
            return Err(Error::refused(
                "--white is no brighter than --dark; the two may be swapped",
            ));
        }
        let excess = &darkness - among_neighbours(&darkness);
        let usual_excess = excess.map_axis(Axis(1), |row| spread(row.iter().copied()));
        let noises = [dark, white].map(|frames| {
            let deviations = frames.deviations();
            let usual = among_neighbours(&deviations);
            Zip::from(&deviations)
                .and(&usual)
                .map_collect(|own, &usual| if usual > 0.0 { own / usual } else { 1.0 })
        });
        let scores =
            Zip::from(&noises[0]).and(&noises[1]).map_collect(|dark, white| dark.max(*white));

        let defect = |at @ (band, _): (usize, usize)| {
            let share = response[at] / usual_response[at];
            let usual = usual_response[at];
            let is_bright = excess[at] > (MOST_DARK * usual).max(threshold * usual_excess[band]);
            match () {
                () if usual <= 0.0 => None,
                () if share < DEAD && is_bright => Some(Defect::Stuck),
                () if share < DEAD => Some(Defect::Dead),
                () if is_bright || (share - 1.0).abs() > OFF => Some(Defect::Hot),
                () => (scores[at] > threshold).then_some(Defect::Noisy),
            }
        };
        let defects = Array2::from_shape_fn(response.dim(), defect);
        let gains = Zip::from(&response).and(&usual_response).and(&defects).map_collect(
            |&own, &usual, defect| {
                Some(if defect.is_some() { usual } else { own })
                    .filter(|&it| it > 0.0)
                    .map_or(1.0, f64::recip)
            },
        );
        let field = FlatField {
            offsets: (-&gains * darkness).mapv(|it| it as f32),
            gains: gains.mapv(|it| it as f32),
        };
        let findings = DetectorState {
            judged_columns: defects.ncols(),
            unjudged_columns: 0,
            scores: scores.mapv(|it| it as f32),
            defects,
        };
        Ok((findings, field))
    }

    /// Zero where nothing was measured.
    fn means(&self) -> Array2<f64> {
        &self.sums / self.counts.mapv(|count| count.max(1.0))
    }

    fn deviations(&self) -> Array2<f64> {
        (&self.squares / self.counts.mapv(|count| count.max(1.0)) - self.means().pow2())
            .mapv(|it| it.max(0.0).sqrt())
    }
}

fn among_neighbours(values: &Array2<f64>) -> Array2<f64> {
    running_median(values.t(), REACH).reversed_axes()
}
