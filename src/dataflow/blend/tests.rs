use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use ndarray::Array3;
use proptest::prelude::*;

use super::*;
use crate::cube::{Correction, Fill, Flag, Shape};

/// A tile that says `value(line, sample)` of every pixel, in all three ways.
fn repair(tiling: &Tiling, tile: usize, value: impl Fn(usize, usize) -> f32) -> Repair {
    let padded = tiling.padded(tile);
    let at = |line: usize, sample: usize| {
        value(padded.lines.start + line, padded.samples.start + sample)
    };
    let (lines, samples) = padded.dim();
    let coefficients =
        Array3::from_shape_fn((lines, 1, samples), |(line, _, sample)| at(line, sample));
    let mut repair = Repair { coefficients: Some(coefficients), ..Repair::default() };
    let weighted = tiling.weighted(tile).within(&padded);
    for (y, x) in
        ndarray::indices((lines, samples)).into_iter().filter(|&(y, x)| weighted.contains(y, x))
    {
        let (line, sample, value) = (y as u32, x as u32, at(y, x));
        repair.fills.push(Fill { line, band: 0, sample, value, sigma: 1.0, flag: Flag::FromBands });
        repair.corrections.push(Correction { line, band: 0, sample, value });
    }
    repair
}

fn uneven(tiling: &Tiling, tile: usize) -> Repair {
    repair(tiling, tile, |line, sample| ((tile * 7 + line * sample) as f32).sin())
}

fn tilings() -> impl Strategy<Value = Tiling> {
    (1..40usize, 1..30usize, 2..24usize, 0..12usize).prop_map(|(lines, samples, pitch, overlap)| {
        Tiling { shape: Shape { lines, samples, bands: 1 }, pitch, overlap }
    })
}

proptest! {
    #![proptest_config(crate::seeded_cases(48))]
    #[test]
    fn tiles_that_agree_give_back_their_image(tiling in tilings()) {
        let image = |line: usize, sample: usize| (line * 100 + sample) as f32;
        let blend = Blend::start(tiling, 2, move |tile| Ok((repair(&tiling, tile, image), tile))).unwrap();
        for strip in 0..tiling.strips() {
            let (repair, notes) = blend.strip(strip).unwrap();
            prop_assert!(notes.into_iter().eq(tiling.tiles_of(strip..strip + 1)));
            let (lines, sums) = (tiling.strip_lines(strip), repair.coefficients.unwrap());
            let mut corrected = Array3::<f32>::zeros(sums.dim());
            repair.corrections.iter().for_each(|c| corrected[[c.line as usize, 0, c.sample as usize]] += c.value);
            prop_assert_eq!(repair.fills.len(), lines.len() * tiling.shape.samples);
            for fill in repair.fills {
                let expected = image(lines.start + fill.line as usize, fill.sample as usize);
                for value in [fill.value, sums[fill.index()], corrected[fill.index()]] {
                    prop_assert!((value - expected).abs() < 1e-2);
                }
            }
        }
    }

    #[test]
    fn neither_threads_nor_the_order_of_requests_change_a_bit(
        tiling in tilings(), requests in prop::collection::vec(0..100usize, 1..60),
    ) {
        let start = |threads| Blend::start(tiling, threads, move |tile| Ok((uneven(&tiling, tile), ()))).unwrap();
        let (plain, busy) = (start(1), start(3));
        let expected: Vec<_> = (0..tiling.strips()).map(|strip| plain.strip(strip)).collect();
        let ask = |request: &usize| busy.strip(request % tiling.strips()) == expected[request % tiling.strips()];
        let agree = std::thread::scope(|scope| {
            let askers: Vec<_> = requests.chunks(20).map(|some| scope.spawn(|| some.iter().all(ask))).collect();
            askers.into_iter().all(|asker| asker.join().unwrap())
        });
        prop_assert!(agree);
    }
}

const LINE: Tiling =
    Tiling { shape: Shape { lines: 400, samples: 20, bands: 1 }, pitch: 8, overlap: 4 };

#[test]
fn each_tile_is_loaded_once_even_where_neighbouring_strips_swap() {
    static LOADS: AtomicUsize = AtomicUsize::new(0);
    let load = |tile| {
        LOADS.fetch_add(1, Relaxed);
        Ok((uneven(&LINE, tile), ()))
    };
    let blend = Blend::start(LINE, 3, load).unwrap();
    (0..LINE.strips()).for_each(|strip| drop(blend.strip(strip ^ 1).unwrap()));
    assert_eq!(LOADS.load(Relaxed), LINE.tiles());
}

#[test]
fn a_tile_that_fails_or_panics_fails_its_strip_and_is_loaded_again() {
    static BROKEN: AtomicBool = AtomicBool::new(true);
    let load = |tile| match (tile, BROKEN.load(Relaxed)) {
        (4, true) => Err(Error::refused("tile 4 is gone")),
        (40, true) => panic!("tile 40 is odd"),
        _ => Ok((uneven(&LINE, tile), ())),
    };
    let blend = Blend::start(LINE, 2, load).unwrap();
    assert_eq!(blend.strip(0), Err(Error::refused("tile 4 is gone")));
    assert!(blend.strip(13).unwrap_err().to_string().contains("tile 40 is odd"));
    BROKEN.store(false, Relaxed);
    assert!([0, 1, 2, 12, 13, 14].iter().all(|&strip| blend.strip(strip).is_ok()));
}
