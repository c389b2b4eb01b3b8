//! The paper's methods as printed, and those that it compares with. Each learns from one tile.

mod comparators;
mod denoise;
mod dictionary;
mod early_stop;
mod interpolate;
mod lrs;
mod network;
mod patches;
mod problem;
mod settings;
mod sparse;
mod subspace;
#[cfg(test)]
mod tests;
mod thresholding;
mod uncertainty;

use ndarray::Array3;
use rand_chacha::ChaCha8Rng;
use tch::Tensor;

pub use lrs::Snapshot;
pub use settings::PrintedSettings;

use self::problem::Problem;
use super::nn::parameters::Parameters;
use super::nn::tensors::to_tensor;
use super::{Device, Method, Settings};
use crate::cube::{Error, Fill, Flag, PixelKind, Repair, Result, Tile, Trace, stream};

/// All that these methods know of the rest of the line.
pub struct Scene<'a> {
    pub band_is_good: &'a [bool],
    /// For each good band.
    pub mean: &'a [f32],
    /// For each good band: the standard deviation of its noise, above zero.
    pub noise: &'a [f32],
}

impl Scene<'_> {
    fn good_bands(&self) -> Vec<usize> {
        (0..self.band_is_good.len()).filter(|&band| self.band_is_good[band]).collect()
    }
}

/// Is shown each iteration of one of the paper's three methods. It cannot steer them.
pub type Observer<'a> = Option<&'a mut dyn FnMut(Snapshot)>;

/// What a method is given.
struct Task<'a> {
    problem: &'a Problem,
    settings: &'a PrintedSettings,
    seed: u64,
    index: u64,
}

impl Task<'_> {
    fn stream(&self, stage: &str) -> ChaCha8Rng {
        stream(self.seed, &format!("printed {stage}"), self.index)
    }

    fn parameters(&self, stage: &str) -> Parameters {
        Parameters::new(self.stream(stage), self.problem.y.device())
    }

    fn run(&self, method: Method, observer: Observer) -> (Tensor, Trace) {
        match method {
            Method::LrsPnp => lrs::lrs_pnp(self, observer),
            Method::LrsPnpDip => lrs::lrs_pnp_dip(self, false, observer),
            Method::LrsPnpDip1Lip => lrs::lrs_pnp_dip(self, true, observer),
            Method::DeepDecoder => comparators::deep_decoder(self),
            Method::Dip => comparators::dip(self),
            Method::DeepRed => comparators::deep_red(self),
            Method::PnpDip => comparators::pnp_dip(self),
            Method::Lrtv => comparators::lrtv(self),
            Method::Fasthyin => comparators::fasthyin(self),
            Method::Fast => unreachable!("`fast` is no printed method"),
        }
    }
}

/// A method's own pitch and overlap. A network's defaults suit tiles of about the paper's size; the
/// other methods gain from more pixels to learn spectra from.
pub(super) fn tile_size(settings: &Settings) -> (usize, usize) {
    match settings.method {
        Method::Fasthyin => (128, 8),
        Method::LrsPnp | Method::Lrtv => (64, 8),
        _ => (48, 6),
    }
}

/// Repairs the good bands of a tile. With `--denoise` they are the coefficients.
pub(super) fn solve(
    tile: &Tile,
    scene: &Scene,
    index: u64,
    settings: &Settings,
    device: Device,
    observer: Observer,
) -> Result<(Repair, Trace)> {
    let Some(problem) = Problem::new(tile, scene, &settings.printed, device.into()) else {
        let dim = (tile.shape().lines, scene.mean.len(), tile.shape().samples);
        let means = || Array3::from_shape_fn(dim, |(_, band, _)| scene.mean[band]);
        let repair = Repair { coefficients: settings.denoise.then(means), ..Repair::default() };
        return Ok((repair, Trace::default()));
    };
    let task = Task { problem: &problem, settings: &settings.printed, seed: settings.seed, index };
    let (x, trace) = task.run(settings.method, observer);
    let values = problem.values(&x);
    if !values.iter().all(|value| value.is_finite()) {
        let advice = "lower its learning_rate or rho under [printed], or use another --method";
        return Err(Error::failed(format!("the method diverged; {advice}")));
    }
    let fills = fills(tile, &problem, &x, settings.denoise);
    let coefficients = settings.denoise.then_some(values);
    Ok((Repair { fills, coefficients, ..Repair::default() }, trace))
}

fn fills(tile: &Tile, problem: &Problem, x: &Tensor, denoised: bool) -> Vec<Fill> {
    let repaired = tile.pixels.mapv(|kind| f32::from(kind.is_repaired()));
    let damage: Tensor = (1.0 - &problem.mask) * to_tensor(&repaired, x.device());
    if damage.max().double_value(&[]) == 0.0 {
        return Vec::new();
    }
    let sigma = problem.differences(&uncertainty::sigma(problem, x, &damage, denoised));
    let values = problem.values(x);
    let fill = |(line, band, sample): (usize, usize, usize)| {
        let flag = match tile.pixels[[line, sample]] {
            PixelKind::Measured => Flag::FromBands,
            PixelKind::Gap => Flag::FromNeighbours,
            PixelKind::Left | PixelKind::Outside => return None,
        };
        let at = [line, problem.bands.binary_search(&band).ok()?, sample];
        let [line, band, sample] = [line, band, sample].map(|place| place as u32);
        Some(Fill { line, band, sample, value: values[at], sigma: sigma[at], flag })
    };
    tile.missing.iter().filter_map(fill).collect()
}
