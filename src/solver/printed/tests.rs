//! What every method here promises, on planted scenes.

use clap::ValueEnum;
use ndarray::{Array2, Array3, Axis};
use rand::Rng;
use rand_distr::StandardNormal;

use super::problem::Problem;
use super::{PrintedSettings, Scene, Task, fills};
use crate::cube::{Fill, Flag, Mask, PixelKind, Tile, stream};
use crate::solver::{Method, guarded};

fn methods() -> impl Iterator<Item = Method> {
    Method::value_variants().iter().copied().filter(|&method| method != Method::Fast)
}

fn settings(steps: usize) -> PrintedSettings {
    let mut all = PrintedSettings::compiled_in();
    all.lrs_pnp_dip.training.max_steps = steps.div_ceil(20);
    all.lrs_pnp_dip_1lip.training.max_steps = steps.div_ceil(20);
    all.deep_decoder.training.max_steps = steps;
    all.dip.training.max_steps = steps;
    all.deep_red.training.max_steps = steps;
    all.pnp_dip.training.max_steps = steps;
    all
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

/// The estimate, with its fills without and with `--denoise`.
fn repair(
    tile: &Tile,
    noise: f32,
    method: Method,
    settings: &PrintedSettings,
) -> (Array3<f32>, [Vec<Fill>; 2]) {
    let bands = tile.values.len_of(Axis(1));
    let scene = Scene {
        band_is_good: &vec![true; bands],
        mean: &vec![0.0; bands],
        noise: &vec![noise; bands],
    };
    let work = || {
        let problem = Problem::new(tile, &scene, settings, tch::Device::Cpu).unwrap();
        let x = Task { problem: &problem, settings, seed: 0, index: 0 }.run(method, None).0;
        Ok((problem.values(&x), [false, true].map(|denoised| fills(tile, &problem, &x, denoised))))
    };
    guarded(work).unwrap_or_else(|error| panic!("{method:?} on {}: {error}", tile.shape()))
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
