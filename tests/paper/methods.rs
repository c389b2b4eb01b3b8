//! Whole jobs with a printed method.

use ndarray::{Array3, s};

use crate::common::{Folder, scene};
use crate::site::Coordinator;
use crate::{brief_training, with_noise};

const NOISE: f32 = 100.0;

/// Writes `line.hdr`: the truth with noise, a dead element and holes throughout.
fn damaged(folder: &Folder, truth: &Array3<f32>, keys: &str) -> Array3<f32> {
    let mut cube = with_noise(truth, NOISE);
    let (lines, _, samples) = truth.dim();
    for ((line, band, sample), value) in cube.indexed_iter_mut() {
        // An empty pixel at the edge would lie outside the swath.
        let inside = (1..lines - 1).contains(&line) && (1..samples - 1).contains(&sample);
        if (band, sample) == (2, 5) || (inside && (line * 3 + sample * 7) % 23 == 4) {
            *value = f32::NAN;
        }
    }
    folder.write("line", &cube, keys);
    cube
}

fn rmse(errors: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = errors.fold((0.0, 0.0), |(sum, count), it| (sum + it * it, count + 1.0));
    (sum / count).sqrt()
}

#[test]
fn two_workers_give_the_bytes_of_run_and_no_seams() {
    const DIM: (usize, usize, usize) = (73, 41, 67);
    const TILE: usize = 25;
    let (folder, truth) = (Folder::new(), scene(DIM));
    damaged(&folder, &truth, "");
    let job = format!("--method lrs-pnp-dip --denoise --tile {TILE} {}", brief_training(2));
    let summary = folder.call(&format!("run line.hdr -o local.hdr --json {job}")).succeeds().json();
    assert_eq!(summary["tiles"]["total"], 9);

    let head = Coordinator::start(&folder, "");
    let _workers = [head.worker("first"), head.worker("second")];
    head.call(&format!("submit line.hdr -o shared.hdr --wait {job}")).succeeds();
    assert!(folder.bytes("shared.img") == folder.bytes("local.img"));
    let status = head.status();
    let solvers = status["workers"].as_array().unwrap().iter();
    assert_eq!(solvers.filter(|it| it["solves"]["tiles"] != 0).count(), 2, "{status}");

    let errors = folder.read::<f32>("shared", DIM) - truth;
    let is_seam = |at: usize| at > TILE / 2 && (at + 2) % TILE < 4;
    let [seams, interiors] = [true, false].map(|wanted| {
        let chosen =
            errors.indexed_iter().filter(|((y, _, x), _)| (is_seam(*y) || is_seam(*x)) == wanted);
        rmse(chosen.map(|(_, &error)| error))
    });
    assert!(seams <= interiors && interiors < NOISE / 3.0, "{seams} at seams, {interiors} inside");
}

#[test]
fn a_bad_band_feeds_no_fill_and_measured_samples_keep_their_bits() {
    const DIM: (usize, usize, usize) = (21, 6, 19);
    let (folder, mut truth) = (Folder::new(), scene(DIM));
    let mut repair = |name: &str, bad_band: f32| {
        truth.slice_mut(s![.., 3, ..]).fill(bad_band);
        let input = damaged(&folder, &truth, "bbl = {1, 1, 1, 0, 1, 1}");
        folder.call(&format!("run line.hdr -o {name}.hdr --method lrs-pnp")).succeeds();
        let mut output = folder.read::<f32>(name, DIM);
        assert!(input.iter().zip(&output).all(|(a, b)| b.is_finite() && (a.is_nan() || a == b)));
        let mut own = output.slice_mut(s![.., 3, ..]);
        assert!(own.iter().all(|value| (value - bad_band).abs() < 5.0 * NOISE));
        own.fill(0.0);
        output
    };
    assert_eq!(repair("low", 0.0), repair("high", 1e5));
}

#[test]
fn the_paper_s_own_configuration_runs() {
    const DIM: (usize, usize, usize) = (11, 5, 9);
    let folder = Folder::new();
    damaged(&folder, &scene(DIM), "");
    std::fs::write(folder.path("paper.toml"), include_str!("../../configs/paper.toml")).unwrap();
    for method in ["lrs-pnp", "lrs-pnp-dip", "lrs-pnp-dip-1lip"] {
        let admm = format!("--set printed.{}.admm", method.replace('-', "_"));
        let small = "--set printed.dictionary.atoms=70 --set printed.unet.channels=8";
        let short = format!("{admm}.iterations=2 {admm}.ista_steps=2 {}", brief_training(2));
        let job = format!("--config paper.toml --method {method} {small} {short}");
        folder.call(&format!("run line.hdr -o {method}.hdr {job}")).succeeds();
        assert!(folder.read::<f32>(method, DIM).iter().all(|value| value.is_finite()));
    }
}

#[test]
fn the_summary_gives_the_real_error_of_a_fill_and_why_each_tile_stopped() {
    const DIM: (usize, usize, usize) = (40, 12, 44);
    let (folder, truth) = (Folder::new(), scene(DIM));
    let input = damaged(&folder, &truth, "");
    let job = format!("run line.hdr --tile 24 --overwrite -o out.hdr {}", brief_training(3));
    let summary = folder.call(&format!("{job} --method lrs-pnp-dip --json")).succeeds().json();
    let errors = folder.read::<f32>("out", DIM) - with_noise(&truth, NOISE);
    let in_gaps = errors.indexed_iter().filter(|((y, _, x), _)| input[[*y, 0, *x]].is_nan());
    let (real, check) = (rmse(in_gaps.map(|(_, &error)| error)), &summary["self_check"]);
    let ratio = check["gaps"]["rmse"].as_f64().unwrap() / f64::from(real);
    assert!((0.8..1.25).contains(&ratio) && check["elements"]["samples"] != 0, "{ratio}: {check}");
    assert_eq!(summary["tiles"]["at_iteration_limit"], 4, "{summary}");

    let text = folder.call(&format!("{job} --method dip")).succeeds().stdout;
    assert!(text.contains("4 reached the limit on training steps"), "{text}");
}
