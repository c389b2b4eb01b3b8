//! A tile in the form that every method here works on, and the way back to the cube's units.

use ndarray::{Array3, Axis, Ix3};
use tch::{Device, Kind, Tensor};

use super::Scene;
use super::settings::PrintedSettings;
use super::subspace::Subspace;
use crate::cube::Tile;
use crate::solver::nn::tensors::{to_array, to_tensor};

/// The good bands, indexed `[band, line, sample]`, less the scene's mean and in standard
/// deviations of the noise. So one set of constants serves any range of data.
pub struct Problem {
    /// Zero where missing.
    pub y: Tensor,
    /// One where measured, zero where missing.
    pub mask: Tensor,
    pub subspace: Subspace,
    /// Every sample as [`Subspace::plain_fill`] gives it.
    pub plain: Tensor,
    /// `y` where measured, and `plain` elsewhere.
    pub start: Tensor,
    /// The tile's band for each of these.
    pub bands: Vec<usize>,
    mean: Tensor,
    noise: Tensor,
}

impl Problem {
    /// `None` if nothing in a good band was measured.
    pub fn new(
        tile: &Tile,
        scene: &Scene,
        settings: &PrintedSettings,
        device: Device,
    ) -> Option<Self> {
        let bands = scene.good_bands();
        let known = tile.missing.to_array().select(Axis(1), &bands).mapv(|gone| f32::from(!gone));
        if known.iter().all(|&known| known == 0.0) {
            return None;
        }
        let by_band = |cube: Array3<f32>| to_tensor(&cube.permuted_axes([1, 0, 2]), device);
        let [mean, noise] = [scene.mean, scene.noise]
            .map(|values| Tensor::from_slice(values).view([-1, 1, 1]).to(device));
        let mask = by_band(known);
        let y = ((by_band(tile.values.select(Axis(1), &bands)) - &mean) / &noise)
            .masked_fill(&mask.eq(0), 0.0);
        let subspace = Subspace::of(&y, &mask, settings);
        let plain = subspace.plain_fill(&y, &mask);
        let start = y.where_self(&mask.to_kind(Kind::Bool), &plain);
        Some(Self { y, mask, subspace, plain, start, bands, mean, noise })
    }

    /// The gradient of `‖mask · (x − y)‖² / 2`.
    pub fn misfit(&self, x: &Tensor) -> Tensor {
        (x - &self.y) * &self.mask
    }

    /// An estimate in the cube's units, indexed `[line, band, sample]`.
    pub fn values(&self, x: &Tensor) -> Array3<f32> {
        self.differences(&(x + &self.mean / &self.noise))
    }

    /// The same for a difference of estimates.
    pub fn differences(&self, difference: &Tensor) -> Array3<f32> {
        to_array::<Ix3>(&(difference * &self.noise).transpose(0, 1))
    }
}
