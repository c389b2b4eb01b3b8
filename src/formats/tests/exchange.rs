//! Files as xarray, rioxarray and GDAL write them, and what must survive every copy.

use std::sync::Arc;

use proptest::prelude::*;

use super::zarr::{put_array, put_cube};
use super::*;
use crate::cube::{BandTag, Table};
use crate::formats::array::{Axes, raw_array};
use crate::formats::{Mark, SubsetOptions, geo};

const FORMATS: [&str; 4] = ["hdr", "tif", "zarr", "nc"];

fn put_floats(scratch: &Scratch, name: &str, shape: &[usize], attributes: &str, values: &[f64]) {
    put_array(scratch, name, ("<f8", "null"), shape, attributes, bytemuck::cast_slice(values));
}

/// Each table's axes, as in `time(y)`, with its values.
fn tables(metadata: &Metadata) -> Vec<(String, Vec<f32>)> {
    let read = |table: &Table| {
        let block = table.reader.read(&table.reader.metadata().shape.whole()).unwrap();
        (format!("{table:?}"), block.to_f32().into_iter().collect::<Vec<_>>())
    };
    metadata.tables.iter().map(read).collect()
}

/// The first band of [`cube`] as an array beside it.
fn angles() -> Table {
    let mut file = tempfile::tempfile().unwrap();
    std::io::Write::write_all(&mut file, &little_endian(&stored([1, 0, 2]))).unwrap();
    let array = raw_array(Arc::new(file), 0, vec![7, 5], DataType::Int16, false);
    let axes = Axes::usual(&array.dims).unwrap();
    let metadata = array.metadata(&axes).unwrap();
    let reader = array.into_reader(axes, metadata, String::new()).into();
    Table { name: "sun".into(), dimensions: vec!["y".into(), "x".into()], reader }
}

fn any_metadata() -> impl Strategy<Value = Metadata> {
    let list = || prop::option::of(prop::collection::vec(2.0..2500.0f64, 3));
    let text = || "([a-z0-9µ<&%,;={}/\"]([a-z ]{0,3}[a-z%,])?)?";
    let tag = ("(RAD:)?x[a-zA-Z_/]{1,6}", prop::collection::vec(text(), 2));
    let codes = prop::sample::select(vec![4326, 32611, 32661, 27700, 3035]);
    (list(), list(), list(), tag, "[(a-z]x[a-z/()]{1,6}", codes, 0.5..90.0f64).prop_map(
        |(fwhm, gains, offsets, (name, values), key, epsg, step)| Metadata {
            fwhm,
            gains,
            offsets,
            band_tags: vec![BandTag { name, values: [values, vec!["1.50".into()]].concat() }],
            keys: vec![(key, "a value".into())],
            grid: Some(MapGrid {
                transform: [10.0, step / 100.0, 0.0, 50.0, 0.0, -step / 100.0],
                crs: Crs { epsg: Some(epsg), ..Crs::default() },
            }),
            tables: vec![angles()],
            ..described()
        },
    )
}

proptest! {
    #![proptest_config(crate::seeded_cases(3))]
    #[test]
    fn metadata_survives_every_pair_of_formats(expected in any_metadata()) {
        let scratch = Scratch::new();
        for from in FORMATS {
            scratch.save(&format!("a.{from}"), &expected);
            for to in FORMATS {
                let copy = format!("{from}.{to}");
                scratch.convert(&format!("a.{from}"), &copy);
                let found = scratch.metadata(&copy);
                prop_assert!(geo::agree(found.grid.as_ref(), expected.grid.as_ref()), "{}", copy);
                prop_assert!(found.keys.contains(&expected.keys[0]), "{}: {:?}", copy, found.keys);
                prop_assert_eq!(tables(&found), tables(&expected), "{}", copy);
                let Metadata { grid, keys, tables, interleave, .. } = expected.clone();
                prop_assert_eq!(&Metadata { grid, keys, tables, interleave, ..found }, &expected);
            }
        }
    }
}

