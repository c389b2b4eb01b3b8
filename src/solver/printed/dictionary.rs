//! Online dictionary learning (Mairal, Bach, Ponce and Sapiro, 2009).

use rand::Rng;
use serde::{Deserialize, Serialize};
use tch::{Kind, Tensor};

use super::denoise::{Denoiser, SoftThreshold};
use super::thresholding::principal_spectra;

/// The `[printed.dictionary]` table.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DictionarySettings {
    pub patch_lines: i64,
    pub patch_samples: i64,
    pub patch_bands: Option<i64>,
    pub atoms: Option<i64>,
    pub spare_atoms: i64,
    pub batches: usize,
    pub batch_size: usize,
    pub lasso_weight: f64,
    pub lasso_steps: usize,
}

/// Unit columns, with the step size that keeps a gradient step on their codes non-expansive.
pub struct Dictionary {
    pub atoms: Tensor,
    pub step: f64,
}

impl Dictionary {
    fn new(atoms: Tensor) -> Self {
        let narrow = if atoms.size()[0] < atoms.size()[1] { &atoms } else { &atoms.tr() };
        let largest = narrow.mm(&narrow.tr()).linalg_eigvalsh("L").max().double_value(&[]);
        Self { step: 1.0 / largest.max(1.0), atoms }
    }

    /// Learns `count` atoms from the columns of `patches`. The first `rank` start as the patches'
    /// principal directions, and the others as patches drawn at random.
    pub fn learn(
        patches: &Tensor,
        [count, rank]: [i64; 2],
        settings: &DictionarySettings,
        rng: &mut impl Rng,
    ) -> Self {
        let (length, available) = (patches.size()[0], patches.size()[1]);
        let mut draw = |size: usize| {
            let picks: Vec<i64> = (0..size).map(|_| rng.random_range(0..available)).collect();
            patches.index_select(1, &Tensor::from_slice(&picks).to(patches.device()))
        };
        let principal = principal_spectra(patches).1.narrow(1, 0, rank.min(count).min(length));
        let drawn = draw((count - principal.size()[1]) as usize);
        let mut atoms = unit_columns(&Tensor::cat(&[principal, drawn], 1)).to_kind(Kind::Double);

        let mut code_products = atoms.new_zeros([count, count], (Kind::Double, atoms.device()));
        let mut patch_products = atoms.zeros_like();
        for seen in 0..settings.batches {
            let batch = draw(settings.batch_size);
            let codes = Self::new(atoms.to_kind(Kind::Float)).lasso(&batch, settings);
            let (batch, codes) = (batch.to_kind(Kind::Double), codes.to_kind(Kind::Double));
            // Early codes came from poor atoms, so they are forgotten faster than by plain averaging.
            let memory = (seen as f64 / (seen + 1) as f64).powi(FORGETTING);
            code_products = code_products * memory + codes.mm(&codes.tr());
            patch_products = patch_products * memory + batch.mm(&codes.tr());
            update_atoms(&mut atoms, &code_products, &patch_products);
        }
        Self::new(atoms.to_kind(Kind::Float))
    }

    /// `(I − ∇f)(codes)` for `f = ‖patches − atoms · codes‖² / 2`, scaled by the step size.
    pub fn descend(&self, codes: &Tensor, patches: &Tensor) -> Tensor {
        codes + self.atoms.tr().mm(&(patches - self.atoms.mm(codes))) * self.step
    }

    /// Sparse codes by FISTA.
    pub fn lasso(&self, patches: &Tensor, settings: &DictionarySettings) -> Tensor {
        let size = [self.atoms.size()[1], patches.size()[1]];
        let mut codes = Tensor::zeros(size, (Kind::Float, patches.device()));
        let mut ahead = codes.shallow_clone();
        for done in 0..settings.lasso_steps {
            let threshold = settings.lasso_weight * self.step;
            let next = SoftThreshold.denoise(&self.descend(&ahead, patches), threshold);
            ahead = &next + (&next - &codes) * (done as f64 / (done + 3) as f64);
            codes = next;
        }
        codes
    }
}

/// A batch that lies a share `s` into the learning ends with a weight of `s` to this power.
const FORGETTING: i32 = 8;
/// Keeps a division by the use or the length of an atom finite.
const TINY: f64 = 1e-12;

/// One pass of block coordinate descent. An atom that no code uses stays as it is.
fn update_atoms(atoms: &mut Tensor, code_products: &Tensor, patch_products: &Tensor) {
    for index in 0..atoms.size()[1] {
        let (mut atom, shared) = (atoms.select(1, index), code_products.get(index));
        let unexplained = patch_products.select(1, index) - atoms.mv(&shared);
        atom.copy_(&unit_columns(&(&atom + unexplained / (shared.get(index) + TINY))));
    }
}

fn unit_columns(columns: &Tensor) -> Tensor {
    columns / columns.norm_scalaropt_dim(2, 0, true).clamp_min(TINY)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::stream;
    use crate::solver::nn::tensors::normal;
    use crate::solver::printed::PrintedSettings;

    #[test]
    fn a_planted_overcomplete_dictionary_is_recovered() {
        let mut rng = stream(0, "test", 0);
        let mut gaussian = |size: [i64; 2]| normal(&mut rng, &size, tch::Device::Cpu);
        let planted = unit_columns(&gaussian([16, 20]));
        let codes = gaussian([20, 4000]) * gaussian([20, 4000]).gt(1.28);
        let patches = planted.mm(&codes) + gaussian([16, 4000]) * 0.01;
        let defaults = PrintedSettings::compiled_in().dictionary;
        let settings = DictionarySettings { batches: 200, lasso_weight: 0.2, ..defaults };
        let learned = Dictionary::learn(&patches, [20, 2], &settings, &mut rng);
        let cosines = planted.tr().mm(&learned.atoms).abs().amax(1, false);
        assert!(cosines.min().double_value(&[]) > 0.99, "{cosines}");
    }
}
