//! What every method here promises, on planted scenes.

use clap::ValueEnum;
use ndarray::{Array2, Array3};
use rand::Rng;
use rand_distr::StandardNormal;

use super::problem::{Gathered, Problem};
use super::solve::{PaperSolver, SigmaFactors, run};
use super::task::PaperTask;
use super::tile::{BandScaling, PreparedTile};
use crate::cube::{Fill, Flag, Mask, PixelKind, Repair, Tile, Trace, stream};
use crate::solver::core::device::Device;
use crate::solver::core::engine::{Engine, TileTask};
use crate::solver::core::guard::guarded;
use crate::solver::core::nn::operations;
use crate::solver::scene::grid::Grid;
use crate::solver::settings::paper::PaperSettings;
use crate::solver::settings::{Method, Settings};

fn methods() -> impl Iterator<Item = Method> {
    Method::value_variants().iter().copied().filter(|method| method.is_paper())
}

fn settings(steps: usize) -> Settings {
    let mut settings = Settings::compiled_in(true);
    let all = &mut settings.printed;
    all.lrs_pnp_dip.training.max_steps = steps.div_ceil(20);
    all.lrs_pnp_dip_1lip.training.max_steps = steps.div_ceil(20);
    all.deep_decoder.training.max_steps = steps;
    all.dip.training.max_steps = steps;
    all.deep_red.training.max_steps = steps;
    all.pnp_dip.training.max_steps = steps;
    settings
}

/// Two spectra mixed by smooth maps, times `scale`, and the same with noise of `scale`, holes, a dead
/// element and a corner outside the swath.
fn planted(dim: (usize, usize, usize), scale: f32) -> (Array3<f32>, Array3<f32>, Tile) {
    let truth = Array3::from_shape_fn(dim, |(line, band, sample)| {
        let (y, b, x) = (line as f32, band as f32, sample as f32);
        scale * (3.0 * (0.3 * y + 1.0).sin() + 2.0 * (0.25 * x).cos() * (0.4 * b).sin())
    });
    let mut rng = stream(0, "test", 0);
    let noisy = truth.mapv(|value| value + scale * rng.sample::<f32, _>(StandardNormal));
    let pixels = Array2::from_shape_fn((dim.0, dim.2), |at| match at {
        (0, 2) => PixelKind::Outside,
        (line, sample) if (3 * line + sample) % 11 == 1 => PixelKind::Gap,
        _ => PixelKind::Measured,
    });
    let missing = Array3::from_shape_fn(dim, |(line, band, sample)| {
        pixels[[line, sample]] != PixelKind::Measured || (band % 5, sample % 9) == (1, 0)
    });
    let values = &noisy * &missing.mapv(|missing| f32::from(!missing));
    (
        truth,
        noisy,
        Tile { values, missing: Mask::from_array(missing.view()), pixels, ..Tile::default() },
    )
}

fn scene(bands: usize, noise: f32) -> BandScaling {
    BandScaling { bands: (0..bands).collect(), mean: vec![0.0; bands], noise: vec![noise; bands] }
}

/// Each tile's repair, all in one batch. Its place among `tiles` follows `first` as its index.
fn solve(tiles: &[Tile], first: u64, noise: f32, settings: &Settings) -> Vec<(Repair, Trace)> {
    let (scene, unchanged) =
        (scene(tiles[0].shape().bands, noise), SigmaFactors { elements: 1.0, gaps: 1.0 });
    let tasks: Vec<_> = (tiles.iter().zip(first..))
        .map(|(tile, index)| TileTask { tile, wanted: tile.shape().region(), index })
        .collect();
    let solved = PaperSolver { scene, settings, factors: unchanged }.solve(
        &tasks,
        &Engine::of(Device::Cpu),
        None,
    );
    solved.unwrap_or_else(|error| panic!("{:?} on {}: {error}", settings.method, tiles[0].shape()))
}

/// The estimate, with its fills without and with `--denoise`.
fn repair(
    tile: &Tile,
    noise: f32,
    method: Method,
    settings: &Settings,
) -> (Array3<f32>, [Vec<Fill>; 2]) {
    let [plain, denoised] = [false, true].map(|denoise| {
        let settings = Settings { method, denoise, ..settings.clone() };
        solve(std::slice::from_ref(tile), 0, noise, &settings).remove(0).0
    });
    (denoised.coefficients.unwrap(), [plain.fills, denoised.fills])
}

#[test]
fn every_method_removes_most_noise_and_states_its_error_honestly() {
    let (truth, noisy, tile) = planted((22, 30, 25), 1.0);
    for method in methods() {
        let (estimate, [as_recorded, denoised]) = repair(&tile, 1.0, method, &settings(80));
        let error = (estimate - &truth).pow2().mean().unwrap().sqrt();
        assert!(error < 0.4, "{method:?} leaves {error} of the noise");
        for (fills, target, widest) in [(as_recorded, &noisy, 1.3), (denoised, &truth, 0.7)] {
            let covers =
                |fill: &&Fill| (fill.value - target[fill.index()]).abs() < 1.96 * fill.sigma;
            let coverage = fills.iter().filter(covers).count() as f32 / fills.len() as f32;
            let sigma = fills.iter().map(|fill| fill.sigma).sum::<f32>() / fills.len() as f32;
            assert!(coverage > 0.93 && sigma < widest, "{method:?}: {coverage} within {sigma}");
        }
    }
}

