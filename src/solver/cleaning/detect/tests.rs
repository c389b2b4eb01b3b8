use ndarray::{Array3, Axis};
use rand::Rng;

use super::*;
use crate::cube::{Mask, Shape, stream};

const SHAPE: Shape = Shape { lines: 80, samples: 48, bands: 36 };

/// Three smooth spectra in changing shares, with noise of up to 3 either way.
fn ground() -> Array3<f32> {
    let mut random = stream(0, "test", 0);
    Array3::from_shape_fn(SHAPE.dim(), |(line, band, sample)| {
        let (y, b, x) = (line as f32, band as f32 / 36.0, sample as f32);
        let part =
            |k: f32| (1.0 + (0.17 * k * y + 0.2 / k * x).sin()) * (2.0 + (3.0 * k * b).sin());
        100.0 * (part(1.0) + part(2.0) + part(3.0)) + random.random_range(-3.0..3.0)
    })
}

fn tile(values: Array3<f32>) -> Tile {
    let shape = Shape::from_dim(values.dim());
    Tile {
        region: shape.region(),
        missing: Mask::from_array(values.mapv(f32::is_nan).view()),
        values: values.mapv(|value| if value.is_nan() { 0.0 } else { value }),
        pixels: Array2::default(shape.region().dim()),
    }
}

fn fed(values: Array3<f32>) -> Detector {
    let (lines, bands, _) = values.dim();
    let settings = DetectSettings { threshold: 6.0, spectra: 128 };
    let (mut detector, tile) = (Detector::new(settings, vec![true; bands]), tile(values));
    (0..lines).for_each(|line| detector.add(&tile, line, Some));
    detector
}

fn found(values: Array3<f32>) -> Vec<((usize, usize), Defect)> {
    let defects = fed(values).finish().defects;
    defects.indexed_iter().filter_map(|(at, defect)| Some((at, (*defect)?))).collect()
}

#[test]
fn each_kind_is_found_and_named_and_nothing_else() {
    let (mut cube, mut random) = (ground(), stream(1, "test", 0));
    cube.slice_mut(s![.., 0, 7]).fill(0.0);
    cube.slice_mut(s![.., 9, 0]).fill(600.0);
    // Far less than the ground varies, so only the other bands can show them.
    cube.slice_mut(s![.., 20, 30]).map_inplace(|value| *value += 25.0);
    cube.slice_mut(s![.., 35, 47]).map_inplace(|value| *value += random.random_range(-60.0..60.0));
    let planted = [(0, 7), (9, 0), (20, 30), (35, 47)];
    assert_eq!(found(cube), Vec::from_iter(planted.into_iter().zip(Defect::ALL)));
}

#[test]
fn a_cluster_of_hot_elements_is_found_whole() {
    let mut cube = ground();
    cube.slice_mut(s![.., 10..22, 20..23]).map_inplace(|value| *value += 300.0);
    let cluster =
        ndarray::indices((12, 3)).into_iter().map(|(b, x)| ((10 + b, 20 + x), Defect::Hot));
    assert_eq!(found(cube), Vec::from_iter(cluster));
}

#[test]
fn a_long_hot_run_is_found_in_a_column_whose_ground_differs_in_every_band() {
    let mut cube = ground();
    cube.slice_mut(s![.., .., 20]).map_inplace(|value| *value *= 1.3);
    cube.slice_mut(s![.., 10..22, 20]).map_inplace(|value| *value += 2000.0);
    assert_eq!(found(cube), Vec::from_iter((10..22).map(|band| ((band, 20), Defect::Hot))));
}

#[test]
fn a_road_and_a_field_edge_along_the_track_are_no_defects() {
    let mut cube = ground();
    for ((_, band, sample), value) in cube.indexed_iter_mut() {
        match sample {
            10 | 11 => *value += 400.0 + 8.0 * band as f32,
            // This one differs from the ground beside it only in the last third of the bands.
            20 => *value += 300.0 / (1.0 + (12.0 - 0.5 * band as f32).exp()),
            36.. => *value *= 0.5,
            _ => {}
        }
    }
    assert_eq!(found(cube), []);
}

#[test]
fn missing_samples_and_constant_or_duplicate_bands_are_no_defects() {
    let mut cube = ground();
    cube.slice_mut(s![.., 4, 9]).fill(f32::NAN);
    cube.slice_mut(s![..;3, 6, 12]).fill(f32::NAN);
    cube.slice_mut(s![.., .., 0]).fill(f32::NAN);
    cube.slice_mut(s![.., 17, ..]).fill(0.0);
    let copy = cube.index_axis(Axis(1), 30).to_owned();
    cube.index_axis_mut(Axis(1), 31).assign(&copy);
    assert_eq!(found(cube), []);
}

#[test]
fn tiny_and_flat_cubes_give_nothing() {
    for (lines, bands, samples) in [(1, 36, 48), (80, 1, 48), (80, 36, 1), (12, 36, 2)] {
        assert_eq!(found(ground().slice(s![..lines, ..bands, ..samples]).to_owned()), []);
    }
    assert_eq!(found(Array3::from_elem(SHAPE.dim(), 7.0)), []);
}

#[test]
fn a_flipped_map_is_noticed_and_a_right_one_is_not() {
    let map = Array2::from_shape_fn((36, 48), |(band, x)| x % 5 == 1 && band == x * x % 31);
    let cube = ground() * &map.mapv(|dead| f32::from(!dead));
    assert_eq!(fed(cube.clone()).better_flip(map.view()), None);
    let flip = fed(cube).better_flip(map.slice(s![..;-1, ..]));
    assert_eq!(flip, Some(Flip { bands: true, samples: false }));
    assert_eq!(fed(ground()).better_flip(map.view()), None);
}

#[test]
fn frames_of_zeros_and_repeats_are_told_from_missing_ones() {
    let mut cube = ground().select(Axis(0), &[0, 1, 1, 1, 2, 3, 4, 5]);
    cube.slice_mut(s![4, .., ..]).fill(0.0);
    cube.slice_mut(s![5..7, .., ..]).fill(f32::NAN);
    let (tile, mut watch) = (tile(cube), FrameWatch::default());
    let faults: Vec<_> = (0..8).map(|line| watch.check(&tile, line)).collect();
    let (repeat, zeros) = (Some(FrameFault::Repeat), Some(FrameFault::Zeros));
    assert_eq!(faults, [None, None, repeat, repeat, zeros, None, None, None]);
}

#[test]
fn the_upper_median_orders_both_signs() {
    let medians = [vec![], vec![-1.0, -7.0, -3.0], vec![2.0, -9.0, 0.5, -1.0]].map(super::median);
    assert_eq!(medians, [None, Some(-3.0), Some(0.5)]);
}
