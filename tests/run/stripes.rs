//! `--destripe` and `--flat-field`, and the warnings of a job without them.

use ndarray::{Array, Array3, Axis, Ix2, ShapeBuilder, s};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::common::{Folder, scene};
use crate::{rms, stored_layer};

const DIM: (usize, usize, usize) = (96, 24, 60);

/// Gaussian draws whose mean along `axis` is zero, since no scene could reveal it.
fn pattern(dim: (usize, usize, usize), axis: usize, deviation: f32) -> Array3<f32> {
    let mut random = ChaCha8Rng::seed_from_u64(deviation.to_bits().into());
    let draws = Array::from_shape_simple_fn(dim.f(), || {
        deviation * random.sample::<f32, _>(StandardNormal)
    });
    &draws - draws.mean_axis(Axis(axis)).unwrap().insert_axis(Axis(axis))
}

/// Gains of 2 % and offsets of 10 in each element.
fn striped(truth: &Array3<f32>) -> Array3<f32> {
    let frame = (1, DIM.1, DIM.2);
    truth * (pattern(frame, 2, 0.02) + 1.0) + pattern(frame, 2, 10.0)
}

#[test]
fn each_kind_of_stripe_is_named_without_the_option_and_removed_with_it() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    let odd_and_even = Array3::from_shape_fn(DIM, |(line, band, _)| {
        (line % 2 * 40) as f32 * f32::from(band > 19) - 20.0 * f32::from(band > 19)
    });
    // A part of random offsets looks like ground and stays, which the job may then say.
    for (cube, words, share, may_warn) in [
        (striped(&truth), "stripes along the track", 0.2, false),
        (&truth * (pattern((1, 1, DIM.2), 2, 0.05) + 1.0), "gains of whole columns", 0.2, false),
        (&truth + pattern((DIM.0, DIM.1, 1), 0, 30.0), "stripes along lines", 0.25, true),
        (&truth + odd_and_even, "stripes along lines", 0.08, false),
    ] {
        folder.write("line", &cube, "");
        let said = folder.call("run line.hdr -o out.hdr --overwrite").succeeds().stdout;
        assert!(said.contains(words) && said.contains("add --destripe"), "{said}");
        assert_eq!(folder.read::<f32>("out", DIM), cube);

        let said = folder.call("run line.hdr -o out.hdr --overwrite --destripe").succeeds().stdout;
        let left = rms(folder.read::<f32>("out", DIM) - &truth) / rms(cube - &truth);
        assert!(
            left < share && (may_warn || !said.contains("Warning")),
            "{words}: {left} is left\n{said}"
        );
    }
}

#[test]
fn a_lone_column_is_a_stripe_and_a_slope_across_the_track_is_not() {
    let folder = Folder::new();
    let slope =
        Array3::from_shape_fn(DIM, |(_, _, sample)| (sample as f32 / 9.0).sin() * 0.3 + 1.0);
    let truth = scene(DIM) * slope;
    let mut cube = truth.clone();
    cube.slice_mut(s![.., .., 9]).map_inplace(|value| *value *= 1.2);
    for (name, line, is_striped) in [("smooth", &truth, false), ("striped", &cube, true)] {
        folder.write(name, line, "");
        let said = folder.call(&format!("run {name}.hdr -o out.hdr --overwrite")).succeeds().stdout;
        assert_eq!(said.contains("gains of whole columns"), is_striped, "{said}");
    }
    folder.call("run striped.hdr -o out.hdr --overwrite --destripe").succeeds();
    let left = rms(folder.read::<f32>("out", DIM) - &truth) / rms(cube - &truth);
    assert!(left < 0.2, "{left}");
}

#[test]
fn a_clean_line_with_a_road_and_a_coast_keeps_its_bits_and_earns_the_tick() {
    let (folder, mut cube) = (Folder::new(), scene(DIM));
    cube.slice_mut(s![.., .., 20..22]).map_inplace(|value| *value += 900.0);
    cube.slice_mut(s![.., .., 45..]).map_inplace(|value| *value *= 0.3);
    folder.write("line", &cube, "");
    folder.call("run line.hdr -o out.hdr --clean --report").succeeds();
    assert_eq!(folder.read::<f32>("out", DIM), cube);
    let page = String::from_utf8(folder.bytes("out.hdr.report.html")).unwrap();
    assert!(page.contains("✓ Sound. The job looked") && page.contains("Signal to noise"));
}