#[test]
fn arrays_beside_the_cube_keep_their_axes_and_are_cut_with_it() {
    let scratch = Scratch::new();
    put_cube(&scratch, "null", r#""units": "W""#);
    let counted: Vec<f64> = (10..25).map(f64::from).collect();
    put_floats(&scratch, "dark", &[5, 3], r#""_ARRAY_DIMENSIONS": ["x", "band"]"#, &counted);
    put_floats(&scratch, "height", &[], r#""_ARRAY_DIMENSIONS": []"#, &[900.0]);
    put_floats(&scratch, "time", &[7], r#""_ARRAY_DIMENSIONS": ["y"]"#, &counted[..7]);
    let [lines, samples, bands] = ["5:", "3:", "0,2"].map(|text| Some(text.into()));
    let subset = SubsetOptions { lines, samples, bands, ..SubsetOptions::default() };
    let how = Conversion { subset, ..Conversion::default() };
    crate::formats::convert(&scratch.at("x.zarr"), &scratch.at("a.nc"), &how).unwrap();
    let expected = [
        ("dark(band, x)".to_owned(), vec![19.0, 22.0, 21.0, 24.0]),
        ("height()".into(), vec![900.0]),
        ("time(y)".into(), vec![15.0, 16.0]),
    ];
    assert_eq!(tables(&scratch.metadata("a.nc")), expected);
}

#[test]
fn a_projection_by_parameters_in_kilometres_is_its_utm_zone() {
    let scratch = Scratch::new();
    put_cube(&scratch, "null", r#""grid_mapping": "crs""#);
    let mapping = r#""grid_mapping_name": "transverse_mercator", "false_easting": 500,
        "longitude_of_central_meridian": -117, "scale_factor_at_central_meridian": 0.9996"#;
    put_floats(&scratch, "crs", &[], mapping, &[0.0]);
    for (axis, length, first, step) in [("x", 5, 500.015, 0.03), ("y", 7, 399.985, -0.03)] {
        let centres: Vec<_> = (0..length).map(|index| first + step * index as f64).collect();
        let attributes = format!(r#""units": "km", "_ARRAY_DIMENSIONS": ["{axis}"]"#);
        put_floats(&scratch, axis, &[length], &attributes, &centres);
    }
    let grid = scratch.metadata("x.zarr").grid.unwrap();
    assert_eq!(grid.crs.epsg, Some(32611));
    assert!(geo::same_transform(&grid.transform, &[5e5, 30.0, 0.0, 4e5, 0.0, -30.0]), "{grid:?}");
}

#[test]
fn rioxarrays_scales_and_descriptions_and_widths_in_another_unit_are_read() {
    let scratch = Scratch::new();
    let attributes = r#""scale_factor": 1, "scales": [1, 2, 4], "offsets": [0, 0, 3],
        "long_name": ["B1 (0.4 µm)", "B2 (0.5 µm)", "B3 (0.6 µm)"]"#;
    put_cube(&scratch, "null", attributes);
    let metadata = scratch.metadata("x.zarr");
    assert_eq!(metadata.nanometres().unwrap(), [400.0, 500.0, 600.0]);
    assert_eq!(metadata.gains.unwrap(), [1.0, 2.0, 4.0]);
    assert_eq!(metadata.offsets.unwrap(), [0.0, 0.0, 3.0]);
    put_floats(&scratch, "wavelength", &[3], r#""units": "um""#, &[0.4, 0.5, 0.6]);
    put_floats(&scratch, "fwhm", &[3], r#""units": "nm""#, &[8.5; 3]);
    assert_eq!(scratch.metadata("x.zarr").fwhm.unwrap(), [0.0085; 3]);
}

#[test]
fn a_variable_for_each_band_is_one_cube_in_ascending_order() {
    let scratch = Scratch::new();
    let planes = little_endian(&stored([1, 0, 2]));
    for (plane, centre) in planes.chunks(70).zip([443, 865, 1610]) {
        let attributes = format!(r#""_ARRAY_DIMENSIONS": ["y", "x"], "sun": {}"#, 2000 - centre);
        put_array(&scratch, &format!("rhos_{centre}"), ("<i2", "-1"), &[7, 5], &attributes, plane);
    }
    assert_eq!(values::<i16>(scratch.open("x.zarr")), cube());
    let metadata = scratch.metadata("x.zarr");
    assert_eq!(metadata.wavelengths.unwrap(), [443.0, 865.0, 1610.0]);
    assert_eq!(metadata.band_tags[0].values, ["1557", "1135", "390"]);
    assert!(metadata.tables.is_empty() && metadata.unread.is_empty());
    assert_eq!(values::<i16>(scratch.open_with("x.zarr", "rhos_865", "")).dim(), (7, 1, 5));
}

/// [`cube`] and a time for each line, in records along an unlimited `y`, by NetCDF's specification.
pub fn classic_netcdf() -> Vec<u8> {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_be_bytes()).collect::<Vec<_>>();
    let name = |text: &str| {
        let padding = vec![0; text.len().next_multiple_of(4) - text.len()];
        [words(&[text.len() as u32]), text.into(), padding].concat()
    };
    let header = |start: u32| {
        let dimensions =
            [("y", 0), ("x", 5), ("band", 3)].map(|it| [name(it.0), words(&[it.1])].concat());
        let radiance = [name("radiance"), words(&[3, 0, 1, 2, 0, 0, 3, 32, start])].concat();
        let time = [name("time"), words(&[1, 0, 0, 0, 4, 4, start + 32])].concat();
        let lists =
            [words(&[7, 10, 3]), dimensions.concat(), words(&[0, 0, 11, 2]), radiance, time];
        [b"CDF\x01".to_vec(), lists.concat()].concat()
    };
    let mut file = header(header(0).len() as u32);
    for (line, frame) in (100..).zip(stored([0, 2, 1]).chunks(15)) {
        file.extend(frame.iter().chain(&[0]).flat_map(|value| value.to_be_bytes()));
        file.extend(words(&[line]));
    }
    file
}

#[test]
fn classic_netcdf_is_read_across_its_records_and_refused_when_cut() {
    let (scratch, file) = (Scratch::new(), classic_netcdf());
    scratch.put("x.nc", &file);
    assert_eq!(values::<i16>(scratch.open("x.nc")), cube());
    let metadata = scratch.metadata("x.nc");
    assert_eq!(metadata.no_data, Some(-32767.0));
    assert_eq!(tables(&metadata), [("time(y)".into(), (100..107).map(|it| it as f32).collect())]);
    scratch.put("x.nc", &file[..file.len() - 1]);
    assert_refused(scratch.open("x.nc"), &[&file.len().to_string()]);
}

#[test]
fn an_alpha_band_is_a_mask_and_a_bad_band_and_stays_one_in_a_copy() {
    let (scratch, mut file) = (Scratch::new(), std::io::Cursor::new(Vec::new()));
    let mut encoder = ::tiff::encoder::TiffEncoder::new(&mut file).unwrap();
    let mut image = encoder.new_image::<::tiff::encoder::colortype::RGBA8>(2, 1).unwrap();
    image.encoder().write_tag(::tiff::tags::Tag::ExtraSamples, 2u16).unwrap();
    image.write_data(&[1, 2, 3, 255, 4, 5, 6, 0]).unwrap();
    scratch.put("a.tif", file.into_inner());
    assert_eq!(scratch.convert("a.tif", "b.tif"), [""; 0]);
    for name in ["a.tif", "b.tif"] {
        let Input { reader, mask, .. } = scratch.open(name).unwrap();
        assert_eq!(reader.metadata().band_is_good(), [true, true, true, false]);
        let marks = mask.map(|mask| mask.read(&mask.metadata().shape.whole()).unwrap());
        assert_eq!(marks.unwrap().bytes(), [Mark::Sound as u8, Mark::NoData as u8]);
    }
}
