//! Repairs one tile with the scene model.

use ndarray::{Array2, Array3, s};
use tch::Device;

use super::check::GapCheck;
use super::damage::Damage;
use super::elements::{Plan, Spread};
use super::gaps::{Gaps, Point, inner, points};
use super::model::{Model, Part, required};
use super::rare;
use super::refine::{Denoising, refine_gaps};
use super::settings::{FastSettings, GapSettings};
use super::spectra::Spectra;
use super::stencil::Stencil;
use super::subspace::{GUIDE, Signal, Subspace};
use crate::cube::{Correction, Fill, Flag, Region, Repair, Result, Tile, Trace};
use crate::solver::tensors::{to_array, to_tensor};

/// Pixels that are expanded to all bands at a time, so that they stay in the cache.
const CHUNK: usize = 256;

/// Fills the model's bands, and denoises them if the model was learned for that.
pub fn repair(
    model: &Model,
    tile: &Tile,
    wanted: &Region,
    settings: &FastSettings,
    device: Device,
) -> Result<(Repair, Trace)> {
    let subspace = model.subspace()?;
    let damage = Damage::of(tile, &subspace.bands);
    let grid = damage.grid;
    let is_wanted = |pixel: usize| wanted.contains(pixel / grid.samples, pixel % grid.samples);
    let has_gaps = subspace.signal.is_some() || damage.gaps().any(is_wanted);
    let mut gaps =
        Gaps::new(damage.gaps().filter(|_| has_gaps), grid, damage.measured(), &settings.gaps);
    let plan = Plan::new(&damage, &settings.elements);

    let mut needed =
        if subspace.signal.is_some() { damage.measured() } else { vec![false; grid.pixels()] };
    plan.mark(&mut needed);
    gaps.mark(&mut needed);
    let mut spectra = Spectra::gather(tile, &subspace.bands, &damage, &needed);
    let mut spreads =
        required(&model.elements, Part::Clusters)?.fill(subspace, &plan, &mut spectra);
    spreads.retain(|spread| is_wanted(spread.pixel));
    let guide = (!gaps.stencils.is_empty()).then(|| {
        let mut guide = subspace.guide.image(&spectra, grid);
        weigh_sources(model, &mut gaps, &mut guide, &settings.gaps, device);
        guide
    });

    let stencils: Vec<&Stencil> = gaps.stencils.iter().filter(|at| is_wanted(at.pixel)).collect();
    let mut result =
        Outcome { model, subspace, damage: &damage, spectra: &spectra, repair: Repair::default() };
    result.repair.fills.reserve(spreads.len() + stencils.len() * subspace.bands.count());
    if let Some(signal) = &subspace.signal {
        let schedule = required(&model.noise_check, Part::NoiseCheck)?.schedule;
        let noisy = to_tensor(&signal.projection.image(&spectra, grid), device);
        let (x, trace) = Denoising::new(&gaps, model, device)?.run(&noisy, schedule, |_| {});
        let x: Array2<f32> = to_array(&x);
        result.add_fills(&spreads, &stencils, None);
        result.denoise(signal, &x, settings.denoise.rare_threshold as f32, is_wanted)?;
        return Ok((result.repair, trace));
    }
    let (changes, trace) = match (guide, &model.dictionary) {
        (Some(guide), Some(dictionary)) => {
            let schedule = model.gap_check.schedule.unwrap_or(GapCheck::cautious(&settings.admm));
            let (x, trace) = refine_gaps(&guide, &gaps, dictionary, schedule, device, |_| {});
            (Some(to_array::<ndarray::Ix2>(&x) - guide), trace)
        }
        _ => (None, Trace::default()),
    };
    result.add_fills(&spreads, &stencils, changes.as_ref());
    Ok((result.repair, trace))
}

/// Gives the stencils their final weights, and fills `guide` with them.
pub fn weigh_sources(
    model: &Model,
    gaps: &mut Gaps,
    guide: &mut Array2<f32>,
    settings: &GapSettings,
    device: Device,
) {
    gaps.steer(guide, settings);
    if let Some(network) = &model.gap_network {
        network.correct(gaps, guide, device);
    }
}

/// A gap pixel's spectrum and its uncalibrated standard deviations, in standard units.
pub struct GapFill {
    pub values: Vec<f32>,
    pub sigmas: Vec<f32>,
}

impl GapFill {
    /// The stencil's mixture of spectra, plus the loop's `change` to its guide components.
    pub fn new<'a>(
        stencil: &Stencil,
        spectrum: impl Fn(usize) -> &'a [f32],
        change: &Point,
        subspace: &Subspace,
    ) -> Self {
        let sources = || stencil.sources().iter().map(|&source| spectrum(source));
        let mut values = vec![0.0; subspace.bands.count()];
        let mut sigmas = values.clone();
        stencil.mix(sources(), &mut values);
        let vectors = points(subspace.guide.synthesis.view());
        values.iter_mut().zip(vectors).for_each(|(value, vector)| *value += inner(vector, change));
        stencil.sigmas(sources(), &values, &mut sigmas);
        Self { values, sigmas }
    }
}

