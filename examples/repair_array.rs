//! Repairs an array in memory: `cargo run --release --example repair_array`.

use swathmend::ndarray::{Array3, Zip};
use swathmend::{Options, repair};

fn main() -> swathmend::Result<()> {
    // Two materials, mixed by a pattern on the ground. The axes are line, sample and band.
    let truth = Array3::from_shape_fn((64, 48, 30), |(line, sample, band)| {
        let share = 0.5 + 0.5 * (line as f32 / 7.0).sin() * (sample as f32 / 5.0).cos();
        let (soil, leaf) = (0.1 + 0.01 * band as f32, 0.3 + 0.2 * (band as f32 / 4.0).sin());
        share * soil + (1.0 - share) * leaf
    });
    // A dropped frame, and three dead elements of one column.
    let bad = Array3::from_shape_fn(truth.dim(), |(line, sample, band)| {
        line == 20 || (sample == 11 && (14..17).contains(&band))
    });
    let damaged =
        Zip::from(&truth).and(&bad).map_collect(|&value, &bad| if bad { 0.0 } else { value });

    let repaired = repair(damaged.view(), Some(bad.view()), &Options::default())?;

    for index in [[20, 30, 5], [40, 11, 15]] {
        let (value, sigma) = (repaired.values[index], repaired.uncertainty[index]);
        println!(
            "{index:?} {:?}: {value:.4} +- {sigma:.4}, truly {:.4}",
            repaired.flags[index], truth[index]
        );
    }
    Ok(())
}
