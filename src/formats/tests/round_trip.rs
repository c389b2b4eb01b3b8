//! What is written reads back.

use ndarray::s;
use proptest::prelude::*;
use rand::{RngCore, SeedableRng};

use super::*;
use crate::cube::{Window, with_number};
use crate::formats::{Layout, Output, geo};

const INTERLEAVES: [Interleave; 3] = [Interleave::Bil, Interleave::Bip, Interleave::Bsq];

fn part(length: usize) -> impl Strategy<Value = std::ops::Range<usize>> {
    (0..length, 0..length).prop_map(|(a, b)| a.min(b)..a.max(b) + 1)
}

/// Some are wide enough for several Zarr chunks, and for rows too far apart to be read together.
fn shape_and_window() -> impl Strategy<Value = (Shape, Window)> {
    (1..12usize, prop_oneof![1..9usize, 250..700usize], 1..6usize).prop_flat_map(
        |(lines, samples, bands)| {
            let window = (part(lines), part(samples), part(bands))
                .prop_map(|(lines, samples, bands)| Window { lines, samples, bands });
            (Just(Shape { lines, samples, bands }), window)
        },
    )
}

/// The bytes of a window of `block`, cut by ndarray, in the order line, band, sample.
fn bits(block: &Block, Window { lines, bands, samples }: Window) -> Vec<u8> {
    with_number!(block.data_type(), T => {
        let values: Vec<T> = block.view::<T>().slice(s![lines, bands, samples]).iter().copied().collect();
        bytemuck::cast_slice(&values).to_vec()
    })
}

proptest! {
    #![proptest_config(crate::seeded_cases(96))]
    #[test]
    fn any_cube_survives_any_format_and_any_window_is_a_slice_of_it(
        (shape, window) in shape_and_window(),
        data_type in prop::sample::select(&DataType::ALL[..]),
        (name, zarr_format) in prop::sample::select(&[("x.hdr", 3), ("x.tif", 3), ("x.npy", 3), ("x.zarr", 2), ("x.zarr", 3)][..]),
        [interleave, in_memory] in prop::array::uniform2(prop::sample::select(&INTERLEAVES[..])),
        strip_lines in 1..14usize,
    ) {
        prop_assume!(name != "x.hdr" || data_type != DataType::Int8);
        let (scratch, mut whole) = (Scratch::new(), Block::zeros(data_type, in_memory, shape));
        rand_chacha::ChaCha8Rng::seed_from_u64(0).fill_bytes(whole.bytes_mut());
        let metadata = Metadata { interleave, ..Metadata::new(shape, data_type) };
        let layout = Layout { metadata, strip_lines, token: "a".into(), with_quality: false, is_denoised: false };
        let writer = Output::new(&scratch.at(name), zarr_format)?.begin(layout)?;
        for first in (0..shape.lines).step_by(strip_lines).rev() {
            let lines = first..shape.lines.min(first + strip_lines);
            writer.write(first, &with_number!(data_type, T => Block::from_array(whole.view::<T>().slice(s![lines, .., ..]), in_memory)))?;
        }
        writer.finish(None)?;

        let reader = scratch.open(name)?.reader;
        for window in [shape.whole(), window] {
            let read = reader.read(&window)?;
            prop_assert_eq!((read.data_type(), read.shape()), (data_type, window.shape()));
            prop_assert!(bits(&read, read.shape().whole()) == bits(&whole, window));
        }
    }
}

#[test]
fn metadata_survives_a_chain_of_conversions() {
    let reflectance =
        Metadata { gains: None, offsets: None, reflectance_scale: Some(1e4), ..described() };
    let uniform =
        Metadata { gains: Some(vec![0.01; 3]), offsets: Some(vec![-3.0; 3]), ..described() };
    for expected in [described(), reflectance, uniform] {
        let (scratch, chain) =
            (Scratch::new(), ["a.hdr", "b.tif", "c.zarr", "d.tif", "e.hdr", "f.zarr", "g.hdr"]);
        scratch.save(chain[0], &expected);
        for [from, to] in chain.array_windows() {
            let warnings = scratch.convert(from, to);
            assert!(warnings.iter().all(|it| it.contains(".zarr differ in scale")), "{warnings:?}");
            let found = scratch.metadata(to);
            assert!(
                geo::agree(found.grid.as_ref(), expected.grid.as_ref()),
                "{to}: {:?}",
                found.grid
            );
            assert!(
                expected.keys.iter().all(|key| found.keys.contains(key)),
                "{to}: {:?}",
                found.keys
            );
            let fields = |metadata| Metadata {
                grid: None,
                keys: Vec::new(),
                interleave: Interleave::Bil,
                ..metadata
            };
            assert_eq!(fields(found), fields(expected.clone()), "{to}");
        }
    }
}

