//! The ADMM loop on coefficient images, set up for gaps alone or for denoising.

use ndarray::{Array2, Axis, Ix2};
use serde::{Deserialize, Serialize};
use tch::{Device, Kind, Tensor};

use crate::cube::{Result, Trace};
use crate::solver::admm::{Admm, LowRankStep, State};
use crate::solver::denoise::network::{Dihedral, UNet};
use crate::solver::gaps::dictionary::{Coder, Dictionary, Shrinkage, Sparse, centres_near};
use crate::solver::gaps::steering::Gaps;
use crate::solver::gaps::stencil::SOURCES;
use crate::solver::model::{Model, Part, required};
use crate::solver::nn::tensors::{to_array, to_indices, to_tensor};
use crate::solver::settings::fast::AdmmSettings;

/// The data term's weight where measurements are to be kept as they are.
const EXACT: f64 = 1e6;
/// In gaps, atoms with less than this multiple of their patch's mean energy are mostly dropped.
const GAP_SHRINKAGE: f64 = 0.3;
/// The codes that a first estimate keeps, in standard deviations of the noise.
const PILOT_THRESHOLD: f64 = 2.7;
/// The loop is cut short of its residuals only where that lowers the error by this share.
const WORTH_CUTTING: f64 = 0.01;

/// How to run the loop.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Schedule {
    /// The sparse step's penalty. The low-rank step's is one less this.
    pub sparse_share: f64,
    pub iterations: usize,
    pub tolerance: f64,
}

impl Schedule {
    /// The share among `shares`, and the limit on iterations, with the least error. `errors` runs
    /// a schedule on some cases, and gives each one's error after each iteration.
    pub fn best(
        shares: &[f64],
        settings: &AdmmSettings,
        tolerance: f64,
        errors: impl Fn(Self) -> Vec<Vec<f64>>,
    ) -> Self {
        let fixed = settings.sparse_share.map(|share| [share]);
        let shares = fixed.as_ref().map_or(shares, |fixed| fixed);
        let longest =
            |sparse_share: f64| Self { sparse_share, iterations: settings.iterations, tolerance };
        let mut best = (f64::INFINITY, longest(shares[0]));
        for schedule in shares.iter().copied().map(longest) {
            let cases = errors(schedule);
            for iterations in (1..=schedule.iterations).filter(|_| !cases.is_empty()) {
                // A case that converged sooner stays as it was.
                let total: f64 =
                    cases.iter().map(|case| case[iterations.min(case.len()) - 1]).sum();
                let handicap = if iterations < schedule.iterations { WORTH_CUTTING } else { 0.0 };
                let score = total + handicap * total.abs();
                if score < best.0 {
                    best = (score, Self { iterations, ..schedule });
                }
            }
        }
        best.1
    }

    fn admm<'a>(&self, y: &'a Tensor, mask: &'a Tensor, gamma: f64) -> Admm<'a> {
        let (mu, tolerance) = ([self.sparse_share, 1.0 - self.sparse_share], self.tolerance);
        Admm { y, mask, gamma, mu, rho: [1.0; 2], max_iterations: self.iterations, tolerance }
    }
}

/// The stencils as an operator on images that are indexed `[pixel, channel]`.
struct Filler {
    pixels: Tensor,
    sources: Tensor,
    weights: Tensor,
    /// One at measured pixels.
    mask: Tensor,
}

impl Filler {
    fn new(gaps: &Gaps, device: Device) -> Self {
        let (mut pixels, mut sources, mut weights) = (Vec::new(), Vec::new(), Vec::new());
        for stencil in &gaps.stencils {
            pixels.push(stencil.pixel as i64);
            sources.extend(stencil.sources().iter().cycle().take(SOURCES).map(|&at| at as i64));
            weights.extend(stencil.weights);
        }
        let mask = Tensor::from_slice(&gaps.known).to_kind(Kind::Float);
        Self {
            weights: Tensor::from_slice(&weights)
                .view([pixels.len() as i64, 1, SOURCES as i64])
                .to_device(device),
            pixels: Tensor::from_slice(&pixels).to_device(device),
            sources: Tensor::from_slice(&sources).to_device(device),
            mask: mask.view([-1, 1]).to_device(device),
        }
    }

    /// The same for images of the pixels `kept` alone, each of which has its row in `rows`.
    fn within(self, kept: &Tensor, rows: &Tensor) -> Self {
        Self {
            pixels: rows.index_select(0, &self.pixels),
            sources: rows.index_select(0, &self.sources),
            mask: self.mask.index_select(0, kept),
            ..self
        }
    }

    fn fill(&self, image: &Tensor) -> Tensor {
        let shape = [self.pixels.size()[0], SOURCES as i64, image.size()[1]];
        let fills = self.weights.bmm(&image.index_select(0, &self.sources).view(shape));
        image.index_copy(0, &self.pixels, &fills.squeeze_dim(1))
    }
}

impl LowRankStep for Filler {
    /// Half way to the gap network's fill, so that the dictionary keeps a say at the fixed point.
    fn project(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        (target + self.fill(target)) / 2.0
    }
}

