//! Turns a tile's denoised coefficients into its [`Repair`], in the cube's units.

use ndarray::{Array1, Array2, Array3, Axis};

use super::NoiseStage;
use super::first::FirstEstimates;
use crate::cube::{Basis, Expansion, Fill, Repair};
use crate::solver::repair::noise::deviation::risk_weights;
use crate::solver::repair::noise::restore::Removed;
use crate::solver::scene::bands::Bands;
use crate::solver::settings::Settings;

/// `x` is indexed `[pixel, vector]`. The `fills` are moved to its expansion.
pub fn repair(
    NoiseStage { signal, check, .. }: &NoiseStage,
    bands: &Bands,
    first: &FirstEstimates,
    x: &Array2<f32>,
    mut fills: Vec<Fill>,
    settings: &Settings,
) -> Repair {
    let grid = first.damage.grid;
    let variances = risk_weights(x, grid, &first.gaps.present) * &check.risks;

    let mut removed = Removed::new(signal, bands, &first.damage, &first.spectra, x);
    let features = removed.take_features(settings.fast.denoise.weak_threshold as f32);
    let mut channels = ndarray::concatenate![Axis(1), x.view(), variances.view()];
    for signature in &settings.signatures {
        let absorption: Array1<f32> = bands.index.iter().map(|&band| signature[band]).collect();
        channels
            .push_column(removed.take_signature(absorption.view()).view())
            .expect("one for each pixel");
    }

    for fill in &mut fills {
        let band = bands.index.partition_point(|&index| index < fill.band as usize);
        let (line, _, sample) = fill.index();
        let pixel = line * grid.samples + sample;
        let vectors = signal.projection.synthesis.row(band);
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
    Repair {
        fills,
        coefficients: Some(Array3::from_shape_fn((grid.lines, channels.ncols(), grid.samples), at)),
        corrections: removed.corrections(settings.fast.denoise.rare_threshold as f32),
        features,
    }
}

impl NoiseStage {
    /// What turns the coefficients of a repair into spectra and their deviations.
    pub fn basis(&self, bands: &Bands, settings: &Settings) -> Basis {
        let Self { signal, check, .. } = self;
        let scale = ndarray::aview1(&bands.scale);
        let curves = signal.projection.curves.as_ref();
        let absorption =
            |(band, which): (usize, usize)| settings.signatures[which][bands.index[band]];
        let expansion = Expansion {
            centres: bands.centre.clone().into(),
            curves: curves
                .map(|all| all.iter().zip(scale).map(|(it, &scale)| it.scaled(scale)).collect()),
            mean: &signal.mean * &scale,
            vectors: &signal.projection.synthesis * &scale.insert_axis(Axis(1)),
            floor: (&check.floor * &scale).clamp(f32::MIN_POSITIVE, f32::MAX),
            noise: &signal.whitening.deviations * &scale,
            signatures: Array2::from_shape_fn(
                (bands.count(), settings.signatures.len()),
                absorption,
            ),
            residual_share: signal.residual_share(settings.fast.denoise.residual_share),
        };
        Basis {
            bands: bands.index.clone(),
            sigma: &check.sigma * &scale,
            expansion: Some(expansion),
        }
    }
}