/// Turns a tile's estimates into a [`Repair`], in the cube's units.
struct Outcome<'a> {
    model: &'a Model,
    subspace: &'a Subspace,
    damage: &'a Damage,
    spectra: &'a Spectra,
    repair: Repair,
}

impl Outcome<'_> {
    fn add_fills(
        &mut self,
        spreads: &[Spread],
        stencils: &[&Stencil],
        changes: Option<&Array2<f32>>,
    ) {
        let (bands, grid) = (&self.subspace.bands, self.damage.grid);
        let fill =
            |(line, sample): (usize, usize), band: usize, value: f32, sigma: f32, flag| Fill {
                line: line as u32,
                band: bands.index[band] as u32,
                sample: sample as u32,
                value: bands.restore(band, value),
                sigma: bands.restore_deviation(band, sigma),
                flag,
            };
        let factor = self.model.element_check.calibration.factor;
        self.repair.fills.extend(spreads.iter().map(|&Spread { pixel, band, sigma }| {
            fill(
                grid.position(pixel),
                band,
                self.spectra.get(pixel)[band],
                factor * sigma,
                Flag::FromBands,
            )
        }));
        let factor = self.model.gap_check.calibration.factor;
        for stencil in stencils {
            let change =
                changes.map_or([0.0; GUIDE], |changes| points(changes.view())[stencil.pixel]);
            let GapFill { values, sigmas } =
                GapFill::new(stencil, |at| self.spectra.get(at), &change, self.subspace);
            let position = grid.position(stencil.pixel);
            self.repair.fills.extend(values.iter().zip(sigmas).enumerate().map(
                |(band, (&value, sigma))| {
                    fill(position, band, value, factor * sigma, Flag::FromNeighbours)
                },
            ));
        }
    }

    /// Takes `x`, indexed `[pixel, vector]`, for the denoised coefficients. Fills follow them.
    fn denoise(
        &mut self,
        signal: &Signal,
        x: &Array2<f32>,
        threshold: f32,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let (Subspace { bands, mean, noise, .. }, grid) = (self.subspace, self.damage.grid);
        let denoised_sigma = &required(&self.model.noise_check, Part::NoiseCheck)?.sigma;
        let synthesis = &signal.projection.synthesis;
        for fill in &mut self.repair.fills {
            let band = bands.index.partition_point(|&index| index < fill.band as usize);
            let pixel = fill.line as usize * grid.samples + fill.sample as usize;
            fill.value = bands.restore(band, mean[band] + synthesis.row(band).dot(&x.row(pixel)));
            // The self-check's errors include the hidden sample's own noise, which is not the truth's.
            let variance =
                ((fill.sigma / bands.scale[band]).powi(2) - noise[band].powi(2)).max(0.0);
            fill.sigma =
                bands.restore_deviation(band, (variance + denoised_sigma[band].powi(2)).sqrt());
        }

        let gains = noise.mapv(f32::recip);
        for (chunk, pixels) in self.spectra.pixels.chunks(CHUNK).enumerate() {
            let measured = self
                .spectra
                .matrix()
                .slice_move(s![chunk * CHUNK..chunk * CHUNK + pixels.len(), ..]);
            let mut residuals = x
                .select(ndarray::Axis(0), pixels)
                .dot(&synthesis.t())
                .as_standard_layout()
                .into_owned();
            for ((&pixel, mut row), measured) in
                pixels.iter().zip(residuals.rows_mut()).zip(measured.rows())
            {
                if !is_wanted(pixel) {
                    continue;
                }
                ndarray::azip!((to in &mut row, measured in &measured, mean in mean, gain in &gains) {
                    *to = (measured - mean - *to) * gain;
                });
                self.damage.lacking(pixel).iter().for_each(|&band| row[band] = 0.0);
                let (line, sample) = grid.position(pixel);
                rare::find(row.as_slice().expect("in standard layout"), threshold, |band| {
                    let value =
                        (row[band] * noise[band] * bands.scale[band]).clamp(f32::MIN, f32::MAX);
                    let [line, band, sample] =
                        [line, bands.index[band], sample].map(|at| at as u32);
                    self.repair.corrections.push(Correction { line, band, sample, value });
                });
            }
        }
        let shape = (grid.lines, x.ncols(), grid.samples);
        let at = |(line, vector, sample)| x[[line * grid.samples + sample, vector]];
        self.repair.coefficients = Some(Array3::from_shape_fn(shape, at));
        Ok(())
    }
}
