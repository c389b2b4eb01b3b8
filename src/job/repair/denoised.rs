//! Writes the denoised values of a strip's measured samples, and works out their deviations.

use ndarray::{Array2, Array3, ArrayView2, ArrayViewMut3, Axis, s};

use super::deviations::ROUNDING;
use crate::cube::{Basis, CoarseFloat, Expansion, Mask, Number, Repair, storable, with_number};
use crate::job::source::Frames;

/// Gives the standard deviation of every sample that is denoised or filled, and NaN for the others.
pub fn write(
    basis: &Basis,
    repair: &Repair,
    no_data: Option<f64>,
    frames: &mut Frames,
) -> Array3<CoarseFloat> {
    let unmeasured = frames.unmeasured().into_owned();
    let mut deviations = with_number!(frames.block.data_type(), T => {
        let none = no_data.and_then(T::declared);
        write_as::<T>(basis, repair, (&unmeasured, none), &mut frames.block.view_mut())
    });
    repair.fills.iter().for_each(|fill| deviations[fill.index()] = CoarseFloat::new(fill.sigma));
    deviations
}

fn write_as<T: Number>(
    basis: &Basis,
    repair: &Repair,
    (missing, none): (&Mask, Option<T>),
    samples: &mut ArrayViewMut3<T>,
) -> Array3<CoarseFloat> {
    let mut deviations = Array3::from_elem(samples.dim(), CoarseFloat::NAN);
    let Some(channels) = &repair.coefficients else { return deviations };
    let share = basis.expansion.as_ref().map_or(0.0, |expansion| expansion.residual_share);
    let mut corrections = repair.corrections.iter().peekable();
    for (line, channels) in channels.axis_iter(Axis(0)).enumerate() {
        let mut frame = match &basis.expansion {
            Some(Expansion { vectors, .. }) => {
                vectors.dot(&channels.slice(s![..vectors.ncols(), ..]))
            }
            None => channels.to_owned(),
        };
        let mut restored = Vec::new();
        while let Some(change) = corrections.next_if(|change| change.line as usize == line) {
            if let Ok(row) = basis.bands.binary_search(&(change.band as usize)) {
                frame[[row, change.sample as usize]] += change.value;
                restored.push([row, change.sample as usize]);
            }
        }
        repair.features.iter().for_each(|feature| feature.add_to(line, &mut frame));
        let sigmas = match &basis.expansion {
            Some(expansion) => finish(expansion, channels, &restored, &mut frame),
            None => Array2::from_shape_fn(frame.dim(), |(row, _)| basis.sigma[row]),
        };
        for ((mut row, sigmas), &band) in
            frame.outer_iter_mut().zip(sigmas.outer_iter()).zip(&basis.bands)
        {
            // NaN marks the samples that keep their bits here.
            missing.samples(line, band).for_each(|sample| row[sample] = f32::NAN);
            let place = s![line, band, ..];
            ndarray::azip!((
                held in samples.slice_mut(place),
                deviation in deviations.slice_mut(place),
                &value in &row,
                &sigma in sigmas,
            ) if value.is_finite() {
                *held = storable(value + share * (held.to_f32() - value), none);
                *deviation = CoarseFloat::new(if T::TYPE.is_float() { sigma } else { sigma.hypot(ROUNDING) });
            });
        }
    }
    deviations
}

/// Turns one line's `vectors · coefficients` into its spectra, and gives their deviations.
fn finish(
    expansion: &Expansion,
    channels: ArrayView2<f32>,
    restored: &[[usize; 2]],
    frame: &mut Array2<f32>,
) -> Array2<f32> {
    let Expansion { centres, curves, mean, vectors, floor, noise, signatures, .. } = expansion;
    let rank = vectors.ncols();
    // Relative to each band's floor, so that no square overflows.
    let relative = (vectors / &floor.view().insert_axis(Axis(1))).pow2();
    let mut sigmas = relative.dot(&channels.slice(s![rank..2 * rank, ..]));
    for &place @ [band, _] in restored {
        sigmas[place] = sigmas[place].max((noise[band] / floor[band]).powi(2));
    }
    for (band, (mut values, mut sigmas)) in
        frame.outer_iter_mut().zip(sigmas.outer_iter_mut()).enumerate()
    {
        let centre = centres[band];
        let mean = mean[band];
        let floor = floor[band];
        sigmas.mapv_inplace(|variance| floor * (variance + 1.0).sqrt());
        match curves.as_ref().map(|curves| curves[band]) {
            Some(curve) => ndarray::azip!((value in &mut values, sigma in &mut sigmas) {
                let apart = curve.inverse(mean + *value);
                (*value, *sigma) = (centre + apart, *sigma * curve.noise_at(apart));
            }),
            None => values += centre + mean,
        }
    }
    if !signatures.is_empty() {
        *frame *= &(signatures.dot(&channels.slice(s![2 * rank.., ..])) + 1.0);
    }
    sigmas
}
