//! Each kind of repair keeps its lead over a plain interpolation, on a seeded synthetic scene.
//!
//! A floor lies a little under the lead that the method has. Raise it when the method gains.

use ndarray::{Array3, ArrayView1, Axis, Zip, s};

use super::common::Folder;
use super::layer;

/// Lines, bands and samples.
const DIM: (usize, usize, usize) = (96, 48, 96);

struct Case {
    truth: Array3<f32>,
    damaged: Array3<f32>,
    repaired: Array3<f32>,
    sigma: Array3<f32>,
    is_lost: Array3<bool>,
}

fn repair(damage: &str, options: &str) -> Case {
    let folder = Folder::new();
    let size = format!("{}x{}x{}", DIM.0, DIM.2, DIM.1);
    let degrade =
        format!("degrade --synthetic {size} -o line.hdr --truth truth.hdr --seed 5 {damage}");
    folder.call(&degrade).succeeds();
    folder.call(&format!("run line.hdr -o out.hdr {options}")).succeeds();
    Case {
        truth: folder.read("truth", DIM),
        damaged: folder.read("line", DIM),
        repaired: folder.read("out", DIM),
        sigma: layer(&folder, "out", "uncertainty"),
        is_lost: layer::<u8>(&folder, "out", "flags").mapv(|flag| flag > 0),
    }
}

impl Case {
    /// Each lost sample from the nearest measured ones along `axes`, by inverse distance. Along one
    /// axis that is linear interpolation.
    fn interpolated(&self, axes: &[usize]) -> Array3<f32> {
        let mut sums = Array3::from_elem(DIM, (0.0, 0.0));
        for axis in axes.iter().copied().map(Axis) {
            let lanes = Zip::from(sums.lanes_mut(axis)).and(self.damaged.lanes(axis));
            lanes.and(self.is_lost.lanes(axis)).for_each(|mut sums, values, is_lost| {
                for (at, sum) in sums.indexed_iter_mut().filter(|(at, _)| is_lost[*at]) {
                    for source in nearest_measured(is_lost, at) {
                        let weight = 1.0 / source.abs_diff(at) as f32;
                        *sum = (sum.0 + weight * values[source], sum.1 + weight);
                    }
                }
            });
        }
        Zip::from(&sums).and(&self.damaged).map_collect(|&(sum, weight), &measured| {
            if weight > 0.0 { sum / weight } else { measured }
        })
    }

    /// In dB, over the samples that `counts` picks by whether they were lost.
    fn lead_over(&self, peer: &Array3<f32>, counts: fn(bool) -> bool) -> f64 {
        let squares = |estimate: &Array3<f32>| {
            Zip::from(estimate).and(&self.truth).and(&self.is_lost).fold(0.0, |sum, a, b, &lost| {
                sum + f64::from(counts(lost)) * f64::from(a - b).powi(2)
            })
        };
        10.0 * (squares(peer) / squares(&self.repaired)).log10()
    }

    /// The share of the fills that lie within 1.96 of their standard deviations.
    fn coverage(&self) -> f64 {
        let lost = || self.is_lost.indexed_iter().filter(|(_, lost)| **lost).map(|(at, _)| at);
        let covers = |&at: &_| (self.repaired[at] - self.truth[at]).abs() <= 1.96 * self.sigma[at];
        lost().filter(covers).count() as f64 / lost().count() as f64
    }
}

fn nearest_measured(is_lost: ArrayView1<bool>, at: usize) -> impl Iterator<Item = usize> {
    let before = (0..at).rfind(|&other| !is_lost[other]);
    before.into_iter().chain((at..is_lost.len()).find(|&other| !is_lost[other]))
}

#[track_caller]
fn assert_leads(what: &str, lead: f64, floor: f64) {
    println!("{what}: {lead:.2} dB");
    assert!(lead >= floor, "{what}: a lead of {lead:.2} dB, where at least {floor} is expected");
}

#[track_caller]
fn assert_honest(what: &str, case: &Case) {
    let coverage = case.coverage();
    println!("{what}: {coverage:.3}");
    assert!((0.88..0.995).contains(&coverage), "{what}: {coverage:.3} lie within 1.96 sigma");
}

#[test]
fn dead_elements_beat_interpolation_across_the_track_and_along_the_spectrum() {
    let case = repair("--elements 2%", "--bad-elements line_elements.hdr");
    for (peer, axis, floor) in [("across the track", 2, 21.5), ("along the spectrum", 1, 23.0)] {
        assert_leads(peer, case.lead_over(&case.interpolated(&[axis]), |lost| lost), floor);
    }
    assert_honest("elements", &case);
}

#[test]
fn each_kind_of_gap_beats_interpolation_between_pixels() {
    let kinds =
        [("--lines 8%", 1.4), ("--columns 8%", 1.5), ("--holes 5%", 0.7), ("--scattered 25%", 2.8)];
    for (damage, floor) in kinds {
        let case = repair(damage, "--bad-mask line_mask.hdr");
        assert_leads(damage, case.lead_over(&case.interpolated(&[0, 2]), |lost| lost), floor);
        assert_honest(damage, &case);
    }
}

#[test]
fn denoising_beats_a_mean_of_neighbours() {
    let case = repair("--lines 3% --noise 0.02", "--bad-mask line_mask.hdr --denoise");
    let filled = case.interpolated(&[0, 2]);
    let around = |at: usize, length: usize| at.saturating_sub(1)..(at + 2).min(length);
    let smoothed = Array3::from_shape_fn(DIM, |(line, band, sample)| {
        filled.slice(s![around(line, DIM.0), band, around(sample, DIM.2)]).mean().unwrap()
    });
    assert_leads("over the noisy cube", case.lead_over(&filled, |_| true), 7.7);
    assert_leads("over its 3 x 3 mean", case.lead_over(&smoothed, |_| true), 11.2);
}
