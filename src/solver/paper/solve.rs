//! The table of these methods, and their way through the engine.

use ndarray::Array3;
use tch::Tensor;

use super::lrs::{self, Observer, Watch};
use super::problem::{Gathered, Problem};
use super::task::PaperTask;
use super::tile::{BandScaling, PreparedTile};
use super::{comparators, uncertainty};
use crate::cube::{Error, Fill, Flag, PixelKind, Repair, Result, Tile, Trace};
use crate::solver::core::engine::{Engine, TileTask, on_host, padded_grid};
use crate::solver::core::nn::tensors::to_array;
use crate::solver::settings::{Method, Settings};

/// What the self-check found that standard deviations must be multiplied by.
#[derive(Clone, Copy)]
pub struct SigmaFactors {
    pub elements: f32,
    pub gaps: f32,
}

/// Repairs the good bands of tiles. With `--denoise` they are the coefficients.
pub struct PaperSolver<'a> {
    pub scene: BandScaling,
    pub settings: &'a Settings,
    pub factors: SigmaFactors,
}

/// One tile's part of its batch, indexed `[band, line, sample]` and in the problem's units.
struct Estimate {
    x: Tensor,
    /// Absent where the batch had nothing to fill.
    sigma: Option<Tensor>,
    /// Its own lines and samples.
    size: [i64; 2],
    trace: Trace,
}

pub(super) fn run(task: &PaperTask, method: Method, watch: Watch) -> (Tensor, Vec<Trace>) {
    match method {
        Method::LrsPnp => lrs::lrs_pnp(task, watch),
        Method::LrsPnpDip => lrs::lrs_pnp_dip(task, false, watch),
        Method::LrsPnpDip1Lip => lrs::lrs_pnp_dip(task, true, watch),
        Method::DeepDecoder => comparators::deep_decoder(task),
        Method::Dip => comparators::dip(task),
        Method::DeepRed => comparators::deep_red(task),
        Method::PnpDip => comparators::pnp_dip(task),
        Method::Lrtv => comparators::lrtv(task),
        Method::Fasthyin => comparators::fasthyin(task),
        Method::Fast | Method::Deep => unreachable!("it is not one of the paper's"),
    }
}

impl PaperSolver<'_> {
    pub fn solve(
        &self,
        tasks: &[TileTask],
        engine: &Engine,
        observer: Observer,
    ) -> Result<Vec<(Repair, Trace)>> {
        let padded = padded_grid(tasks);
        let prepared = on_host(tasks, |task| {
            Ok(PreparedTile::new(
                task.tile,
                task.index,
                padded,
                &self.scene,
                &self.settings.printed,
            ))
        })?;
        let has_data: Vec<bool> = prepared.iter().map(Option::is_some).collect();
        let tiles = prepared.into_iter().flatten().collect();
        let mut estimates = self.estimates(tiles, engine, observer).into_iter();
        let estimates =
            has_data.into_iter().map(|has_data| has_data.then(|| estimates.next()).flatten());
        on_host(tasks.iter().zip(estimates), |(task, estimate)| self.finish(task.tile, estimate))
    }

    fn estimates(
        &self,
        tiles: Vec<PreparedTile>,
        engine: &Engine,
        mut observer: Observer,
    ) -> Vec<Estimate> {
        if tiles.is_empty() {
            return Vec::new();
        }
        let has_damage = tiles.iter().any(|tile| tile.has_damage);
        let gathered = Gathered::new(&tiles, engine.device());
        drop(tiles);
        engine.in_turn(|| {
            let problem = &Problem::new(gathered);
            let settings = self.settings;
            let task = PaperTask { problem, settings: &settings.printed, seed: settings.seed };
            let (x, traces) = run(&task, settings.method, &mut |state, u| {
                if let Some(observe) = &mut observer {
                    observe(lrs::Snapshot::of(state, u, &self.scene, problem.sizes[0]));
                }
            });
            let sigma = has_damage.then(|| uncertainty::sigma(problem, &x, settings.denoise));
            let own = |(tile, (trace, &size))| Estimate {
                x: x.get(tile),
                sigma: sigma.as_ref().map(|sigma| sigma.get(tile)),
                size,
                trace,
            };
            (0..).zip(traces.into_iter().zip(&problem.sizes)).map(own).collect()
        })
    }

    fn fills(&self, tile: &Tile, values: &Array3<f32>, sigmas: &Array3<f32>) -> Vec<Fill> {
        let fill = |(line, band, sample): (usize, usize, usize)| {
            let (flag, factor) = match tile.pixels[[line, sample]] {
                PixelKind::Measured => (Flag::FromBands, self.factors.elements),
                PixelKind::Gap => (Flag::FromNeighbours, self.factors.gaps),
                PixelKind::Left | PixelKind::Outside => return None,
            };
            let good = self.scene.bands.binary_search(&band).ok()?;
            let value = values[[line, good, sample]];
            let noise = self.scene.noise[good];
            let sigma = sigmas[[line, good, sample]];
            let sigma =
                uncertainty::calibrated(sigma / noise, factor, self.settings.denoise) * noise;
            let [line, band, sample] = [line, band, sample].map(|place| place as u32);
            Some(Fill { line, band, sample, value, sigma, flag })
        };
        tile.missing.iter().filter_map(fill).collect()
    }

    fn finish(&self, tile: &Tile, estimate: Option<Estimate>) -> Result<(Repair, Trace)> {
        let scene = &self.scene;
        let denoise = self.settings.denoise;
        let Some(Estimate { x, sigma, size, trace }) = estimate else {
            let dim = (tile.shape().lines, scene.mean.len(), tile.shape().samples);
            let means = || Array3::from_shape_fn(dim, |(_, band, _)| scene.mean[band]);
            return Ok((
                Repair { coefficients: denoise.then(means), ..Repair::default() },
                Trace::default(),
            ));
        };
        let values = scene.values(to_array(&x).view(), size);
        if !values.iter().all(|value| value.is_finite()) {
            let advice = "lower its learning_rate or rho under [printed], or use another --method";
            return Err(Error::failed(format!("the method diverged; {advice}")));
        }
        let fills = sigma.map(|sigma| {
            self.fills(tile, &values, &scene.differences(to_array(&sigma).view(), size))
        });
        let coefficients = denoise.then_some(values);
        Ok((Repair { fills: fills.unwrap_or_default(), coefficients, ..Repair::default() }, trace))
    }
}
