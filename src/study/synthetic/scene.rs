//! The synthetic line: the ground as an imaging spectrometer would deliver it.

use std::ops::Range;

use ndarray::{Array2, Array3, s};
use rand::Rng;
use rand_distr::StandardNormal;

use super::ground::Ground;
use super::materials::{Material, bell, transmittance};
use super::noise::NoiseField;
use crate::cube::{
    Block, CubeReader, DataType, Interleave, Metadata, Result, Shape, Window, stream,
};
use crate::formats::Input;

const NANOMETRES: Range<f64> = 400.0..2500.0;
/// The sensor's noise where the air is clear, in reflectance.
const NOISE: f64 = 0.0012;
/// No two patches of a material are alike: this many parts of the spectrum vary by themselves,
/// by this share. Without them the scene would have an exact low rank, and flatter any repair.
const VARIATIONS: usize = 12;
const VARIATION: f32 = 0.04;

/// A seeded flight line of float32 reflectance, with the noise of a good sensor.
pub struct Scene {
    metadata: Metadata,
    seed: u64,
    ground: Ground,
    /// Indexed `[band, material]`.
    spectra: Array2<f32>,
    /// Indexed `[band, variation]`.
    variations: Array2<f32>,
    noise: Vec<f32>,
}

impl Scene {
    pub fn new(shape: Shape, seed: u64) -> Self {
        let centre = |index: usize, count: usize| {
            let span = NANOMETRES.end - NANOMETRES.start;
            (10.0 * (NANOMETRES.start + span * (index as f64 + 0.5) / count as f64)).round() / 10.0
        };
        let nm: Vec<f64> = (0..shape.bands).map(|band| centre(band, shape.bands)).collect();
        let spectra = Array2::from_shape_fn((shape.bands, Material::ALL.len()), |(band, index)| {
            Material::ALL[index].reflectance(nm[band]) as f32
        });
        let variations = Array2::from_shape_fn((shape.bands, VARIATIONS), |(band, index)| {
            VARIATION * bell(nm[band], centre(index, VARIATIONS), 130.0) as f32
        });
        let noise = nm.iter().map(|&nm| (NOISE / transmittance(nm).sqrt()) as f32).collect();
        let mut metadata = Metadata::new(shape, DataType::Float32);
        metadata.wavelengths = Some(nm);
        metadata.wavelength_units = Some("Nanometers".into());
        Self {
            metadata,
            seed,
            ground: Ground::new(seed, shape.samples),
            spectra,
            variations,
            noise,
        }
    }

    /// The scene in place of an opened file.
    pub fn into_input(self) -> Input {
        Input { reader: Box::new(self), format: "synthetic", files: Vec::new(), mask: None }
    }

    /// Some whole frames, indexed `[line, band, sample]`.
    pub fn frames(&self, lines: Range<usize>) -> Array3<f32> {
        let mut frames = Array3::zeros(Shape { lines: lines.len(), ..self.metadata.shape }.dim());
        for (line, mut frame) in lines.zip(frames.outer_iter_mut()) {
            frame.assign(&self.frame(line));
        }
        frames
    }

    fn frame(&self, line: usize) -> Array2<f32> {
        let y = line as f64;
        let samples = self.metadata.shape.samples;
        let covers: Vec<_> = (0..samples).map(|x| self.ground.cover(y, x as f64)).collect();
        let shares =
            Array2::from_shape_fn((Material::ALL.len(), samples), |(k, x)| covers[x].0[k] as f32);
        let field = NoiseField::new(self.seed, "variation");
        let strengths = Array2::from_shape_fn((VARIATIONS, samples), |(k, x)| {
            field.smooth(y, (x + 10_000 * k) as f64, 3.0 + 2.0 * k as f64) as f32
        });
        let mut frame = self.spectra.dot(&shares) * (self.variations.dot(&strengths) + 1.0);
        let mut random = stream(self.seed, "scene", line as u64);
        for (mut row, sigma) in frame.outer_iter_mut().zip(&self.noise) {
            row.map_inplace(|value| *value += sigma * random.sample::<f32, _>(StandardNormal));
        }
        frame
    }
}

impl CubeReader for Scene {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        let frames = self.frames(window.lines.clone());
        block.reshape(DataType::Float32, Interleave::Bil, window.shape());
        block.view_mut().assign(&frames.slice(s![
            ..,
            window.bands.clone(),
            window.samples.clone()
        ]));
        Ok(())
    }

    fn granule(&self) -> Shape {
        Shape { lines: 1, ..self.metadata.shape }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: Shape = Shape { lines: 40, samples: 48, bands: 42 };

    #[test]
    fn a_strip_is_the_same_however_it_is_reached_and_differs_by_seed() {
        let whole = Scene::new(SHAPE, 3).frames(0..40);
        let longer = Scene::new(Shape { lines: 1 << 20, ..SHAPE }, 3);
        assert_eq!(longer.frames(17..23), whole.slice(s![17..23, .., ..]));
        assert_ne!(Scene::new(SHAPE, 4).frames(17..23), longer.frames(17..23));
        assert!(whole.iter().all(|value| (-0.05..0.9).contains(value)));
    }

    #[test]
    fn plants_have_a_red_edge_and_water_is_dark_beyond_it() {
        let ndvi = |material: Material| {
            let (red, infrared) = (material.reflectance(665.0), material.reflectance(850.0));
            (infrared - red) / (infrared + red)
        };
        assert!(ndvi(Material::Crop) > 0.8 && ndvi(Material::Water) < 0.0);
        assert!((0.0..0.35).contains(&ndvi(Material::Loam)));
    }
}
