//! What a repair does to a gas retrieval.
//!
//! A matched filter inverts each column's covariance. A fill that is a linear function of the
//! pixel's other bands makes that nearly singular, and the filter then listens to the fill's
//! missing noise instead of the gas. So a weak plume is planted, and sought after each repair.

use std::ops::Range;
use std::path::Path;
use std::sync::atomic::AtomicBool;

use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use ndarray_linalg::SolveC;
use rand::Rng;
use serde::Serialize;

use super::arrays::read_whole;
use super::synthetic::{Scene, bell};
use crate::cube::{
    Block, CubeReader, DataType, Error, Interleave, Metadata, Result, Shape, stream,
};
use crate::formats::{self, Location};
use crate::job::control::{self, Resources};
use crate::job::{Fills, JobSpec, Layers};

const SHAPE: Shape = Shape { lines: 1024, samples: 32, bands: 175 };
/// Where methane is sought, in nanometres.
const WINDOW: Range<f64> = 2100.0..2450.0;
/// The plume crosses every column on these lines, few enough to leave the covariances alone.
const PLUME_LINES: Range<usize> = 500..516;
/// Its optical depth in the band that absorbs most.
const PLUME_DEPTH: f64 = 0.04;
/// One column in this many has dead elements in the window, in a run of up to this many bands.
const COLUMN_PITCH: usize = 4;
const LONGEST_RUN: usize = 3;
/// The share of each variance that the filter adds, only so that it can always be inverted.
const RIDGE: f64 = 1e-9;

/// How the columns with dead elements were prepared for the filter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Treatment {
    Undamaged,
    MeanFills,
    DrawnFills,
    FlaggedBandsDropped,
    Denoised,
}

/// What the filter gave in those columns.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Recovery {
    pub treatment: Treatment,
    /// The plume's mean enhancement, as a share of that in the undamaged line.
    pub recovered: f64,
    /// The mean enhancement over the standard deviation outside the plume.
    pub signal_to_noise: f64,
}

struct Experiment {
    metadata: Metadata,
    truth: Array3<f32>,
    /// The gas's absorption in each band, up to 1.
    absorption: Array1<f64>,
    window: Vec<usize>,
    /// Indexed `[band, sample]`.
    dead: Array2<bool>,
}

/// Runs three real jobs in `folder`, and the filter on each result.
pub fn measure(folder: &Path, seed: u64, resources: Resources) -> Result<Vec<Recovery>> {
    let experiment = Experiment::new(seed);
    let place = |name: &str| Location::Local(folder.join(name));
    let line = place("line.hdr");
    let map = place("map.hdr");
    let repaired = place("repaired.hdr");
    experiment.save(&line, &map)?;
    let repair = |fills, denoise| {
        let mut config = Layers::defaults().config()?;
        config.damage.bad_elements = Some(map.clone());
        (config.output.fills, config.denoise, config.seed) = (fills, denoise, seed);
        let spec = JobSpec::new(&line, &repaired, &config, true)?;
        control::run(&spec, resources, &AtomicBool::new(false))?;
        read_whole(&repaired)
    };
    let undamaged = experiment.filter(&experiment.truth, false)?;
    let mean_fills = repair(Fills::Mean, false)?;
    let found = [
        (Treatment::Undamaged, undamaged),
        (Treatment::MeanFills, experiment.filter(&mean_fills, false)?),
        (Treatment::DrawnFills, experiment.filter(&repair(Fills::Draw, false)?, false)?),
        (Treatment::FlaggedBandsDropped, experiment.filter(&mean_fills, true)?),
        (Treatment::Denoised, experiment.filter(&repair(Fills::Mean, true)?, false)?),
    ];
    let row = |(treatment, (signal, noise)): (_, (f64, f64))| Recovery {
        treatment,
        recovered: signal / undamaged.0,
        signal_to_noise: signal / noise,
    };
    Ok(found.map(row).into())
}

