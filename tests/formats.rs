//! `inspect` and `convert`, as users call them.

mod common;

use common::{Folder, scene};
use serde_json::json;

const KEYS: &str = "map info = {UTM, 1, 1, 500000, 4000000, 2, 2, 11, North, WGS-84, rotation=90}\n\
    wavelength = {400, 410, 420, 430}\nwavelength units = nm\nbbl = {1, 0, 0, 1}\ndata ignore value = -9999";

#[test]
fn inspect_tells_shape_bands_and_place() {
    let folder = Folder::new();
    folder.write("line", &scene((6, 4, 5)), KEYS);
    let facts = folder.call("inspect line.hdr --json").succeeds().json();
    let expected = json!({
        "format": "ENVI", "lines": 6, "samples": 5, "bands": 4, "type": "float32", "no_data": -9999.0,
        "wavelengths": [400.0, 410.0, 420.0, 430.0], "bad_bands": [1, 2],
    });
    expected
        .as_object()
        .unwrap()
        .iter()
        .for_each(|(name, value)| assert_eq!(&facts[name], value, "{name}"));
    assert_eq!(facts["georeferencing"]["epsg"], 32611);
    assert_eq!(facts["georeferencing"]["corners"][2], json!([500_012.0, 4_000_010.0]));
    let table = folder.call("inspect line.img").succeeds().stdout;
    assert!(
        ["400 to 430 nm", "1-2", "EPSG:32611", "-9999\n"].iter().all(|words| table.contains(words)),
        "{table}"
    );
    folder.call("inspect absent.hdr").is_refused(&["absent.hdr", "No such file"]);
}

#[test]
fn a_line_of_several_strips_returns_from_every_format() {
    let (folder, cube) = (Folder::new(), scene((300, 4, 5)));
    folder.write("line", &cube, KEYS);
    for call in ["line.hdr a.tif", "a.tif b.zarr --zarr-format 2", "b.zarr c.zarr", "c.zarr d.hdr"]
    {
        assert_eq!(folder.call(&format!("convert -q {call}")).succeeds().stderr, "");
    }
    let header = String::from_utf8(folder.bytes("d.hdr")).unwrap();
    assert!(KEYS.lines().all(|key| header.contains(key)), "{header}");
    assert!(
        folder
            .call("convert d.hdr e.npy")
            .succeeds()
            .stderr
            .contains("cannot keep: georeferencing")
    );
    folder.call("convert line.hdr f.npy").succeeds();
    assert_eq!(folder.bytes("e.npy"), folder.bytes("f.npy"));
}

#[test]
fn convert_replaces_nothing_unasked() {
    let folder = Folder::new();
    folder.write("line", &scene((6, 4, 5)), "");
    std::fs::write(folder.path("other.img"), "precious").unwrap();
    folder.call("convert line.hdr other.hdr").is_refused(&["other.hdr", "--overwrite"]);
    assert_eq!(folder.bytes("other.img"), b"precious");
    folder.call("convert line.hdr other.hdr --overwrite").succeeds();
    assert_eq!(folder.bytes("other.img"), folder.bytes("line.img"));
    folder.call("convert line.img line.hdr --overwrite").is_refused(&["would replace"]);
    folder.call("convert line.hdr line.png").is_refused(&["line.png", ".zarr"]);
    folder.call("convert line.hdr absent/line.tif").is_refused(&["absent", "does not exist"]);
    folder.call("convert line.hdr a.tif --variable flags").is_refused(&["no quality layers"]);
}

#[test]
fn a_repairs_layer_becomes_a_map() {
    let (folder, mut cube) = (Folder::new(), scene((20, 4, 24)));
    cube[(3, 0, 7)] = -9999.0;
    folder.write("line", &cube, KEYS);
    folder.call("run line.hdr -o fixed.hdr").succeeds();
    folder.call("convert fixed.hdr flags.hdr --variable flags").succeeds();
    assert_eq!(folder.bytes("flags.img").iter().position(|&flag| flag != 0), Some(3 * 24 + 7));
    folder.call("convert fixed.hdr filled.tif --variable filled").succeeds();
    let [line, filled] = ["line.hdr", "filled.tif"]
        .map(|name| folder.call(&format!("inspect {name} --json")).json());
    assert_eq!((&filled["bands"], &filled["georeferencing"]), (&json!(1), &line["georeferencing"]));
}
