//! A part of a line is repaired as a file that holds only that part would be.

use ndarray::{Array3, Axis, s};

use super::common::{Folder, QUICK, scene};
use super::{DIM, damage, layer};

const BANDS: [usize; 13] = [0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, 19];
const PART: &str = "--lines 10:40 --samples 7: --bands 0:3,19,440nm:520nm";

fn part<T: Clone>(cube: &Array3<T>, bands: &[usize]) -> Array3<T> {
    cube.slice(s![10..40, .., 7..]).select(Axis(1), bands)
}

fn list(values: impl Iterator<Item = usize>) -> String {
    format!("{{{}}}", values.map(|value| value.to_string()).collect::<Vec<_>>().join(", "))
}

/// A folder with `line`, on a rotated map grid and with a list of its own for the bands.
fn mapped_line() -> Folder {
    let keys = format!(
        "wavelength = {}\nsolar irradiance = {}\ndefault bands = {{20, 5, 1}}\ny start = 101\n\
         geo points = {{1, 1, 50, 9}}\n\
         map info = {{UTM, 1, 1, 1000, 9000, 2, 2, 11, North, WGS-84, rotation=90}}",
        list((0..DIM.1).map(|band| 400 + 10 * band)),
        list((0..DIM.1).map(|band| 1500 + band)),
    );
    let folder = Folder::new();
    folder.write("line", &scene(DIM), &keys);
    folder
}

#[test]
fn the_masks_and_the_map_of_elements_are_cut_to_fit() {
    let folder = mapped_line();
    let map = Array3::from_shape_fn((1, DIM.1, DIM.2), |at| {
        u8::from(at == (0, 8, 21) || at == (0, 3, 9))
    });
    folder.write("map", &map, "");
    folder.write("map_part", &map.slice(s![.., .., 7..]).select(Axis(1), &BANDS), "");
    folder.write("part", &part(&scene(DIM), &BANDS), "");
    let pixels = damage().slice(s![.., ..1, ..]).to_owned();
    for (mask, bands) in [(damage(), &BANDS[..]), (pixels, &[0])] {
        folder.write("mask", &mask, "");
        folder.write("mask_part", &part(&mask, bands), "");
        let run = |job: &str| folder.call(&format!("run {job} --overwrite {QUICK}")).succeeds();
        run(&format!("line.hdr -o a.hdr --bad-mask mask.hdr --bad-elements map.hdr {PART}"));
        run("part.hdr -o b.hdr --bad-mask mask_part.hdr --bad-elements map_part.hdr");
        assert!(folder.bytes("a.img") == folder.bytes("b.img"));
        assert_eq!(layer::<u8>(&folder, "a", "flags"), layer::<u8>(&folder, "b", "flags"));
    }
    folder.call("run line.hdr -o c.hdr --lines 10:51").is_refused(&["--lines", "only 50"]);
}

#[test]
fn the_header_is_cut_to_fit_and_what_cannot_be_is_named() {
    let folder = mapped_line();
    let said = folder.call(&format!("convert line.hdr a.hdr {PART} --bad-bands 450nm")).succeeds();
    assert!(said.stderr.contains("geo points"), "{}", said.stderr);
    assert_eq!(folder.read::<f32>("a", (30, 13, 37)), part(&scene(DIM), &BANDS));
    let header = String::from_utf8(folder.bytes("a.hdr")).unwrap();
    let expected = [
        format!("wavelength = {}", list(BANDS.iter().map(|band| 400 + 10 * band))),
        format!("solar irradiance = {}", list(BANDS.iter().map(|band| 1500 + band))),
        format!("bbl = {}", list(BANDS.iter().map(|&band| usize::from(band != 5)))),
        "default bands = {13, 4, 1}".into(),
        "y start = 111".into(),
        // Turned by a quarter, lines run east and samples north.
        "map info = {UTM, 1, 1, 1020, 9014, 2, 2, 11, North".into(),
    ];
    expected.iter().for_each(|line| assert!(header.contains(line), "{line} is not in {header}"));
}

#[test]
fn bad_bands_count_as_those_of_the_header_do() {
    let (folder, marks) = (Folder::new(), list((0..DIM.1).map(|band| usize::from(band > 1))));
    folder.write("line", &scene(DIM), "");
    folder.write("marked", &scene(DIM), &format!("bbl = {marks}"));
    folder.write("mask", &damage(), "");
    folder
        .call(&format!("run line.hdr -o a.hdr --bad-mask mask.hdr --bad-bands 0:2 {QUICK}"))
        .succeeds();
    folder.call(&format!("run marked.hdr -o b.hdr --bad-mask mask.hdr {QUICK}")).succeeds();
    assert!(folder.bytes("a.img") == folder.bytes("b.img"));
    assert!(String::from_utf8(folder.bytes("a.hdr")).unwrap().contains(&format!("bbl = {marks}")));
}
