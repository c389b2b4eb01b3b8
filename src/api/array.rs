//! Repairs an array in memory.

use ndarray::{Array3, ArrayView3, s};

use super::{Options, SWAP};
use crate::cube::{Flag, PixelKind, Result};
use crate::job::Source;
use crate::job::in_memory::{self, RepairedStrip};

/// A repaired array. Each field is indexed `[line, sample, band]`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Repaired {
    /// Measured samples keep their bits, unless `denoise`, `clean.destripe` or
    /// `damage.flat_field` is set.
    pub values: Array3<f32>,
    /// What became of each sample.
    pub flags: Array3<Flag>,
    /// The standard deviation of each fill: zero where measured, NaN where not filled.
    pub uncertainty: Array3<f32>,
    /// With `denoise`, the standard deviation of every sample: NaN where it is neither denoised
    /// nor filled.
    pub denoised_sigma: Option<Array3<f32>>,
    /// What seemed amiss, such as a mask of the wrong polarity.
    pub warnings: Vec<String>,
}

/// Repairs an array indexed `[line, sample, band]`, and touches no file but those that the options name.
///
/// Samples are missing where `bad` is true, where they are not finite, and where they equal the
/// option `damage.nodata`. The result is the one that [`run`](crate::run) gives for the same cube.
pub fn repair(
    values: ArrayView3<f32>,
    bad: Option<ArrayView3<bool>>,
    options: &Options,
) -> Result<Repaired> {
    let config = options.layers.config()?;
    let mut source =
        Source::new(in_memory::input(values.permuted_axes(SWAP).to_owned())?, &config)?;
    if let Some(bad) = bad {
        source = source.with_bad_mask(in_memory::input(bad.permuted_axes(SWAP).mapv(u8::from))?)?;
    }
    let mut repaired = Repaired {
        values: Array3::zeros(values.dim()),
        flags: Array3::from_elem(values.dim(), Flag::Measured),
        uncertainty: Array3::zeros(values.dim()),
        denoised_sigma: config.denoise.then(|| Array3::zeros(values.dim())),
        warnings: Vec::new(),
    };
    repaired.warnings =
        in_memory::repair(source, &config, options.resources, None, |strip| repaired.keep(&strip))?;
    Ok(repaired)
}

impl Repaired {
    fn keep(&mut self, RepairedStrip { frames, pixels, fills, denoised_sigma }: &RepairedStrip) {
        let lines = frames.window.lines.clone();
        if let Some((all, strip)) = self.denoised_sigma.as_mut().zip(*denoised_sigma) {
            let strip = strip.view().permuted_axes(SWAP);
            all.slice_mut(s![lines.clone(), .., ..])
                .zip_mut_with(&strip, |to, from| *to = from.get());
        }
        self.values
            .slice_mut(s![lines.clone(), .., ..])
            .assign(&frames.block.view().permuted_axes(SWAP));
        let mut mark = |(line, band, sample), flag, sigma| {
            let index = [lines.start + line, sample, band];
            (self.flags[index], self.uncertainty[index]) = (flag, sigma);
        };
        for (line, band, sample) in frames.missing.iter() {
            let flag = if pixels[[line, sample]] == PixelKind::Outside {
                Flag::Outside
            } else {
                Flag::Left
            };
            mark((line, band, sample), flag, f32::NAN);
        }
        fills.iter().for_each(|fill| mark(fill.index(), fill.flag, fill.sigma));
    }
}
