//! `--denoise` under the noise of real instruments, and what it must not lose.

use ndarray::{Array1, Array3, Axis, s};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::common::{Folder, QUICK, scene};
use crate::{layer, rms};

const DIM: (usize, usize, usize) = (64, 40, 64);

fn white(bands: usize) -> Array3<f32> {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    Array3::from_shape_simple_fn((DIM.0, bands, DIM.2), || random.sample(StandardNormal))
}

/// The output, of a line whose bands lie 10 nm apart from 2,000 nm on.
fn denoised(folder: &Folder, cube: &Array3<f32>, options: &str) -> Array3<f32> {
    let centres: Vec<_> = (0..DIM.1).map(|band| (2000 + 10 * band).to_string()).collect();
    folder.write("line", cube, &format!("wavelength = {{{}}}", centres.join(",")));
    let job = format!("--denoise --overwrite {QUICK} --set fast.check.pixels=1000 {options}");
    folder.call(&format!("run line.hdr -o out.hdr {job}")).succeeds();
    folder.read("out", DIM)
}

#[test]
fn under_photon_noise_dark_and_bright_samples_both_have_honest_deviations() {
    let (folder, truth) = (Folder::new(), scene(DIM).mapv(|value| (value - 500.0).max(20.0)));
    let cube = &truth + white(DIM.1) * truth.mapv(|value| (8.0 * value).sqrt());
    let errors = denoised(&folder, &cube, "") - &truth;
    assert!(rms(errors.clone()) < 0.2 * rms(cube - &truth) && errors.mean().unwrap().abs() < 1.0);
    let sigmas = layer::<f32>(&folder, "out", "denoised_sigma");
    let [dark, bright] = [0.0..600.0, 1000.0..1e4].map(|levels| {
        let places = || truth.indexed_iter().filter(|it| levels.contains(it.1)).map(|it| it.0);
        let ratio = rms(places().map(|at| errors[at] / sigmas[at]));
        assert!((0.6..1.3).contains(&ratio), "{levels:?}: {ratio}");
        rms(places().map(|at| sigmas[at]))
    });
    assert!(bright > 1.2 * dark, "{dark} and {bright}");
}

#[test]
fn noise_that_adjacent_bands_share_is_removed_and_so_is_that_of_one_very_noisy_band() {
    let (folder, truth, draws) = (Folder::new(), scene(DIM), white(DIM.1 + 1));
    let shared = (&draws.slice(s![.., 1.., ..]) + &draws.slice(s![.., ..-1, ..])) * 40.0
        + white(DIM.1) * 5.0;
    let left = rms(denoised(&folder, &(&truth + &shared), "") - &truth) / rms(shared);
    // Such noise is smooth along the spectrum, as the ground is, so more of it stays than of white.
    assert!(left < 0.44, "{left}");

    let mut noise = white(DIM.1) * 10.0;
    noise.index_axis_mut(Axis(1), 0).mapv_inplace(|value| 40.0 * value);
    let errors = denoised(&folder, &(&truth + noise), "") - &truth;
    let (error, stated) =
        (errors.index_axis(Axis(1), 0), layer::<f32>(&folder, "out", "denoised_sigma"));
    let [error, stated] = [error, stated.index_axis(Axis(1), 0)].map(|band| rms(band.to_owned()));
    assert!(error < 30.0 && (0.5..3.0).contains(&(stated / error)), "{error}, stated as {stated}");
}

#[test]
fn ground_with_more_directions_than_are_kept_comes_closer_than_any_subspace_of_that_rank() {
    const RANK: usize = 6;
    const FINE: usize = 16;
    const NOISE: f32 = 10.0;
    let folder = Folder::new();
    let draws = white(DIM.1 + FINE);
    let mut truth = Array3::from_elem(DIM, 1000.0);
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let mut directions: Vec<Array1<f32>> = Vec::new();
    for amounts in draws.slice(s![.., DIM.1.., ..]).axis_iter(Axis(1)) {
        let mut direction = Array1::from_shape_simple_fn(DIM.1, || random.sample(StandardNormal));
        for earlier in &directions {
            let overlap = earlier.dot(&direction);
            direction.scaled_add(-overlap, earlier);
        }
        direction /= direction.dot(&direction).sqrt();
        let spectrum = direction.view().insert_axis(Axis(1));
        truth.scaled_add(2.0 * NOISE, &(&amounts.insert_axis(Axis(1)) * &spectrum));
        directions.push(direction);
    }
    let cube = &truth + &draws.slice(s![.., ..DIM.1, ..]) * NOISE;
    let options = format!("--set fast.denoise.rank={RANK}");
    let error = rms(denoised(&folder, &cube, &options) - &truth);
    let beyond_the_rank = 2.0 * NOISE * ((FINE - RANK) as f32 / DIM.1 as f32).sqrt();
    assert!(error < beyond_the_rank, "{error} against {beyond_the_rank}");
}

#[test]
fn a_weak_plume_is_kept_across_tiles_and_a_faint_one_with_keep() {
    let (folder, clear) = (Folder::new(), scene(DIM));
    let absorption =
        Array1::from_shape_fn(DIM.1, |band| -f32::from((24..36).contains(&band) && band % 3 != 0));
    let rows: Vec<_> =
        absorption.indexed_iter().map(|(band, it)| format!("{},{it}", 2000 + 10 * band)).collect();
    std::fs::write(folder.path("gas.csv"), format!("nm,absorption\n{}", rows.join("\n"))).unwrap();
    for (depth, options, least) in
        [(0.03, "--tile 32", 0.6), (0.006, "--tile 32 --keep gas.csv", 0.85)]
    {
        let plume = Array3::from_shape_fn(DIM, |(y, band, x)| {
            let far = (y as f32 - 31.0).hypot(x as f32 - 33.0) / 5.0;
            depth * absorption[band] * clear[[y, band, x]] * (-0.5 * far * far).exp()
        });
        // Less its mean over the window, the plume is unlike any ground.
        let mut filter = plume.clone();
        let mean = plume.slice(s![.., 24..36, ..]).mean_axis(Axis(1)).unwrap().insert_axis(Axis(1));
        filter.slice_mut(s![.., 24..36, ..]).zip_mut_with(&mean, |value, mean| *value -= mean);
        let cube = &clear + &plume + white(DIM.1) * 30.0;
        let seen = |cube: Array3<f32>| ((cube - &clear) * &filter).sum();
        let kept = seen(denoised(&folder, &cube, options)) / seen(cube);
        assert!((least..1.1).contains(&kept), "{options}: {kept}");
    }
}

#[test]
fn keep_is_refused_where_it_could_not_work() {
    let folder = Folder::new();
    folder.write("bare", &scene(DIM), "");
    folder.write("visible", &scene((20, 3, 20)), "wavelength = {450, 550, 650}");
    std::fs::write(folder.path("gas.csv"), "2200,-1\n2300,-2\n").unwrap();
    for (job, words) in [
        ("visible.hdr --keep gas.csv", "needs --denoise"),
        ("bare.hdr --denoise --keep gas.csv", "wavelengths"),
        ("visible.hdr --denoise --keep gas.csv", "none of the input's bands"),
        ("visible.hdr --denoise --keep absent.csv", "absent.csv"),
    ] {
        folder.call(&format!("run {job} -o out.hdr")).is_refused(&[words]);
    }
}
