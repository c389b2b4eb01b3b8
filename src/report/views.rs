//! The record's quick-looks as a page shows them.

use serde::Serialize;

use super::Picture;
use crate::cube::Result;
use crate::job::View;

/// A line is laid flat once it is this many times as long as wide,
const FLAT_ASPECT: f64 = 1.3;
/// and is cut into as many rows as keep the whole about this many times as wide as high.
const PAGE_ASPECT: f64 = 2.0;

/// The colour and the meaning of each flag. Lightness tells them apart as well as hue.
pub const FLAGS: [([u8; 3], &str); 5] = [
    ([236, 239, 243], "measured"),
    ([86, 180, 233], "filled from other bands"),
    ([213, 94, 0], "filled from neighbours"),
    ([20, 20, 20], "damaged and left"),
    ([176, 182, 190], "outside the swath"),
];

/// Colours at even steps from no uncertainty to the most.
pub const SIGMA_RAMP: [[u8; 3]; 4] = [[236, 239, 243], [250, 190, 90], [200, 60, 70], [50, 10, 80]];

/// The colours of the most that was added, and of the most that was taken away.
pub const REMOVED_ENDS: [[u8; 3]; 2] = [[33, 102, 172], [178, 24, 43]];

/// The pictures of a view, each as the `src` of an image.
#[derive(Serialize)]
pub struct Shown {
    first_line: usize,
    first_sample: usize,
    step: usize,
    /// How many rows the track is cut into; none if it runs down the page.
    rows: Option<usize>,
    /// Width over height.
    aspect: f64,
    colour: [String; 2],
    band: [String; 2],
    flags: String,
    sigma: String,
    sigma_max: f32,
}

impl Shown {
    /// None for a view without pixels.
    pub fn of(view: &View, may_lay_flat: bool) -> Result<Option<Self>> {
        if view.width == 0 || view.height == 0 {
            return Ok(None);
        }
        let rows = rows(view).filter(|_| may_lay_flat);
        let picture = |png: &str, colour| coloured(png, colour, rows);
        let plain = |png| picture(png, |colour| colour)?.data_uri();
        let flags = picture(&view.flags, |[flag, ..]| FLAGS[usize::from(flag).min(4)].0)?;
        Ok(Some(Self {
            first_line: view.first_line,
            first_sample: view.first_sample,
            step: view.step,
            rows,
            aspect: flags.0.ncols() as f64 / flags.0.nrows() as f64,
            colour: [plain(&view.colour_before)?, plain(&view.colour_after)?],
            band: [plain(&view.band_before)?, plain(&view.band_after)?],
            flags: flags.data_uri()?,
            sigma: picture(&view.sigma, |[level, ..]| ramp(level))?.data_uri()?,
            sigma_max: view.sigma_max,
        }))
    }
}

/// The picture of what was removed, laid out as the `overview` is: blue where the job raised the
/// samples, and red where it lowered them.
pub fn removed_picture(overview: &View, png: &str) -> Result<String> {
    let colour = |[level, ..]: [u8; 3]| {
        let end = REMOVED_ENDS[usize::from(level > 128)];
        let share = f32::from(level.abs_diff(128)) / 128.0;
        end.map(|end| (255.0 - share * f32::from(255 - end)) as u8)
    };
    coloured(png, colour, rows(overview))?.data_uri()
}

/// How many rows a long line is cut into.
fn rows(view: &View) -> Option<usize> {
    let length = view.height as f64 / view.width.max(1) as f64;
    (length > FLAT_ASPECT).then(|| (length / PAGE_ASPECT).sqrt().max(1.0) as usize)
}

fn coloured(png: &str, colour: fn([u8; 3]) -> [u8; 3], rows: Option<usize>) -> Result<Picture> {
    let picture = Picture(Picture::decode(png)?.0.mapv(colour));
    Ok(rows.map(|rows| picture.laid_flat(rows)).unwrap_or(picture))
}

fn ramp(level: u8) -> [u8; 3] {
    let place = f32::from(level) / 255.0 * (SIGMA_RAMP.len() - 1) as f32;
    let low = SIGMA_RAMP[place as usize];
    let high = SIGMA_RAMP[place.ceil() as usize];
    std::array::from_fn(|channel| {
        let low = f32::from(low[channel]);
        let high = f32::from(high[channel]);
        (low + (high - low) * place.fract()).round() as u8
    })
}