impl Experiment {
    fn new(seed: u64) -> Self {
        let scene = Scene::new(SHAPE, seed);
        let metadata = scene.metadata().clone();
        let nanometres = Array1::from(metadata.nanometres().unwrap_or_default());
        // Like methane's as a spectrometer sees it: a broad band with a ripple of lines.
        let absorption = nanometres
            .mapv(|nm| bell(nm, 2330.0, 65.0) * (0.6 + 0.4 * ((nm - 2330.0) / 7.5).cos()));
        let window: Vec<usize> =
            (0..SHAPE.bands).filter(|&band| WINDOW.contains(&nanometres[band])).collect();

        let mut truth = scene.frames(0..SHAPE.lines);
        let transmitted = absorption.mapv(|share| (-PLUME_DEPTH * share).exp() as f32);
        let mut plume = truth.slice_mut(s![PLUME_LINES, .., ..]);
        plume *= &transmitted.insert_axis(Axis(1));

        let mut dead = Array2::from_elem((SHAPE.bands, SHAPE.samples), false);
        let mut random = stream(seed, "retrieval", 0);
        for column in (1..SHAPE.samples).step_by(COLUMN_PITCH) {
            let first = window[random.random_range(0..=window.len() - LONGEST_RUN)];
            let bands = first..first + random.random_range(1..=LONGEST_RUN);
            dead.slice_mut(s![bands, column]).fill(true);
        }
        Self { metadata, truth, absorption, window, dead }
    }

    fn save(&self, line: &Location, map: &Location) -> Result<()> {
        let damaged = &self.truth * &self.dead.mapv(|dead| f32::from(!dead));
        formats::save(line, &self.metadata, &Block::from_array(damaged.view(), Interleave::Bil))?;
        let frame = self.dead.mapv(u8::from).insert_axis(Axis(0));
        let frame = Block::from_array(frame.view(), Interleave::Bil);
        formats::save(map, &Metadata::new(frame.shape(), DataType::Uint8), &frame)
    }

    /// The enhancement's mean in the plume and its standard deviation outside, over the columns
    /// that have dead elements.
    fn filter(&self, cube: &Array3<f32>, drops_dead_bands: bool) -> Result<(f64, f64)> {
        let (mut inside, mut outside) = (Vec::new(), Vec::new());
        for column in (0..SHAPE.samples).filter(|&x| self.dead.column(x).iter().any(|&dead| dead)) {
            let mut bands = self.window.clone();
            bands.retain(|&band| !(drops_dead_bands && self.dead[[band, column]]));
            let spectra = cube.index_axis(Axis(2), column).select(Axis(1), &bands).mapv(f64::from);
            let found = matched_filter(spectra.view(), &self.absorption.select(Axis(0), &bands))?;
            for (line, depth) in found.into_iter().enumerate() {
                if PLUME_LINES.contains(&line) { inside.push(depth) } else { outside.push(depth) }
            }
        }
        let inside = Array1::from(inside);
        let outside = Array1::from(outside);
        let mean = |values: &Array1<f64>| values.sum() / values.len() as f64;
        Ok((mean(&inside) - mean(&outside), outside.std(1.0)))
    }
}

/// The optical depth of the gas in each of a column's spectra, indexed `[line, band]`.
fn matched_filter(spectra: ArrayView2<f64>, absorption: &Array1<f64>) -> Result<Array1<f64>> {
    let mean = spectra.sum_axis(Axis(0)) / spectra.nrows() as f64;
    let centred = &spectra - &mean;
    let target = -(&mean * absorption);
    let mut scatter = centred.t().dot(&centred);
    scatter.diag_mut().mapv_inplace(|variance| variance * (1.0 + RIDGE));
    let weights = (scatter.solvec(&target))
        .map_err(|cause| Error::failed(format!("cannot invert a column's covariance: {cause}")))?;
    Ok(centred.dot(&weights) / target.dot(&weights))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_filter_gives_the_planted_depth_over_even_ground() {
        let absorption = Array1::from(vec![0.0, 1.0, 0.2, 0.7]);
        let mut random = stream(0, "test", 0);
        let spectra = Array2::from_shape_fn((4000, 4), |(line, band)| {
            let depth: f64 = if line < 40 { 0.02 } else { 0.0 };
            (-depth * absorption[band]).exp() + random.random_range(-0.003..0.003)
        });
        let found = matched_filter(spectra.view(), &absorption).unwrap();
        assert!((found.slice(s![..40]).mean().unwrap() - 0.02).abs() < 0.001);
    }
}