#[test]
fn every_grid_that_a_format_can_hold_stays_in_place() {
    let (sin, cos) = 75f64.to_radians().sin_cos();
    let [rotated, south_up, turned] =
        [[cos, sin, sin, -cos], [2.0, 0.0, 0.0, 3.0], [-2.0, 0.0, 0.0, 3.0]];
    let albers = r#"PROJCS["a",GEOGCS["b",DATUM["c",SPHEROID["d",6378206.4,294.98]]],PROJECTION["Albers"],UNIT["Meter",1.0]]"#;
    let systems = [
        Crs::default(),
        geo::system::parse("EPSG:32755"),
        geo::system::parse("EPSG:27700"),
        geo::system::parse(albers),
    ];
    for ([a, b, c, d], crs) in [rotated, south_up, turned, rotated].into_iter().zip(systems) {
        let (scratch, grid) =
            (Scratch::new(), MapGrid { transform: [669639.6, a, b, 5328106.0, c, d], crs });
        scratch.save("a.tif", &Metadata { grid: Some(grid.clone()), ..described() });
        for [from, to] in ["a.tif", "b.hdr", "c.zarr", "d.tif"].array_windows() {
            scratch.convert(from, to);
            let found = scratch.metadata(to).grid;
            assert!(geo::agree(found.as_ref(), Some(&grid)), "{to}: {found:?}");
        }
    }
}

#[test]
fn a_national_grids_code_is_spelled_out_for_envi() {
    let (scratch, mut metadata) = (Scratch::new(), described());
    metadata.grid.as_mut().unwrap().crs.epsg = Some(27700);
    scratch.save("a.tif", &metadata);
    assert_eq!(scratch.convert("a.tif", "b.hdr"), [""; 0]);
    assert!(scratch.text("b.hdr").contains(r#"PARAMETER["false_northing",-100000]"#));
}

#[test]
fn a_warning_names_what_cannot_be_kept() {
    let (scratch, mut metadata) = (Scratch::new(), described());
    metadata.grid.as_mut().unwrap().transform[2] = 0.5;
    scratch.save("a.tif", &metadata);
    assert!(scratch.convert("a.tif", "b.hdr")[0].contains("sheared"));
    assert_eq!(scratch.metadata("b.hdr").grid, None);
    let warning = &scratch.convert("a.tif", "c.npy")[0];
    for lost in ["georeferencing", "wavelengths", "band widths", "bad bands", "scale", "no-data"] {
        assert!(warning.contains(lost), "{warning}");
    }
}

#[test]
fn every_kind_of_no_data_is_kept() {
    for no_data in [-9999.0, 0.0, f64::NAN, f32::MIN.into()] {
        let (scratch, block) =
            (Scratch::new(), Block::zeros(DataType::Float32, Interleave::Bil, SHAPE));
        save(
            &scratch.at("a.hdr"),
            &Metadata { no_data: Some(no_data), ..Metadata::default() },
            &block,
        )
        .unwrap();
        for (to, version) in [("b.tif", 3), ("c.zarr", 2), ("d.zarr", 3)] {
            scratch.convert_to("a.hdr", to, version).unwrap();
            assert_eq!(
                format!("{:?}", scratch.metadata(to).no_data),
                format!("{:?}", Some(no_data)),
                "{to}"
            );
        }
    }
}

#[test]
fn npy_is_lines_samples_bands_in_either_order_of_storage() {
    let scratch = Scratch::new();
    scratch.save("ours.npy", &described());
    let written = scratch.bytes("ours.npy");
    assert!(written.starts_with(b"\x93NUMPY\x01\x00\x76\x00{'descr': '<i2', 'fortran_order': False, 'shape': (7, 5, 3), }  "));
    assert_eq!(written[128..], little_endian(&stored([0, 2, 1])));

    let put = |header: &str, samples: &[u8]| {
        scratch.put(
            "x.npy",
            [
                b"\x93NUMPY\x02\x00",
                &(header.len() as u32).to_le_bytes()[..],
                header.as_bytes(),
                samples,
            ]
            .concat(),
        );
    };
    let swapped: Vec<_> = stored([1, 2, 0]).iter().flat_map(|value| value.to_be_bytes()).collect();
    put(r#"{"shape": (7L, 5L, 3L), "fortran_order": True, "descr": ">i2"}"#, &swapped);
    assert_eq!(values::<i16>(scratch.open("x.npy")), cube());
    assert_eq!(
        values::<i16>(scratch.open_with("x.npy", "", "band,x,y")),
        cube().permuted_axes([1, 0, 2])
    );
    put("{'descr': '|b1', 'fortran_order': False, 'shape': (2, 1), }", &[1, 0]);
    assert_eq!(values::<u8>(scratch.open("x.npy")), ndarray::array![[[1]], [[0]]]);
    put("{'descr': '>f2', 'fortran_order': False, 'shape': (1, 3), }", &[0xc1, 0, 0, 1, 0x7c, 0]);
    let halves = ndarray::array![[[-2.5, 1.0 / 16_777_216.0, f32::INFINITY]]];
    assert_eq!(values::<f32>(scratch.open("x.npy")), halves);
    put("{'descr': '|O', 'fortran_order': False, 'shape': (2, 1), }", &[0; 16]);
    assert_refused(scratch.open("x.npy"), &["x.npy", "|O"]);
    scratch.put("x.npy", &written[..300]);
    assert_refused(scratch.open("x.npy"), &["338", "300"]);
}
