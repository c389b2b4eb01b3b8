//! Draws what the strips collected.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ndarray::Array2;

use super::changes::Changes;
use super::choose::ThinnedRegion;
use super::collect::PicturePixel;
use super::picture::{Contrast, Stretch, colour_png, encode_png};
use super::{QuickLooks, Selection, StripQuickLook, View};
use crate::cube::{Error, Result};

/// Puts the strips' parts together, which must come in order.
pub fn assemble(selection: &Selection, strips: &[StripQuickLook]) -> Result<QuickLooks> {
    let pictures = selection.scopes.iter().enumerate().map(|(index, scope)| {
        let mut cells = Array2::<PicturePixel>::default(scope.dim());
        for rows in strips.iter().map(|strip| &strip.rows[index]) {
            for ((row, column), part) in rows.cells.indexed_iter() {
                let cell = &mut cells[[rows.first + row, column]];
                let either = |a: [Option<f32>; 4], b: [Option<f32>; 4]| {
                    std::array::from_fn(|band| a[band].or(b[band]))
                };
                *cell = PicturePixel {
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
    // The same stretches for all views keep them alike.
    let after = pictures.iter().flat_map(|(_, cells)| cells).map(|cell| cell.after);
    let colours =
        Stretch::of_colours(after.clone().map(|[red, green, blue, _]| [red, green, blue]));
    let stretches =
        [colours, [Stretch::of(after.filter_map(|values| values[3]), Contrast::QUICK_LOOK); 3]];
    let mut views = pictures.iter().map(|(scope, cells)| view(scope, cells, stretches));
    let [red, green, blue, worst_band] = selection.bands;
    Ok(QuickLooks {
        colour_bands: [red, green, blue],
        worst_band,
        changes: selection.shows_changes.then(|| Changes::of(&pictures[0].1)).transpose()?,
        overview: views.next().transpose()?.unwrap_or_default(),
        close_ups: views.collect::<Result<_>>()?,
        spectra: strips.iter().flat_map(|strip| strip.spectra.clone()).collect(),
    })
}

fn view(
    scope: &ThinnedRegion,
    cells: &Array2<PicturePixel>,
    [colours, worst]: [[Stretch; 3]; 2],
) -> Result<View> {
    let colour = |bands: [usize; 3], stretch, values: fn(&PicturePixel) -> [Option<f32>; 4]| {
        let shown = cells.map(|cell| bands.map(|band| values(cell)[band]));
        Ok::<_, Error>(STANDARD.encode(colour_png(&shown, stretch)?))
    };
    let grey = |level: &dyn Fn(&PicturePixel) -> u8| {
        Ok::<_, Error>(STANDARD.encode(encode_png(
            cells.dim(),
            png::ColorType::Grayscale,
            cells.iter().map(level).collect(),
        )?))
    };
    let sigmas = cells.iter().map(|cell| cell.sigma).filter(|&sigma| sigma > 0.0);
    let sigma_max = Stretch::of(sigmas, Contrast::QUICK_LOOK).white;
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
