//! What is kept, what is filled, and what is said about it.

use ndarray::{Array3, Zip, s};

use super::common::{Folder, QUICK, scene};
use super::{DIM, damage, damaged_line, layer, names, spoil};

#[test]
fn measured_samples_keep_their_bits_and_every_fill_is_flagged_and_close() {
    let (folder, truth) = damaged_line();
    let summary = folder
        .call("run line.hdr -o out.hdr --bad-mask mask.hdr --tile 16 --json")
        .succeeds()
        .json();
    let (out, bad) = (folder.read::<f32>("out", DIM), damage());
    let (flags, sigma) =
        (layer::<u8>(&folder, "out", "flags"), layer::<f32>(&folder, "out", "uncertainty"));
    for ((line, band, sample), &bad_here) in bad.indexed_iter() {
        let at = (line, band, sample);
        let is_gap = bad.slice(s![line, .., sample]).iter().all(|&bad| bad == 1);
        assert_eq!(flags[at], bad_here + u8::from(is_gap));
        assert_eq!(sigma[at] > 0.0, bad_here == 1);
        // The scene spans some 2,000, and its noise is 5 at most.
        let allowed = [0.0, 20.0, 150.0][usize::from(flags[at])];
        assert!((out[at] - truth[at]).abs() <= allowed, "{at:?}: {} for {}", out[at], truth[at]);
    }
    let count = |flag| flags.iter().filter(|&&found| found == flag).count();
    assert_eq!(summary["samples"]["filled_from_bands"], count(1));
    assert_eq!(summary["samples"]["filled_from_neighbours"], count(2));
    assert_eq!(summary["tiles"]["total"], 12);
    assert_eq!(
        names(&folder),
        [
            "line.hdr",
            "line.img",
            "mask.hdr",
            "mask.img",
            "out.hdr",
            "out.hdr.quality.zarr",
            "out.img"
        ]
    );
}

#[test]
fn neither_workers_nor_staging_nor_junk_under_the_mask_change_a_byte() {
    let (folder, truth) = damaged_line();
    folder.write("junk", &spoil(&truth, &damage(), 1e30), "");
    for method in ["", "--denoise --fills draw"] {
        let run = |input: &str, options: &str| {
            std::fs::remove_file(folder.path("out.hdr")).ok();
            folder.call(&format!("run {input} -o out.hdr --overwrite --bad-mask mask.hdr --tile 24 {QUICK} {method} {options}")).succeeds();
            let sigma = layer::<f32>(&folder, "out", "uncertainty").mapv(f32::to_bits);
            (folder.bytes("out.img"), layer::<u8>(&folder, "out", "flags"), sigma)
        };
        let first = run("line.hdr", "--workers 1");
        assert!(
            first == run("line.hdr", "--workers 3 --set work.stage_tiles=true"),
            "staged {method}"
        );
        assert!(first == run("junk.hdr", "--workers 2"), "junk {method}");
    }
}

#[test]
fn the_library_repairs_an_array_as_the_program_does_its_file() {
    let (folder, truth) = damaged_line();
    folder.call("run line.hdr -o out.hdr --bad-mask mask.hdr --tile 24").succeeds();
    let options = swathmend::Options::default().set("tile.size", 24).unwrap();
    let bad = damage().mapv(|bad| bad == 1).permuted_axes([0, 2, 1]);
    let repaired =
        swathmend::repair(truth.view().permuted_axes([0, 2, 1]), Some(bad.view()), &options)
            .unwrap();
    let written =
        swathmend::Cube::open(folder.path("out.hdr"), &options).unwrap().read(0..DIM.0).unwrap();
    assert_eq!(repaired.values, written);
    assert_eq!(
        repaired.flags.mapv(|flag| flag as u8).permuted_axes([0, 2, 1]),
        layer::<u8>(&folder, "out", "flags")
    );

    let options = options.set("damage.bad_mask", folder.path("mask.hdr").display()).unwrap();
    let outcome =
        swathmend::run(folder.path("line.hdr"), folder.path("again.hdr"), &options).unwrap();
    assert_eq!(outcome.filled, bad.iter().filter(|&&bad| bad).count() as u64);
    assert_eq!(folder.bytes("again.img"), folder.bytes("out.img"));
}