/// Refines the gaps of a filled `guide` image. `observe` is given a way to see each iterate.
pub fn refine_gaps(
    guide: &Array2<f32>,
    gaps: &Gaps,
    dictionary: &Dictionary,
    schedule: Schedule,
    device: Device,
    mut observe: impl FnMut(&dyn Fn() -> Array2<f32>),
) -> (Array2<f32>, Trace) {
    // Only the gaps and their surroundings take part, which are mostly a small share of a tile.
    let mut takes_part = gaps.surroundings();
    gaps.stencils.iter().for_each(|stencil| takes_part[stencil.pixel] = true);
    let pixels: Vec<usize> = (0..takes_part.len()).filter(|&pixel| takes_part[pixel]).collect();
    let mut rows = vec![0; takes_part.len()];
    pixels.iter().enumerate().for_each(|(row, &pixel)| rows[pixel] = row);
    let [kept, rows] = [&pixels, &rows].map(|indices| to_indices(indices, device));
    let whole = |part: &Tensor| {
        let mut image = guide.clone();
        for (&pixel, values) in pixels.iter().zip(to_array::<Ix2>(part).rows()) {
            image.row_mut(pixel).assign(&values);
        }
        image
    };

    let y = to_tensor(&guide.select(Axis(0), &pixels), device);
    let mut filler = Filler::new(gaps, device).within(&kept, &rows);
    let centres = centres_near(gaps);
    let coder = dictionary.coder(gaps, &centres, guide.ncols(), device).within(&kept, &rows);
    // Residuals are means over every value, of which only those under a patch move.
    let tolerance = schedule.tolerance * (centres.len() as f64 / y.numel() as f64).sqrt();
    let mask = filler.mask.shallow_clone();
    let admm = Schedule { tolerance, ..schedule }.admm(&y, &mask, EXACT);
    let mut sparse = Sparse(&coder, Shrinkage::Relative(GAP_SHRINKAGE));
    let (x, trace) =
        admm.run(&y, &mut sparse, &mut filler, |state, _| observe(&|| whole(&state.x)));
    (whole(&x), trace)
}

/// All that denoising one tile needs on the device.
pub struct Denoising<'a> {
    gaps: &'a Gaps,
    coder: Coder,
    networks: Vec<UNet>,
    filler: Filler,
    /// Each pixel's nearest that is present, so that the networks see no cliff at the swath's edge.
    nearest: Tensor,
}

impl<'a> Denoising<'a> {
    pub fn new(gaps: &'a Gaps, model: &Model, device: Device) -> Result<Self> {
        let signal = required(&model.subspace()?.signal, Part::Subspace)?;
        let dictionary = required(&model.dictionary, Part::Dictionary)?;
        let centres: Vec<usize> = (0..gaps.present.len()).filter(|&at| gaps.present[at]).collect();
        Ok(Self {
            gaps,
            coder: dictionary.coder(gaps, &centres, signal.deviation.len(), device),
            networks: model
                .denoisers
                .iter()
                .flatten()
                .filter_map(|denoiser| denoiser.network(signal, device))
                .collect(),
            filler: Filler::new(gaps, device),
            nearest: to_indices(&gaps.grid.nearest(&gaps.present), device),
        })
    }

    /// Denoises coefficient images with unit noise, and fills their gaps. `observe` sees the start
    /// and each iterate.
    pub fn run(
        &self,
        y: &Tensor,
        schedule: Schedule,
        mut observe: impl FnMut(&Tensor),
    ) -> (Tensor, Trace) {
        let (y, mask) = (self.filler.fill(y), &self.filler.mask);
        let rough = self.coder.shrink(&y, &Shrinkage::Threshold(PILOT_THRESHOLD));
        let mut low_rank = Networks {
            denoising: self,
            calls: 0,
            fallback: Shrinkage::Wiener(rough.shallow_clone()),
        };
        let share = schedule.sparse_share;
        let x = self.filler.fill(&(&rough * share + low_rank.project(&y, 1.0) * (1.0 - share)));
        observe(&x);
        let mut sparse = Sparse(&self.coder, Shrinkage::Wiener(rough));
        // With these multipliers both priors are first shown `y` itself, whose noise they expect.
        let admm = schedule.admm(&y, mask, 1.0);
        let removed = (&y - &x) * mask;
        let state = State { lambda: admm.mu.map(|mu| &removed * mu), x, mu: admm.mu };
        admm.resume(state, &mut sparse, &mut low_rank, |state, _| observe(&state.x))
    }
}

/// The low-rank step of denoising: the U-Nets, and then the gap network's weights.
struct Networks<'a> {
    denoising: &'a Denoising<'a>,
    calls: usize,
    /// For a scene too small to train on.
    fallback: Shrinkage,
}

impl LowRankStep for Networks<'_> {
    fn project(&mut self, target: &Tensor, _penalty: f64) -> Tensor {
        let Denoising { gaps, coder, networks, filler, nearest } = self.denoising;
        let extended = target.index_select(0, nearest);
        // Each pass sees the image turned another way, so the loop averages over the turns.
        let passes = networks.iter().map(|network| {
            self.calls += 1;
            network.denoise(&extended, gaps.grid, Dihedral(self.calls * 3 % 8))
        });
        let mean = passes.reduce(|a, b| a + b).map(|sum| sum / networks.len() as f64);
        filler.fill(&mean.unwrap_or_else(|| coder.shrink(target, &self.fallback)))
    }
}
