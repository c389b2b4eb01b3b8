//! The sparse step: PnP-ISTA over a dictionary learned from the damaged tile.

use rand::Rng;
use tch::Tensor;

use super::denoise::Denoiser;
use super::dictionary::Dictionary;
use super::patches::Patches;
use super::problem::Problem;
use super::settings::{LoopSettings, PrintedSettings};
use crate::solver::admm::SparseStep;

pub struct PnpIsta {
    patches: Patches,
    dictionary: Dictionary,
    denoiser: Box<dyn Denoiser>,
    /// `α`, a column for each patch. Each iteration of the loop goes on from the last one's.
    codes: Tensor,
    weight: f64,
    steps: usize,
}

impl PnpIsta {
    pub fn new(
        problem: &Problem,
        admm: &LoopSettings,
        settings: &PrintedSettings,
        rng: &mut impl Rng,
    ) -> Self {
        let learning = &settings.dictionary;
        let bands = learning.patch_bands.unwrap_or(i64::MAX);
        let patches =
            Patches::new(&problem.start, [bands, learning.patch_lines, learning.patch_samples]);
        let columns = patches.extract(&problem.start);
        let directions = problem.subspace.rank() + learning.spare_atoms;
        let count = learning.atoms.unwrap_or(directions.min(columns.size()[0]));
        let dictionary = Dictionary::learn(&columns, [count, directions], learning, rng);
        let codes = dictionary.lasso(&columns, learning);
        let denoiser = admm.denoiser.build(settings, &as_images(&codes, &patches));
        let (weight, steps) = (admm.sparsity_weight, admm.ista_steps);
        Self { patches, dictionary, denoiser, codes, weight, steps }
    }
}

/// What the denoiser sees: for each atom and run of bands, its codes laid out as the patches lie.
fn as_images(codes: &Tensor, patches: &Patches) -> Tensor {
    codes.view([-1, patches.grid[1], patches.grid[2]])
}

impl SparseStep for PnpIsta {
    fn patch_count(&self) -> Tensor {
        self.patches.count.shallow_clone()
    }

    fn approximate(&mut self, target: &Tensor, penalty: f64) -> Tensor {
        let columns = self.patches.extract(target);
        let strength = self.weight / penalty * self.dictionary.step;
        for _ in 0..self.steps {
            let descended = self.dictionary.descend(&self.codes, &columns);
            let denoised = self.denoiser.denoise(&as_images(&descended, &self.patches), strength);
            self.codes = denoised.reshape_as(&descended);
        }
        self.patches.average(&self.dictionary.atoms.mm(&self.codes))
    }
}
