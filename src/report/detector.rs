//! A picture of the detector: a row for each band and a column for each sample.

use ndarray::Zip;

use super::Picture;
use crate::solver::{Defect, DetectorState};

/// A small detector is enlarged to about this many pixels, so that one element can be seen.
const SIDE: usize = 1200;
/// Sound elements darken from white, for the usual error, to mid-grey at this multiple of it.
const DARKEST_SCORE: f32 = 6.0;

/// Dead elements are black, stuck ones blue, hot ones red and noisy ones green. Those that could
/// not be scored are pale yellow.
pub fn detector_picture(findings: &DetectorState) -> Picture {
    let colours = Zip::from(&findings.defects).and(&findings.scores).map_collect(
        |defect, score| match defect {
            Some(Defect::Dead) => [0, 0, 0],
            Some(Defect::Stuck) => [0, 114, 178],
            Some(Defect::Hot) => [213, 60, 0],
            Some(Defect::Noisy) => [0, 178, 115],
            None if score.is_nan() => [250, 240, 200],
            None => [(255.0 - 110.0 * (score / DARKEST_SCORE).min(1.0)) as u8; 3],
        },
    );
    let longest = colours.nrows().max(colours.ncols()).max(1);
    Picture(colours).enlarged((SIDE / longest).max(1))
}
