//! RGB pictures of cubes, and their PNG files.

use base64::prelude::{BASE64_STANDARD, Engine};
use ndarray::{Array2, ArrayView3, Axis, s};

use crate::cube::{Error, Result};

/// What a sample that is not finite looks like.
const MISSING: [u8; 3] = [255, 0, 255];
const WHITE: [u8; 3] = [255; 3];

/// The bands nearest to red, green and blue. Without wavelengths, three spread over the cube.
pub fn colour_bands(nanometres: Option<&[f64]>, bands: usize) -> [usize; 3] {
    let nearest = |centres: &[f64], to: f64| {
        (0..bands).min_by(|&a, &b| (centres[a] - to).abs().total_cmp(&(centres[b] - to).abs()))
    };
    match nanometres {
        Some(centres) => [640.0, 550.0, 465.0].map(|to| nearest(centres, to).unwrap_or(0)),
        None => [3, 2, 1].map(|quarter| bands * quarter / 4),
    }
}

/// Which bands a picture shows and how bright, so that several pictures can be compared.
#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    bands: [usize; 3],
    black: f32,
    white: f32,
}

impl Stretch {
    /// Fits all but the extremes of three bands of a cube. One band thrice gives grey.
    pub fn of(cube: ArrayView3<f32>, bands: [usize; 3]) -> Self {
        let mut values: Vec<f32> =
            cube.select(Axis(1), &bands).into_iter().filter(|value| value.is_finite()).collect();
        values.sort_by(f32::total_cmp);
        let rank = |share: f64| values.get((share * values.len() as f64) as usize).copied();
        Self { bands, black: rank(0.002).unwrap_or(0.0), white: rank(0.998).unwrap_or(1.0) }
    }

    /// A row for each line. Pixels that are not finite in a shown band are magenta.
    pub fn picture(&self, cube: ArrayView3<f32>) -> Picture {
        // The eye needs more of the dark levels than of the bright.
        let level = |value: f32| ((value - self.black) / (self.white - self.black)).powf(0.7);
        Picture(Array2::from_shape_fn((cube.dim().0, cube.dim().2), |(line, sample)| {
            let colour = self.bands.map(|band| cube[[line, band, sample]]);
            match colour.iter().all(|value| value.is_finite()) {
                true => colour.map(|value| (255.0 * level(value)) as u8),
                false => MISSING,
            }
        }))
    }
}

/// Red, green and blue, indexed `[row, column]`.
#[derive(Clone, Debug, PartialEq)]
pub struct Picture(pub Array2<[u8; 3]>);

impl Picture {
    /// Pictures in a row, with `gap` white pixels between them.
    pub fn beside(pictures: &[Self], gap: usize) -> Self {
        let height = pictures.iter().map(|picture| picture.0.nrows()).max().unwrap_or(0);
        let width: usize = pictures.iter().map(|picture| picture.0.ncols() + gap).sum();
        let mut row = Array2::from_elem((height, width.saturating_sub(gap)), WHITE);
        let mut left = 0;
        for Self(picture) in pictures {
            row.slice_mut(s![..picture.nrows(), left..left + picture.ncols()]).assign(picture);
            left += picture.ncols() + gap;
        }
        Self(row)
    }

    /// Each pixel as a square of `factor` pixels.
    pub fn enlarged(&self, factor: usize) -> Self {
        let (height, width) = self.0.dim();
        let size = (height * factor, width * factor);
        Self(Array2::from_shape_fn(size, |(y, x)| self.0[[y / factor, x / factor]]))
    }

    pub fn png(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut encoder =
            png::Encoder::new(&mut bytes, self.0.ncols() as u32, self.0.nrows() as u32);
        encoder.set_color(png::ColorType::Rgb);
        let samples: Vec<u8> = self.0.iter().flatten().copied().collect();
        (encoder.write_header().and_then(|mut writer| writer.write_image_data(&samples)))
            .map_err(|cause| Error::failed(format!("cannot make a picture: {cause}")))?;
        Ok(bytes)
    }

    /// The picture as the `src` of an image in a page.
    pub fn data_uri(&self) -> Result<String> {
        Ok(format!("data:image/png;base64,{}", BASE64_STANDARD.encode(self.png()?)))
    }
}
