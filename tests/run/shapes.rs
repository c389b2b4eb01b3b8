//! Lines that take another path through the pipeline give the same kind of result.

use ndarray::{Array3, Zip};

use super::common::{Folder, QUICK, finish, scene};
use super::{layer, spoil};

/// Too wide for its strips to be held, and with strips of two slabs at `--tile 64`.
const WIDE: (usize, usize, usize) = (70, 80, 2100);

#[test]
fn a_wide_line_is_mended_in_slabs_and_staging_changes_no_byte() {
    let (folder, truth) = (Folder::new(), scene(WIDE));
    let bad = Array3::from_shape_fn(WIDE, |(line, band, sample)| {
        u8::from(
            (band == 7 && sample % 300 == 64) || ([31, 40, 64].contains(&line) && sample == 900),
        )
    });
    folder.write("line", &spoil(&truth, &bad, f32::NAN), "");
    let job = format!("run line.hdr --tile 64 {QUICK} --set fast.sample.pixels=5000");
    folder.call(&format!("{job} -o out.hdr")).succeeds();
    folder.call(&format!("{job} -o staged.hdr --set work.stage_tiles=true")).succeeds();
    assert!(folder.bytes("out.img") == folder.bytes("staged.img"));

    let flags = layer::<u8>(&folder, "out", "flags");
    let described = folder.bytes("out.hdr.quality.zarr/flags/zarr.json");
    let described: serde_json::Value = serde_json::from_slice(&described).unwrap();
    assert_eq!(described["chunk_grid"]["configuration"]["chunk_shape"][1], 32);
    let repaired = folder.read::<f32>("out", WIDE);
    Zip::from(&repaired).and(&truth).and(&bad).and(&flags).for_each(|got, truth, &bad, &flag| {
        assert_eq!(flag > 0, bad > 0);
        assert!((got - truth).abs() <= 100.0 * f32::from(bad), "{got} for {truth}");
    });
}

#[test]
fn frames_copied_during_the_learning_change_no_byte() {
    let (folder, dim) = (Folder::new(), (400, 20, 44));
    let bad = Array3::from_shape_fn(dim, |(line, _, sample)| {
        u8::from(line % 37 == 5 || (line % 50 == 0 && sample == 9) || sample < 2)
    });
    folder.write("line", &spoil(&scene(dim), &bad, f32::NAN), "");
    let run = |output: &str, options: &str| {
        let call = format!("run line.hdr -o {output} --tile 32 --set fast.gaps.steps=40 {options}");
        let mut command = folder.command(call.split_whitespace());
        finish(command.env("SWATHMEND_LOG", "debug")).succeeds().stderr
    };
    assert!(run("early.hdr", "").contains("frames were copied ahead"));
    assert!(!run("plain.hdr", "--set work.stage_tiles=true").contains("copied ahead"));
    assert!(folder.bytes("early.img") == folder.bytes("plain.img"));
    folder.call("verify early.hdr").succeeds();
}
