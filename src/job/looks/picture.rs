//! Draws what the strips collected.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ndarray::Array2;

use super::choose::Scope;
use super::collect::Cell;
use super::{QuickLooks, Sights, StripLooks, View};
use crate::cube::{Error, Result};

const MISSING: [u8; 3] = [255, 0, 255];

/// Puts the strips' parts together, which must come in order.
pub fn assemble(sights: &Sights, strips: &[StripLooks]) -> Result<QuickLooks> {
    let pictures = sights.scopes.iter().enumerate().map(|(index, scope)| {
        let mut cells = Array2::<Cell>::default(scope.dim());
        for rows in strips.iter().map(|strip| &strip.rows[index]) {
            for ((row, column), part) in rows.cells.indexed_iter() {
                let cell = &mut cells[[rows.first + row, column]];
                let either = |a: [Option<f32>; 4], b: [Option<f32>; 4]| {
                    std::array::from_fn(|band| a[band].or(b[band]))
                };
                *cell = Cell {
                    before: either(cell.before, part.before),
                    after: either(cell.after, part.after),
                    flag: cell.flag.max(part.flag),
                    sigma: cell.sigma.max(part.sigma),
                };
            }
        }
        (scope, cells)
    });
    let pictures: Vec<_> = pictures.collect();
    // One stretch for the three colours keeps them true, and one for all views keeps them alike.
    let of_bands = |bands: std::ops::Range<usize>| {
        let cells = pictures.iter().flat_map(|(_, cells)| cells);
        Stretch::of(cells.flat_map(|cell| &cell.after[bands.clone()]).flatten().copied())
    };
    let stretches = [of_bands(0..3), of_bands(3..4)];
    let mut views = pictures.iter().map(|(scope, cells)| view(scope, cells, stretches));
    let [red, green, blue, worst_band] = sights.bands;
    Ok(QuickLooks {
        colour_bands: [red, green, blue],
        worst_band,
        overview: views.next().transpose()?.unwrap_or_default(),
        close_ups: views.collect::<Result<_>>()?,
        spectra: strips.iter().flat_map(|strip| strip.spectra.clone()).collect(),
    })
}

fn view(scope: &Scope, cells: &Array2<Cell>, [colours, worst]: [Stretch; 2]) -> Result<View> {
    let colour = |bands: [usize; 3], stretch, values: fn(&Cell) -> [Option<f32>; 4]| {
        let shown = cells.map(|cell| bands.map(|band| values(cell)[band]));
        Ok::<_, Error>(STANDARD.encode(colour_png(&shown, stretch)?))
    };
    let grey = |level: &dyn Fn(&Cell) -> u8| {
        Ok::<_, Error>(STANDARD.encode(encode_png(
            cells.dim(),
            png::ColorType::Grayscale,
            cells.iter().map(level).collect(),
        )?))
    };
    let sigma_max =
        Stretch::of(cells.iter().map(|cell| cell.sigma).filter(|&sigma| sigma > 0.0)).high;
    Ok(View {
        first_line: scope.region.lines.start,
        first_sample: scope.region.samples.start,
        step: scope.step,
        height: cells.nrows(),
        width: cells.ncols(),
        colour_before: colour([0, 1, 2], colours, |cell| cell.before)?,
        colour_after: colour([0, 1, 2], colours, |cell| cell.after)?,
        band_before: colour([3; 3], worst, |cell| cell.before)?,
        band_after: colour([3; 3], worst, |cell| cell.after)?,
        flags: grey(&|cell| cell.flag)?,
        sigma: grey(&|cell| (255.0 * cell.sigma / sigma_max).ceil() as u8)?,
        sigma_max,
    })
}

/// The values that are drawn as black and as white.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    low: f32,
    high: f32,
}

impl Stretch {
    /// From the first to the ninety-ninth percentile.
    pub fn of(values: impl Iterator<Item = f32>) -> Self {
        let mut values: Vec<_> = values.collect();
        let count = values.len();
        let mut percentile = |percent: usize| match count {
            0 => 0.0,
            _ => *values.select_nth_unstable_by(count * percent / 100, f32::total_cmp).1,
        };
        Self { low: percentile(1), high: percentile(99) }
    }

    /// The square root lifts dark ground, as a screen's gamma expects.
    fn level(self, value: f32) -> u8 {
        (255.0 * ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0).sqrt()) as u8
    }
}

pub(super) fn colour_png(pixels: &Array2<[Option<f32>; 3]>, stretch: Stretch) -> Result<Vec<u8>> {
    let colour = |pixel: &[Option<f32>; 3]| match *pixel {
        [Some(red), Some(green), Some(blue)] => {
            [red, green, blue].map(|value| stretch.level(value))
        }
        _ => MISSING,
    };
    encode_png(pixels.dim(), png::ColorType::Rgb, pixels.iter().flat_map(colour).collect())
}

/// A PNG of `bytes`, row by row, with eight bits to a channel.
pub fn encode_png(
    (height, width): (usize, usize),
    colour: png::ColorType,
    bytes: Vec<u8>,
) -> Result<Vec<u8>> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width as u32, height as u32);
    encoder.set_color(colour);
    encoder.set_compression(png::Compression::Fast);
    (encoder.write_header().and_then(|mut writer| writer.write_image_data(&bytes)))
        .map_err(|cause| Error::failed(format!("cannot draw a quick-look: {cause}")))?;
    Ok(file)
}
