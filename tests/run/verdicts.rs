//! Which lines earn the tick.

use crate::common::{Folder, QUICK, scene};

#[test]
fn no_undeclared_damage_earns_the_tick_and_no_sound_line_loses_it() {
    let folder = Folder::new();
    let air = ndarray::Array2::from_shape_fn((48, 1), |(band, _)| {
        1.0 - 0.5 * (0.4 * band as f32).sin().powi(2)
    });
    folder.write("line", &(scene((96, 48, 64)) * air), "");
    let grade = |input: &str| {
        let job = format!("run {input}.hdr -o out.hdr --overwrite --json {QUICK}");
        folder.call(&job).succeeds().json()["verdict"]["grade"].clone()
    };
    let kinds = "--elements 1%, --lines 4%, --columns 3%, --holes 2%, --scattered 2%, --noise 400, \
        --photon-noise 100, --stripes 2%, --line-stripes 2%, --spikes 0.1%, --blinks 0.5%, --impulses 10%, \
        --dead-lines 10%, --failures 0.2%, --slit-gains 3%, --frame-gains 4%, --smile 0.3";
    let is_ticked = |kind: &&str| {
        folder.call(&format!("degrade line.hdr -o hurt.hdr --overwrite {kind}")).succeeds();
        grade("hurt") != "doubtful"
    };
    assert_eq!(Vec::from_iter(kinds.split(", ").filter(is_ticked)), [""; 0]);

    assert_eq!(grade("line"), "sound");
    for seed in 0..3 {
        folder
            .call(&format!("degrade --synthetic 96x64x60 --seed {seed} -o sound.hdr --overwrite"))
            .succeeds();
        assert_eq!(grade("sound"), "sound", "{seed}");
    }
}

#[test]
fn strong_noise_on_a_small_cube_is_not_taken_for_stripes() {
    let folder = Folder::new();
    folder.write("line", &scene((36, 128, 36)), "");
    for seed in 0..3 {
        let noisy = format!("degrade line.hdr -o noisy.hdr --overwrite --noise 1000 --seed {seed}");
        folder.call(&noisy).succeeds();
        let job = format!("run noisy.hdr -o out.hdr --overwrite --json {QUICK}");
        let warnings = folder.call(&job).succeeds().json()["warnings"].to_string();
        assert!(warnings.contains("noise") && !warnings.contains("stripes"), "{warnings}");
    }
}