#[test]
fn the_stored_corrections_undo_the_change_and_any_way_of_running_gives_the_same_bytes() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    let mut cube = striped(&truth) + pattern((DIM.0, DIM.1, 1), 0, 30.0);
    cube[[40, 7, 33]] += 900.0;
    folder.write("line", &cube, "");
    folder.call("run line.hdr -o out.hdr --clean --tile 32 --workers 1").succeeds();
    let [gain, offset, line] = ["stripe_gain", "stripe_offset", "line_offset"].map(|name| {
        stored_layer::<f32>(&folder, "out", name).into_dimensionality::<Ix2>().unwrap()
    });
    let undone = (folder.read::<f32>("out", DIM) - line.t().insert_axis(Axis(2)) - offset) / gain;
    let apart: Vec<_> =
        (undone - cube).indexed_iter().filter(|it| it.1.abs() > 0.01).map(|it| it.0).collect();
    assert_eq!(apart, [(40, 7, 33)]);

    let staged = "--clean --tile 32 --workers 3 --set work.stage_tiles=true";
    folder.call(&format!("run line.hdr -o staged.hdr {staged}")).succeeds();
    assert!(folder.bytes("staged.img") == folder.bytes("out.img"));
}

#[test]
fn a_sample_of_a_long_line_serves_all_of_it() {
    let (folder, dim) = (Folder::new(), (700, DIM.1, DIM.2));
    let truth = scene(dim);
    let cube = striped(&truth) + pattern((dim.0, dim.1, 1), 0, 30.0);
    folder.write("line", &cube, "");
    folder.call("run line.hdr -o out.hdr --destripe --set clean.sample_megabytes=1").succeeds();
    let left = rms(folder.read::<f32>("out", dim) - &truth) / rms(cube - &truth);
    assert!(left < 0.4, "{left}");
}

#[test]
fn a_flat_field_from_two_lines_mends_a_third() {
    let (folder, whole) = (Folder::new(), scene((3 * DIM.0, DIM.1, DIM.2)));
    let truths =
        [0, 1, 2].map(|at| whole.slice(s![at * DIM.0..(at + 1) * DIM.0, .., ..]).to_owned());
    ["a", "b", "c"]
        .iter()
        .zip(&truths)
        .for_each(|(name, truth)| folder.write(name, &striped(truth), ""));
    for field in ["flat.hdr", "flat.tif", "flat.zarr"] {
        folder.call(&format!("detect a.hdr b.hdr --flat-field {field}")).succeeds();
        folder.call(&format!("run c.hdr -o out.hdr --flat-field {field} --overwrite")).succeeds();
        let left = rms(folder.read::<f32>("out", DIM) - &truths[2])
            / rms(striped(&truths[2]) - &truths[2]);
        assert!(left < 0.4, "{field}: {left}");
    }
    folder.call("run c.hdr -o out.hdr --flat-field flat.hdr").is_refused(&["--overwrite"]);
}

#[test]
fn a_flat_field_is_applied_as_given_or_refused_with_the_reason() {
    let (folder, cube) = (Folder::new(), scene(DIM).mapv(|value| value as i16));
    folder.write("line", &cube, "");
    let call = || folder.call("run line.hdr -o out.hdr --flat-field flat.hdr --overwrite");
    folder.write("flat", &Array3::from_elem((DIM.1, 1, DIM.2), 2f32), "");
    call().succeeds();
    assert_eq!(folder.read::<i16>("out", DIM), &cube * 2);
    for (dim, gain, words) in [
        ((DIM.1, 1, 59), 1f32, "59 samples"),
        ((DIM.1, 2, DIM.2), 1.0, "not named `offset`"),
        ((DIM.1, 1, DIM.2), 0.0, "above zero"),
    ] {
        folder.write("flat", &Array3::from_elem(dim, gain), "");
        call().is_refused(&[words]);
    }
}

#[test]
fn an_orthorectified_line_is_destriped_through_its_lookup_table() {
    let (folder, truth) = (Folder::new(), scene(DIM));
    let (cube, dim) = (striped(&truth), (DIM.0, DIM.1, DIM.2 + 12));
    let column =
        |line: usize, sample: usize| sample.checked_sub(line % 13).filter(|&at| at < DIM.2);
    let placed = |cube: &Array3<f32>| {
        Array3::from_shape_fn(dim, |(y, band, x)| {
            column(y, x).map_or(-9999.0, |at| cube[[y, band, at]])
        })
    };
    let table = Array3::from_shape_fn((dim.0, 2, dim.2), |(y, band, x)| {
        column(y, x).map_or(0, |at| [at, y][band] as i32 + 1)
    });
    let keys =
        "data ignore value = -9999\nmap info = {UTM, 1, 1, 5e5, 4e6, 5, 5, 11, North, WGS-84}";
    folder.write("line", &placed(&cube), keys);
    folder.write("glt", &table, "");
    assert!(folder.call("run line.hdr -o bare.hdr --destripe").succeeds().stdout.contains("--glt"));
    folder.call("run line.hdr -o out.hdr --destripe --glt glt.hdr").succeeds();
    let left =
        rms(folder.read::<f32>("out", dim) - placed(&truth)) / rms(placed(&cube) - placed(&truth));
    assert!(left < 0.4, "{left}");
}
