//! Turns a tile's denoised coefficients into its [`Repair`], in the cube's units.

use ndarray::{Array1, Array2, Array3, Axis};

use super::prepared::FirstEstimates;
use crate::cube::{Fill, Repair, Result};
use crate::solver::denoise::deviation::risk_weights;
use crate::solver::denoise::restore::Removed;
use crate::solver::model::Model;
use crate::solver::part::{Part, required};
use crate::solver::settings::fast::DenoiseSettings;

/// `x` is indexed `[pixel, vector]`. The `fills` are moved to its expansion.
pub fn repair(
    model: &Model,
    first: &FirstEstimates,
    x: &Array2<f32>,
    mut fills: Vec<Fill>,
    (settings, signatures): (&DenoiseSettings, &[Vec<f32>]),
) -> Result<Repair> {
    let (subspace, signal) = (model.subspace()?, model.signal()?);
    let (bands, grid) = (&subspace.bands, first.damage.grid);
    let check = required(&model.noise_check, Part::NoiseCheck)?;
    let variances = risk_weights(x, grid, &first.gaps.present) * &check.risks;

    let mut removed = Removed::new((signal, bands), (&first.damage, &first.spectra), x);
    let features = removed.take_features(settings.weak_threshold as f32);
    let mut channels = ndarray::concatenate![Axis(1), x.view(), variances.view()];
    for signature in signatures {
        let absorption: Array1<f32> = bands.index.iter().map(|&band| signature[band]).collect();
        channels
            .push_column(removed.take_signature(absorption.view()).view())
            .expect("one for each pixel");
    }

    for fill in &mut fills {
        let band = bands.index.partition_point(|&index| index < fill.band as usize);
        let (line, _, sample) = fill.index();
        let (pixel, vectors) =
            (line * grid.samples + sample, signal.projection.synthesis.row(band));
        let weak: f32 =
            features.iter().map(|it| it.amounts[[line, sample]] * it.spectrum[band]).sum();
        let even = signal.mean[band] + vectors.dot(&x.row(pixel)) + weak / bands.scale[band];
        let (value, growth) = signal.projection.uneven(band, even);
        fill.value = bands.restore(band, value);
        // The self-check's errors include the hidden sample's own noise, which the truth lacks.
        let noise = growth * signal.whitening.deviations[band];
        let own = ((fill.sigma / bands.scale[band]).powi(2) - noise.powi(2)).max(0.0);
        fill.sigma =
            bands.restore_deviation(band, (own + (growth * check.sigma[band]).powi(2)).sqrt());
    }
    let at = |(line, channel, sample)| channels[[line * grid.samples + sample, channel]];
    Ok(Repair {
        fills,
        coefficients: Some(Array3::from_shape_fn((grid.lines, channels.ncols(), grid.samples), at)),
        corrections: removed.corrections(settings.rare_threshold as f32),
        features,
    })
}