#[test]
fn every_method_fills_just_the_damage_of_any_shape_and_scales_with_the_data() {
    const SCALE: f32 = 4096.0;
    for dim in [(1, 1, 1), (1, 7, 13), (9, 1, 1), (2, 40, 3), (5, 2, 4)] {
        let [tile, scaled] = [1.0, SCALE].map(|scale| planted(dim, scale).2);
        let flag = |at @ (line, _, sample): (usize, usize, usize)| match tile.pixels[[line, sample]]
        {
            PixelKind::Measured => Some((at, Flag::FromBands)),
            PixelKind::Gap => Some((at, Flag::FromNeighbours)),
            _ => None,
        };
        let expected: Vec<_> = tile.missing.iter().filter_map(flag).collect();
        for method in methods() {
            let (estimate, [fills, _]) = repair(&tile, 1.0, method, &settings(11));
            assert_eq!(Vec::from_iter(fills.iter().map(|it| (it.index(), it.flag))), expected);
            assert!(fills.iter().all(|fill| fill.sigma.is_finite() && fill.sigma > 0.0));
            assert_eq!(
                repair(&scaled, SCALE, method, &settings(11)).0,
                estimate * SCALE,
                "{method:?}"
            );
        }
    }
}

/// Tiles of one shape whose ranks differ, because some have little signal.
fn unlike_tiles(count: usize, dim: (usize, usize, usize)) -> Vec<Tile> {
    let tile = |index: usize| {
        let (truth, _, mut tile) = planted(dim, 1.0);
        let weakened = &tile.values - &truth * (index % 2) as f32 * 0.97;
        tile.values = weakened * tile.missing.to_array().mapv(|missing| f32::from(!missing));
        tile
    };
    (0..count).map(tile).collect()
}

#[test]
fn a_tile_of_a_batch_comes_out_as_it_would_alone_whatever_the_others_ranks() {
    let tiles = unlike_tiles(2, (14, 20, 15));
    let rank = |tile| prepared(tile, 0, &settings(1).printed).subspace.ranks[0];
    assert_ne!(rank(&tiles[0]), rank(&tiles[1]));
    for method in methods() {
        let settings = Settings { method, ..settings(20) };
        let ((together, trace), (alone, own)) = (
            solve(&tiles, 0, 1.0, &settings).remove(1),
            solve(&tiles[1..], 1, 1.0, &settings).remove(0),
        );
        let apart =
            (together.coefficients.unwrap() - alone.coefficients.unwrap()).pow2().mean().unwrap();
        assert!(apart.sqrt() < 0.01, "{method:?} differs by {}", apart.sqrt());
        assert_eq!((trace.iterations.len(), trace.stop), (own.iterations.len(), own.stop));
        let sigmas = together.fills.iter().zip(&alone.fills).map(|(a, b)| a.sigma / b.sigma);
        assert!(sigmas.into_iter().all(|ratio| (0.9..1.1).contains(&ratio)), "{method:?}");
    }
}

#[test]
fn padding_costs_a_small_tile_little_and_an_empty_tile_harms_no_other() {
    let (truth, _, small) = planted((16, 20, 13), 1.0);
    let mut empty = planted((5, 20, 30), 1.0).2;
    empty.missing = Mask::from_array(Array3::from_elem((5, 20, 30), true).view());
    let tiles = [small, empty, planted((24, 20, 22), 1.0).2];
    for method in methods() {
        let settings = Settings { method, ..settings(60) };
        let [alone, padded] = [&tiles[..1], &tiles].map(|tiles| {
            let estimate = solve(tiles, 0, 1.0, &settings).remove(0).0.coefficients.unwrap();
            (estimate - &truth).pow2().mean().unwrap().sqrt()
        });
        assert!(padded < 1.25 * alone, "{method:?}: {padded} against {alone}");
    }
}

fn prepared(tile: &Tile, index: u64, settings: &PaperSettings) -> PreparedTile {
    let grid = Grid { lines: tile.shape().lines, samples: tile.shape().samples };
    PreparedTile::new(tile, index, grid, &scene(tile.shape().bands, 1.0), settings).unwrap()
}

#[test]
fn an_iteration_takes_as_many_operations_and_waits_for_sixteen_tiles_as_for_one() {
    let settings = &mut PaperSettings::compiled_in();
    settings.lrs_pnp_dip.admm.iterations = 2;
    // Early stopping can end training at this step at the soonest, so both take as many.
    let training = &mut settings.lrs_pnp_dip.training;
    training.max_steps = training.window + training.patience;
    let second_iteration = |count: usize| {
        let tiles = unlike_tiles(count, (14, 20, 15));
        let tiles: Vec<_> =
            tiles.iter().zip(0..).map(|(tile, index)| prepared(tile, index, settings)).collect();
        let problem = &Problem::new(Gathered::new(&tiles, tch::Device::Cpu));
        let mut counts = Vec::new();
        _ = run(&PaperTask { problem, settings, seed: 0 }, Method::LrsPnpDip, &mut |_, _| {
            counts.push(operations::so_far())
        });
        counts[1] - counts[0]
    };
    let [one, sixteen] = [1, 16].map(|count| guarded(|| Ok(second_iteration(count))).unwrap());
    println!("1 tile: {one:?}; 16 tiles: {sixteen:?}");
    assert!(
        sixteen.operations <= one.operations && sixteen.waits <= one.waits,
        "{sixteen:?} against {one:?}"
    );
    assert!(one.operations > 1000 && (1..10).contains(&one.waits), "{one:?}");
}
