//! `--outliers`, and what every job does about spikes.

use ndarray::{Array3, s};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::common::{Folder, QUICK, scene};
use crate::{layer, rms};

const DIM: (usize, usize, usize) = (70, 32, 56);

/// Spikes, an element that blinks, a line lost in one band and one lost in half of them.
fn spoiled(truth: &Array3<f32>) -> Array3<f32> {
    let mut cube = truth.clone();
    for (index, jump) in
        [((0, 0, 0), 300.0), ((9, 31, 20), -200.0), ((50, 9, 31), 1e30), ((50, 20, 31), 90.0)]
    {
        cube[index] += jump;
    }
    cube.slice_mut(s![..;3, 14, 40]).map_inplace(|value| *value += 150.0);
    cube.slice_mut(s![31, 5, ..]).fill(0.0);
    cube.slice_mut(s![60, 16.., ..]).fill(0.0);
    cube
}

#[test]
fn bad_samples_become_flagged_fills_while_a_target_and_an_absorption_stay() {
    let (folder, mut truth) = (Folder::new(), scene(DIM));
    truth
        .slice_mut(s![20, .., 10])
        .indexed_iter_mut()
        .for_each(|(band, it)| *it += 40.0 * band as f32);
    for (band, depth) in (10..15).zip([0.1, 0.24, 0.3, 0.24, 0.1]) {
        truth[[44, band, 22]] *= 1.0 - depth;
    }
    let cube = spoiled(&truth);
    folder.write("line", &cube, "");
    let summary =
        folder.call("run line.hdr -o out.hdr --outliers --tile 32 --json").succeeds().json();
    let (out, flags) = (folder.read::<f32>("out", DIM), layer::<u8>(&folder, "out", "flags"));
    for (index, &flag) in flags.indexed_iter() {
        assert_eq!(flag != 0, cube[index] != truth[index], "{index:?}");
        assert!(flag != 0 || out[index] == truth[index], "{index:?}");
    }
    let filled = flags.indexed_iter().filter(|it| *it.1 != 0);
    let error = rms(filled.map(|(index, _)| out[index] - truth[index]));
    // Most fills lie in the line that lost its upper half, and are extrapolated from the lower one.
    assert!(error < 11.0, "{error}");
    assert_eq!(summary["samples"]["outliers"], flags.iter().filter(|&&flag| flag != 0).count());
}

#[test]
fn without_the_option_they_stay_get_a_warning_and_hardly_enter_a_fill() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    let mut cube = spoiled(&truth);
    cube.slice_mut(s![49, .., ..]).fill(f32::NAN);
    cube.slice_mut(s![.., 15, 40]).fill(f32::NAN);
    folder.write("line", &cube, "");
    let said = folder.call(&format!("run line.hdr -o out.hdr {QUICK}")).succeeds().stdout;
    assert!(said.contains("add --outliers"), "{said}");
    let out = folder.read::<f32>("out", DIM);
    assert!(out.iter().zip(&cube).all(|(out, given)| given.is_nan() || out == given));
    let errors = out - truth;
    let [line, element] = [
        errors.slice(s![49, .., 28..35]).to_owned().into_dyn(),
        errors.slice(s![.., 15, 40]).to_owned().into_dyn(),
    ]
    .map(rms);
    // The element lies beside one that blinks by 150, and a little of that still reaches it.
    assert!(line < 6.0 && element < 15.0, "{line} and {element}");
}

#[test]
fn no_shape_or_kind_of_band_makes_cleaning_fail_or_give_a_wild_value() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let mut options = swathmend::Options::default();
    for key in
        ["clean.destripe", "clean.outliers", "damage.detect_elements", "damage.detect_saturation"]
    {
        options = options.set(key, true).unwrap();
    }
    options = options.set("fast.check.pixels", 0).unwrap().set("fast.gaps.steps", 0).unwrap();
    for case in 0..60 {
        let [lines, samples] = [(); 2].map(|()| [1, 3, 12, 13, 30][random.random_range(0..5)]);
        let kinds: Vec<u8> =
            (0..random.random_range(1..14)).map(|_| random.random_range(0..8)).collect();
        let (size, lost) = ([1e-25, 1.0, 1e25][case % 3], [0.0, 0.02, 0.4, 0.0][case % 4]);
        let ground = scene((lines, kinds.len(), samples));
        let cube = Array3::from_shape_fn((lines, samples, kinds.len()), |(y, x, band)| {
            let own = ground[[y, band, x]] + 40.0 * (case % 2 * ((x * x + band * 7) % 5)) as f32;
            let value = [0.0, 900.0, ground[[y, 0, x]], (own / 600.0).round()]
                .get(usize::from(kinds[band]))
                .copied();
            if x + y > 0 && random.random_bool(lost) {
                f32::NAN
            } else {
                size * value.unwrap_or(own)
            }
        });
        let repaired = swathmend::repair(cube.view(), None, &options)
            .unwrap_or_else(|it| panic!("{case}: {it}"));
        let is_wild = |(out, given): (&f32, &f32)| {
            !((out / size).abs() < 2e4 || (given.is_nan() && out.is_nan()))
        };
        assert!(!repaired.values.iter().zip(&cube).any(is_wild), "case {case}");
    }
}
