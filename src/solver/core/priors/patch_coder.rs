//! The sparse step of `fast` and `deep`: overlapping patches, coded over the scene's dictionary.
//!
//! The atoms are orthonormal, so one shrinkage codes a patch exactly where an overcomplete
//! dictionary would need many rounds.

use tch::{Kind, Tensor};

use crate::solver::core::admm::SparseStep;
use crate::solver::core::nn::tensors::{
    from_pixel_rows, pixel_rows, sum_over, upload, values_at_once,
};

pub const RADIUS: i32 = 2;
pub const SIDE: usize = 2 * RADIUS as usize + 1;
pub const AREA: usize = SIDE * SIDE;

/// The pixels of one patch, numbered within its tile's image.
pub type PatchPixels = [i32; AREA];

/// Codes chosen patches of each tile.
pub struct PatchCoder {
    /// All but the flat one, which is always kept.
    atoms: Tensor,
    /// The pixels of some patches, flattened from `[pixel of the patch, patch]`.
    chunks: Vec<Tensor>,
    /// How many patches cover each pixel.
    count: Tensor,
    /// How many would, far from any edge.
    full_count: f64,
}

/// What share of each code to keep. This is the paper's plug-in denoiser.
pub enum Shrinkage {
    /// All above this size, and nothing below.
    Threshold(f64),
    /// Wiener's share under unit noise, taking these images' codes for the true ones.
    Wiener(Tensor),
    /// Wiener's share where no noise level is known: an atom's energy in all channels, against
    /// this multiple of the mean over its patch's atoms.
    Relative(f64),
}

impl PatchCoder {
    /// For images of the shape of `like`. `atoms` are `[atom, pixel]`, and the first is flat.
    /// The patches lie round one pixel in `spacing`, and weigh as much as all would.
    pub fn new<'a>(
        atoms: &Tensor,
        tiles: impl Iterator<Item = &'a [PatchPixels]>,
        spacing: usize,
        like: &Tensor,
    ) -> Self {
        let size = like.size();
        let device = like.device();
        let area = (size[2] * size[3]) as i32;
        let mut pixels = Vec::new();
        for (patches, tile) in tiles.zip(0..) {
            pixels.extend(patches.as_flattened().iter().map(|pixel| tile * area + pixel));
        }
        let mut count = vec![0f32; (size[0] * size[2] * size[3]) as usize];
        pixels.iter().for_each(|&pixel| count[pixel as usize] += 1.0);
        let at_once = values_at_once(device).div_ceil(AREA * size[1] as usize);
        let patches = upload(&pixels, device).view([(pixels.len() / AREA) as i64, AREA as i64]);
        let by_place = |patches: &Tensor| patches.tr().reshape(-1).to_kind(Kind::Int64);
        Self {
            atoms: atoms.view([AREA as i64; 2]).narrow(0, 1, AREA as i64 - 1),
            chunks: patches
                .split(at_once as i64, 0)
                .iter()
                .filter(|it| it.numel() > 0)
                .map(by_place)
                .collect(),
            count: upload(&count, device).view([size[0], 1, size[2], size[3]]),
            full_count: AREA as f64 / spacing as f64,
        }
    }

    /// The mean of the shrunken patches at each pixel. A pixel under no patch keeps its value.
    pub fn shrink(&self, images: &Tensor, shrinkage: &Shrinkage) -> Tensor {
        let rows = pixel_rows(images).contiguous();
        let channels = images.size()[1];
        let pilot = match shrinkage {
            Shrinkage::Wiener(pilot) => pixel_rows(pilot).contiguous(),
            _ => rows.shallow_clone(),
        };
        let mut removed = rows.zeros_like();
        for pixels in &self.chunks {
            let code = |rows: &Tensor| {
                self.atoms.mm(&rows.index_select(0, pixels).view([AREA as i64, -1]))
            };
            let codes = code(&rows);
            let dropped = match shrinkage {
                Shrinkage::Threshold(size) => codes.masked_fill(&codes.abs().gt(*size), 0.0),
                Shrinkage::Wiener(_) => codes / (code(&pilot).square_() + 1.0),
                Shrinkage::Relative(multiple) => {
                    let codes = codes.view([AREA as i64 - 1, -1, channels]);
                    let energy = sum_over(&codes.square(), &[2]);
                    let floor = energy.mean_dim(0, true, Kind::Float) * *multiple + 1e-20;
                    (codes * (&floor / (energy + &floor))).flatten(1, 2)
                }
            };
            _ = removed.index_add_(0, pixels, &self.atoms.tr().mm(&dropped).view([-1, channels]));
        }
        images - from_pixel_rows(&removed, &images.size()[2..]) / self.count.clamp_min(1.0)
    }
}

/// A coder with its shrinkage.
pub struct Sparse<'a>(pub &'a PatchCoder, pub Shrinkage);

impl SparseStep for Sparse<'_> {
    fn patch_count(&self) -> Tensor {
        &self.0.count / self.0.full_count
    }

    fn approximate(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        self.0.shrink(target, &self.1)
    }
}
