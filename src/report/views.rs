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
        let length = view.height as f64 / view.width as f64;
        let rows = (may_lay_flat && length > FLAT_ASPECT)
            .then(|| (length / PAGE_ASPECT).sqrt().max(1.0) as usize);
        let picture = |png: &str, colour: fn([u8; 3]) -> [u8; 3]| {
            let picture = Picture(Picture::decode(png)?.0.mapv(colour));
            Result::<_>::Ok(rows.map(|rows| picture.laid_flat(rows)).unwrap_or(picture))
        };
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

fn ramp(level: u8) -> [u8; 3] {
    let place = f32::from(level) / 255.0 * (SIGMA_RAMP.len() - 1) as f32;
    let (low, high) = (SIGMA_RAMP[place as usize], SIGMA_RAMP[place.ceil() as usize]);
    std::array::from_fn(|channel| {
        let (low, high) = (f32::from(low[channel]), f32::from(high[channel]));
        (low + (high - low) * place.fract()).round() as u8
    })
}
