//! Chooses the bands, regions and pixels that a report shows.

use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use crate::cube::{Metadata, PixelKind, PixelMap, Region, Shape};
use crate::job::source::good_bands;

/// The most lines and samples that the picture of the whole line has.
const OVERVIEW: (usize, usize) = (1536, 400);
const CLOSE_UP_SIDE: usize = 56;
const CLOSE_UPS: usize = 3;

/// What to look at.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Selection {
    /// Red, green, blue, and the band with the most damage.
    pub bands: [usize; 4],
    /// The whole line, then the close-ups.
    pub scopes: Vec<ThinnedRegion>,
    /// Lines and samples of the pixels whose spectra are kept.
    pub pixels: Vec<(usize, usize)>,
    /// Whether the job changes measured samples.
    pub shows_changes: bool,
}

/// A region, seen at every `step`th line and sample.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ThinnedRegion {
    pub region: Region,
    pub step: usize,
}

impl ThinnedRegion {
    pub fn overview(shape: Shape) -> Self {
        let step = shape.lines.div_ceil(OVERVIEW.0).max(shape.samples.div_ceil(OVERVIEW.1));
        Self { region: shape.region(), step }
    }

    /// The picture's height and width.
    pub fn dim(&self) -> (usize, usize) {
        let (lines, samples) = self.region.dim();
        (lines.div_ceil(self.step), samples.div_ceil(self.step))
    }
}

/// The good bands nearest to red, green and blue, or else three spread over the spectrum.
pub fn colour_bands(metadata: &Metadata) -> [usize; 3] {
    let good = good_bands(metadata);
    let visible = metadata
        .nanometres()
        .filter(|centres| centres.len() == metadata.shape.bands)
        .and_then(|centres| {
            let nearest = |colour: f64| {
                let distance = |band: &usize| (centres[*band] - colour).abs();
                good.iter()
                    .copied()
                    .min_by(|a, b| distance(a).total_cmp(&distance(b)))
                    .filter(|band| distance(band) < 60.0)
            };
            Some([nearest(640.0)?, nearest(550.0)?, nearest(460.0)?])
        });
    visible.unwrap_or([3, 2, 1].map(|quarter| good[good.len() * quarter / 4]))
}

impl Selection {
    /// `partial` counts, by band and sample, the missing samples in measured pixels of some
    /// frames, and `worst_pixel` is the one of those pixels that lacks the most bands.
    /// Where measured samples will change, `changed` gives the band that seems to need it most.
    pub fn choose(
        metadata: &Metadata,
        pixels: &PixelMap,
        partial: &Array2<u32>,
        worst_pixel: Option<(usize, usize)>,
        changed: Option<Option<usize>>,
    ) -> Self {
        let [red, green, blue] = colour_bands(metadata);
        let by_band = partial.sum_axis(Axis(1));
        let worst =
            (good_bands(metadata).into_iter()).max_by_key(|&band| (by_band[band], band == green));
        let mut centres = largest_gaps(pixels);
        centres.truncate(CLOSE_UPS - usize::from(worst_pixel.is_some()));
        centres.extend(worst_pixel);
        if changed.is_some() {
            let lacking = CLOSE_UPS - centres.len();
            centres.extend(ordinary_pixels(pixels).take(lacking));
        }

        let shape = metadata.shape;
        let around = |centre: usize, length: usize| {
            let first =
                centre.saturating_sub(CLOSE_UP_SIDE / 2).min(length.saturating_sub(CLOSE_UP_SIDE));
            first..(first + CLOSE_UP_SIDE).min(length)
        };
        let close_up = |&(line, sample): &(usize, usize)| ThinnedRegion {
            region: Region {
                lines: around(line, shape.lines),
                samples: around(sample, shape.samples),
            },
            step: 1,
        };
        let mut scopes = vec![ThinnedRegion::overview(shape)];
        for scope in centres.iter().map(close_up) {
            if !scopes[1..].contains(&scope) {
                scopes.push(scope);
            }
        }
        let bands = [red, green, blue, changed.flatten().or(worst).unwrap_or(green)];
        Self { bands, scopes, pixels: centres, shows_changes: changed.is_some() }
    }
}

/// Measured pixels along the image's diagonal, the middle one first.
fn ordinary_pixels(pixels: &PixelMap) -> impl Iterator<Item = (usize, usize)> {
    let (lines, samples) = pixels.dim();
    let places = [4, 2, 6, 3, 5, 1, 7].map(|eighth| (lines * eighth / 8, samples * eighth / 8));
    places.into_iter().filter(|&(line, sample)| pixels.get(line, sample) == PixelKind::Measured)
}

/// A gap pixel near the middle of each of the squares that hold the most, the fullest first.
fn largest_gaps(pixels: &PixelMap) -> Vec<(usize, usize)> {
    let (lines, samples) = pixels.dim();
    let off_centre = |(line, sample): (usize, usize)| {
        [line, sample]
            .map(|at| (at % CLOSE_UP_SIDE).abs_diff(CLOSE_UP_SIDE / 2))
            .iter()
            .sum::<usize>()
    };
    let grid = (lines.div_ceil(CLOSE_UP_SIDE), samples.div_ceil(CLOSE_UP_SIDE));
    let mut squares = Array2::from_elem(grid, (0usize, (0, 0)));
    for pixel in ndarray::indices((lines, samples))
        .into_iter()
        .filter(|&(y, x)| pixels.get(y, x) == PixelKind::Gap)
    {
        let (count, centre) = &mut squares[[pixel.0 / CLOSE_UP_SIDE, pixel.1 / CLOSE_UP_SIDE]];
        if *count == 0 || off_centre(pixel) < off_centre(*centre) {
            *centre = pixel;
        }
        *count += 1;
    }
    let mut squares: Vec<_> = squares.into_iter().filter(|(count, _)| *count > 0).collect();
    squares.sort_by_key(|(count, _)| std::cmp::Reverse(*count));
    squares.into_iter().take(CLOSE_UPS).map(|(_, centre)| centre).collect()
}
