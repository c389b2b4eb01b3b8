//! The paper's sparse step: PnP-ISTA over a dictionary learned from the damaged tile.

use rand_chacha::ChaCha8Rng;
use tch::Tensor;

use super::denoiser::Denoiser;
use super::denoisers;
use super::dictionary::{Lesson, TileDictionary};
use super::patches::Patches;
use crate::solver::core::admm::SparseStep;
use crate::solver::core::nn::tensors::by_tile;
use crate::solver::settings::paper::{LoopSettings, PaperSettings};

pub struct PnpIsta {
    patches: Patches,
    dictionary: TileDictionary,
    denoiser: Box<dyn Denoiser>,
    /// `α`, a column for each patch. Each iteration of the loop goes on from the last one's.
    codes: Tensor,
    weight: f64,
    steps: usize,
}

/// What sets one tile's dictionary apart.
pub struct Learner {
    /// The tile's own lines and samples.
    pub size: [i64; 2],
    pub rank: i64,
    pub rng: ChaCha8Rng,
}

impl PnpIsta {
    /// Learns from `start`, which has no gaps.
    pub fn new(
        start: &Tensor,
        tiles: impl Iterator<Item = Learner>,
        admm: &LoopSettings,
        settings: &PaperSettings,
    ) -> Self {
        let learning = &settings.dictionary;
        let bands = learning.patch_bands.unwrap_or(i64::MAX);
        let patches = Patches::new(start, [bands, learning.patch_lines, learning.patch_samples]);
        let columns = patches.extract(start);
        let lesson = |Learner { size, rank, rng }| {
            let principal = rank + learning.spare_atoms;
            let atoms = learning.atoms.unwrap_or(principal.min(columns.size()[1]));
            Lesson { atoms, principal, patches: patches.within(size), rng }
        };
        let lessons: Vec<Lesson> = tiles.map(lesson).collect();
        let counts = by_tile(lessons.iter().map(|lesson| lesson.atoms as f64), start.device());
        let dictionary = TileDictionary::learn(&columns, lessons, learning);
        let codes = dictionary.lasso(&columns, learning);
        let share = counts / codes.size()[1] as f64;
        let denoiser =
            denoisers::build(admm.denoiser, settings, &as_images(&codes, &patches), &share);
        let weight = admm.sparsity_weight;
        let steps = admm.ista_steps;
        Self { patches, dictionary, denoiser, codes, weight, steps }
    }
}

/// What the denoiser sees: for each atom and run of bands, its codes laid out as the patches lie.
fn as_images(codes: &Tensor, patches: &Patches) -> Tensor {
    codes.reshape([codes.size()[0], -1, patches.grid[1], patches.grid[2]])
}

impl SparseStep for PnpIsta {
    fn patch_count(&self) -> Tensor {
        self.patches.count.shallow_clone()
    }

    fn approximate(&mut self, target: &Tensor, penalty: f64) -> Tensor {
        let columns = self.patches.extract(target);
        let strength = self.dictionary.step.unsqueeze(3) * (self.weight / penalty);
        for _ in 0..self.steps {
            let descended = self.dictionary.descend(&self.codes, &columns);
            let denoised = self.denoiser.denoise(&as_images(&descended, &self.patches), &strength);
            self.codes = denoised.reshape_as(&descended);
        }
        self.patches.average(&self.dictionary.atoms.bmm(&self.codes))
    }
}