#[test]
fn the_swath_s_outside_and_wide_gaps_are_left_and_counted() {
    let folder = Folder::new();
    let flag = |line: usize, sample: usize| match (line, sample) {
        (_, 0..5) => 4,
        (20..30, _) => 3,
        (10, _) => 2,
        _ => 0,
    };
    let expected = Array3::from_shape_fn(DIM, |(line, _, sample)| flag(line, sample));
    let cube = spoil(&scene(DIM).mapv(|value| value as i16), &expected, -9999);
    folder.write("line", &cube, "data ignore value = -9999");
    let summary =
        folder.call("run line.hdr -o out.hdr --max-gap 8 --tile 16 --json").succeeds().json();
    assert_eq!(layer::<u8>(&folder, "out", "flags"), expected);
    let (out, sigma) =
        (folder.read::<i16>("out", DIM), layer::<f32>(&folder, "out", "uncertainty"));
    Zip::from(&out).and(&sigma).and(&expected).for_each(|&value, sigma, &flag| {
        assert_eq!((value == -9999, sigma.is_nan()), (flag >= 3, flag >= 3));
    });
    assert_eq!(summary["samples"]["left"], 10 * 39 * DIM.1);
    assert_eq!(summary["samples"]["outside"], 50 * 5 * DIM.1);
}

#[test]
fn what_is_left_holds_the_no_data_value_or_else_keeps_its_bits() {
    let (folder, truth) = damaged_line();
    folder.write("line", &spoil(&truth, &damage(), 7.0), "");
    for (name, option, left) in [("a", "", 7.0), ("b", "--nodata -1", -1.0)] {
        folder
            .call(&format!("run line.hdr -o {name}.hdr --bad-mask mask.hdr --max-gap 0 {option}"))
            .succeeds();
        assert!(
            folder
                .read::<f32>(name, DIM)
                .slice(s![15..17, .., ..])
                .iter()
                .all(|&value| value == left)
        );
    }
    assert!(String::from_utf8(folder.bytes("b.hdr")).unwrap().contains("data ignore value = -1"));
}

#[test]
fn a_saturated_sample_is_never_filled_below_its_level() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    let level = (truth.fold(0.0f32, |most, &value| most.max(value)) - 120.0).round();
    let mut clipped = truth.mapv(|value| value.min(level));
    // A glint, which the other bands would put far lower.
    clipped[[25, 3, 9]] = level;
    folder.write("line", &clipped, "");
    folder.call(&format!("run line.hdr -o out.hdr --saturation {level}")).succeeds();
    let out = folder.read::<f32>("out", DIM);
    Zip::from(&out).and(&clipped).and(&layer::<u8>(&folder, "out", "flags")).for_each(
        |&out, &given, &flag| {
            assert!(if given == level {
                flag != 0 && out >= level
            } else {
                flag == 0 && out == given
            });
        },
    );
    assert!(out.iter().any(|&value| value > level + 60.0));
}

#[test]
fn a_bad_band_feeds_no_other_and_is_not_denoised() {
    let (folder, truth) = damaged_line();
    let bbl: Vec<_> = (0..DIM.1).map(|band| if band == 5 { "0" } else { "1" }).collect();
    let run = |name: &str, scale: f32| {
        let mut cube = truth.clone();
        cube.slice_mut(s![.., 5, ..]).mapv_inplace(|value| (value * scale).sin());
        folder.write(name, &cube, &format!("bbl = {{{}}}", bbl.join(",")));
        folder
            .call(&format!("run {name}.hdr -o {name}2.hdr --bad-mask mask.hdr --denoise {}", QUICK))
            .succeeds();
        let mut out = folder.read::<f32>(&format!("{name}2"), DIM);
        assert_eq!(
            spoil(&out, &damage(), 0.0).slice(s![.., 5, ..]),
            spoil(&cube, &damage(), 0.0).slice(s![.., 5, ..])
        );
        assert!(
            out.slice(s![.., 5, ..]).iter().all(|value| value.abs() < 4.0),
            "filled from its own band"
        );
        out.slice_mut(s![.., 5, ..]).fill(0.0);
        out
    };
    assert!(run("a", 1.0) == run("b", 3.0));
}

