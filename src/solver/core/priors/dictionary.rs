//! Online dictionary learning (Mairal, Bach, Ponce and Sapiro, 2009), of a dictionary for each tile.

use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use tch::{Kind, Tensor};

use super::denoiser::{Denoiser, SoftThreshold};
use super::thresholding::principal_spectra;
use crate::solver::core::nn::tensors::{first_channels, upload};
use crate::solver::settings::paper::DictionarySettings;

/// A batch that lies a share `s` into the learning ends with a weight of `s` to this power.
const FORGETTING: i32 = 8;
/// Keeps a division by the use or the length of an atom finite.
const TINY: f64 = 1e-12;

pub struct TileDictionary {
    /// `[tile, value, atom]`: unit columns, and then zeros for a tile with fewer atoms than another.
    pub atoms: Tensor,
    /// Each tile's step size that keeps a gradient step on its codes non-expansive.
    pub step: Tensor,
}

/// What one tile's dictionary is learned from.
pub struct Lesson {
    pub atoms: i64,
    /// How many of them start as principal directions. The others start as patches.
    pub principal: i64,
    /// The patches that may be drawn.
    pub patches: Vec<i64>,
    pub rng: ChaCha8Rng,
}

impl TileDictionary {
    fn new(atoms: Tensor) -> Self {
        let narrow =
            if atoms.size()[1] < atoms.size()[2] { &atoms } else { &atoms.transpose(1, 2) };
        let largest = narrow.bmm(&narrow.transpose(1, 2)).linalg_eigvalsh("L").amax(1, false);
        Self { step: largest.clamp_min(1.0).reciprocal().view([-1, 1, 1]), atoms }
    }

    /// Learns from the columns of each tile's `patches`.
    pub fn learn(
        patches: &Tensor,
        mut lessons: Vec<Lesson>,
        settings: &DictionarySettings,
    ) -> Self {
        let tiles = patches.size()[0];
        let length = patches.size()[1];
        let device = patches.device();
        let counts: Vec<i64> = lessons.iter().map(|lesson| lesson.atoms).collect();
        let principal: Vec<i64> =
            lessons.iter().map(|it| it.principal.min(it.atoms).min(length)).collect();
        let most = counts.iter().copied().max().unwrap_or(0);
        let size = settings.batch_size as i64;
        let mut picks = Vec::new();
        for (Lesson { atoms, patches, rng, .. }, &principal) in lessons.iter_mut().zip(&principal) {
            let is_drawn = |at: i64| at >= most || (principal..*atoms).contains(&at);
            let pick =
                |at| if is_drawn(at) { patches.choose(rng).copied().unwrap_or(0) } else { 0 };
            picks.extend((0..most + size * settings.batches as i64).map(pick));
        }
        let picks = upload(&picks, device).view([tiles, 1, -1]);
        let drawn =
            |first: i64, count: i64| patches.take_along_dim(&picks.narrow(2, first, count), 2);

        let first = |counts: &[i64]| first_channels(counts, most, device).view([tiles, 1, most]);
        let directions = principal_spectra(patches).1.constant_pad_nd([0, most - length]);
        let start =
            directions.where_self(&first(&principal).gt(0), &drawn(0, most)) * first(&counts);
        let mut atoms = unit_columns(&start).to_kind(Kind::Double);

        let mut code_products = Tensor::zeros([tiles, most, most], (Kind::Double, device));
        let mut patch_products = atoms.zeros_like();
        for seen in 0..settings.batches {
            let batch = drawn(most + seen as i64 * size, size);
            let codes = Self::new(atoms.to_kind(Kind::Float)).lasso(&batch, settings);
            let batch = batch.to_kind(Kind::Double);
            let codes = codes.to_kind(Kind::Double);
            // Early codes came from poor atoms, so they are forgotten faster than by plain averaging.
            let memory = (seen as f64 / (seen + 1) as f64).powi(FORGETTING);
            code_products = code_products * memory + codes.bmm(&codes.transpose(1, 2));
            patch_products = patch_products * memory + batch.bmm(&codes.transpose(1, 2));
            update_atoms(&mut atoms, &code_products, &patch_products);
        }
        Self::new(atoms.to_kind(Kind::Float))
    }

    /// `(I − ∇f)(codes)` for `f = ‖patches − atoms · codes‖² / 2`, scaled by the step size.
    pub fn descend(&self, codes: &Tensor, patches: &Tensor) -> Tensor {
        codes + self.atoms.transpose(1, 2).bmm(&(patches - self.atoms.bmm(codes))) * &self.step
    }

    /// Sparse codes by FISTA.
    pub fn lasso(&self, patches: &Tensor, settings: &DictionarySettings) -> Tensor {
        let size = [patches.size()[0], self.atoms.size()[2], patches.size()[2]];
        let mut codes = Tensor::zeros(size, (Kind::Float, patches.device()));
        let mut ahead = codes.shallow_clone();
        let threshold = &self.step * settings.lasso_weight;
        for done in 0..settings.lasso_steps {
            let next = SoftThreshold.denoise(&self.descend(&ahead, patches), &threshold);
            ahead = next.lerp(&codes, -(done as f64) / (done + 3) as f64);
            codes = next;
        }
        codes
    }
}

/// One pass of block coordinate descent. An atom that no code uses stays as it is.
fn update_atoms(atoms: &mut Tensor, code_products: &Tensor, patch_products: &Tensor) {
    for index in 0..atoms.size()[2] {
        let mut atom = atoms.narrow(2, index, 1);
        let shared = code_products.narrow(2, index, 1);
        let unexplained = patch_products.narrow(2, index, 1) - atoms.bmm(&shared);
        atom.copy_(&unit_columns(&(&atom + unexplained / (shared.narrow(1, index, 1) + TINY))));
    }
}

fn unit_columns(columns: &Tensor) -> Tensor {
    columns / columns.norm_scalaropt_dim(2, 1, true).clamp_min(TINY)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::stream;
    use crate::solver::core::nn::tensors::normal;
    use crate::solver::settings::paper::PaperSettings;

    #[test]
    fn a_planted_overcomplete_dictionary_is_recovered_beside_a_smaller_one() {
        let mut rng = stream(0, "test", 0);
        let mut gaussian = |size: [i64; 2]| normal(&mut rng, &size, tch::Device::Cpu).unsqueeze(0);
        let planted = unit_columns(&gaussian([16, 20]));
        let codes = gaussian([20, 4000]) * gaussian([20, 4000]).gt(1.28);
        let patches = planted.bmm(&codes) + gaussian([16, 4000]) * 0.01;
        let defaults = PaperSettings::compiled_in().dictionary;
        let settings = DictionarySettings { batches: 200, lasso_weight: 0.2, ..defaults };
        let lesson =
            |atoms| Lesson { atoms, principal: 2, patches: (0..4000).collect(), rng: rng.clone() };
        let learned = TileDictionary::learn(
            &patches.repeat([2, 1, 1]),
            vec![lesson(5), lesson(20)],
            &settings,
        );
        let cosines = planted.get(0).tr().mm(&learned.atoms.get(1)).abs().amax(1, false);
        assert!(cosines.min().double_value(&[]) > 0.99, "{cosines}");
        assert_eq!(learned.atoms.get(0).narrow(1, 5, 15).abs().max().double_value(&[]), 0.0);
    }
}