#[test]
fn drawn_fills_scatter_by_their_own_error() {
    let (folder, _) = damaged_line();
    folder.call("run line.hdr -o mean.hdr --bad-mask mask.hdr").succeeds();
    folder.call("run line.hdr -o draw.hdr --bad-mask mask.hdr --fills draw").succeeds();
    let (sigma, flags) =
        (layer::<f32>(&folder, "mean", "uncertainty"), layer::<u8>(&folder, "mean", "flags"));
    let scatter = (folder.read::<f32>("draw", DIM) - folder.read::<f32>("mean", DIM)) / &sigma;
    let squares: Vec<_> =
        scatter.iter().zip(&flags).filter(|(_, flag)| **flag == 1).map(|(z, _)| z * z).collect();
    let variance = squares.iter().sum::<f32>() / squares.len() as f32;
    assert!((0.7..1.3).contains(&variance), "{variance}");
    assert_eq!(layer::<f32>(&folder, "draw", "uncertainty"), sigma * std::f32::consts::SQRT_2);
}

#[test]
fn the_error_at_seams_is_no_worse_than_without_them() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    // With tiles of 16, all this damage lies on seams.
    let bad = Array3::from_shape_fn(DIM, |(line, _, sample)| {
        u8::from([15, 16, 32].contains(&line) || [16, 31].contains(&sample))
    });
    folder.write("line", &truth, "");
    folder.write("mask", &bad, "");
    let [seams, whole] = [16, 64].map(|tile| {
        folder
            .call(&format!("run line.hdr -o t{tile}.hdr --bad-mask mask.hdr --tile {tile}"))
            .succeeds();
        (folder.read::<f32>(&format!("t{tile}"), DIM) - &truth).pow2().sum()
    });
    assert!(seams < 1.05 * whole, "{seams} at seams, {whole} without");
}

#[test]
fn a_thick_gap_on_a_seam_is_filled_from_both_sides() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    let bad = Array3::from_shape_fn(DIM, |(line, _, _)| u8::from((22..36).contains(&line)));
    folder.write("line", &spoil(&truth, &bad, f32::NAN), "");
    let [seams, whole] = [24, 64].map(|tile| {
        folder.call(&format!("run line.hdr -o t{tile}.hdr --tile {tile} {QUICK}")).succeeds();
        (folder.read::<f32>(&format!("t{tile}"), DIM) - &truth).pow2().sum()
    });
    assert!(seams < 1.05 * whole, "{seams} at seams, {whole} without");
}

#[test]
fn odd_cubes_are_repaired_without_a_nan() {
    let folder = Folder::new();
    let constant = Array3::from_elem((12, 6, 12), 3.0f32);
    let cubes = [
        scene((1, 12, 30)),
        scene((30, 12, 1)),
        scene((20, 1, 20)),
        scene((3, 40, 3)),
        &constant * 0.0,
        constant,
        scene((12, 6, 12)) * 1e30,
    ];
    for (number, mut cube) in cubes.into_iter().enumerate() {
        let (lines, bands, samples) = cube.dim();
        let at = (lines / 2, bands / 2, samples / 2);
        let truth = std::mem::replace(&mut cube[at], f32::NAN);
        folder.write("line", &cube, "");
        for option in ["", "--denoise"] {
            folder
                .call(&format!("run line.hdr -o out.hdr --overwrite {option} {}", QUICK))
                .succeeds();
            let out = folder.read::<f32>("out", cube.dim());
            assert!(out.iter().all(|value| value.is_finite()), "cube {number} {option}");
            assert!(
                (out[at] - truth).abs() <= 0.2 * truth + 1e-6,
                "cube {number} {option}: {} for {truth}",
                out[at]
            );
        }
    }
}
