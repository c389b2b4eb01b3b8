//! A whole job, which touches no file: for arrays.

use std::collections::HashMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use ndarray::{Array2, Array3};

use super::control::Resources;
use super::learn::{LocalRun, SampledLines};
use super::repair::{Mended, Mender, solve_tiles};
use super::runtime::{DirectTiles, TileSource};
use super::source::{Frames, Source};
use super::spec::{Config, JobSpec};
use super::store::WorkStore;
use super::survey::Survey;
use crate::cube::{CoarseFloat, Error, Fill, PixelKind, Result, Warning, lock};
use crate::dataflow::blend::Blend;
use crate::formats::Location;
use crate::solver::{Model, Observer};

pub use super::source::array::input;

/// A repaired strip.
pub struct RepairedStrip<'a> {
    pub frames: &'a Frames,
    pub pixels: &'a Array2<PixelKind>,
    pub fills: &'a [Fill],
    pub denoised_sigma: Option<&'a Array3<CoarseFloat>>,
}

/// Gives each strip to `keep`, in order. Returns the job's warnings. An `observer` sees the
/// iterations in each tile.
pub fn repair(
    mut source: Source,
    config: &Config,
    resources: Resources,
    mut observer: Observer,
    mut keep: impl FnMut(RepairedStrip),
) -> Result<Vec<String>> {
    let device = resources.device.resolve_for(config.solver().gains_from_gpu())?[0];
    let survey = Arc::new(Survey::take(&mut source, config, &|| Ok(()))?);
    let source = Arc::new(source);
    let settings = survey.settings(config);
    let tiling = survey.tiling;
    let tile_source = DirectTiles::new(Arc::clone(&source), Arc::clone(&survey));

    let model = learn(&source, &survey, config, resources)?;
    let basis = model.basis(&settings);
    let mender = Mender { config, source: &source, survey: &survey, basis: basis.as_ref() };

    let mut samples = super::SampleCounts::default();
    let unblended = Arc::new(Mutex::new(HashMap::new()));
    let repairs = Arc::clone(&unblended);
    let blend = Blend::start(tiling, 1, move |tile| {
        let repair = lock(&repairs).remove(&tile);
        Ok((repair.ok_or_else(|| Error::failed(format!("tile {tile} is not solved")))?, ()))
    })?;
    for row in 0..tiling.strips() {
        for index in tiling.tiles_of(row..row + 1) {
            let tile = tile_source.tile(index)?;
            let observer = observer.as_mut().map(|observe| &mut **observe as _);
            let solved =
                solve_tiles(&model, &tiling, &[(index, &tile)], &settings, device, observer)?
                    .remove(0);
            lock(&unblended).insert(index, solved.0);
            tile_source.release(index, tile)?;
        }
        let ready = row.saturating_sub(1)..row + usize::from(row + 1 == tiling.strips());
        for strip in ready {
            for (lines, mut repair) in survey.slabs_of(strip, blend.strip(strip)?.0) {
                let mut frames = tile_source.take_slab(lines)?;
                let Mended { pixels, counts, denoised_sigma } =
                    mender.mend(&mut repair, &mut frames)?;
                samples += counts;
                keep(RepairedStrip {
                    frames: &frames,
                    pixels: &pixels,
                    fills: &repair.fills,
                    denoised_sigma: denoised_sigma.as_ref(),
                });
                tile_source.recycle(frames.block);
            }
        }
    }
    let [of_survey, of_samples] =
        [&survey.warnings, &samples.doubts(config)].map(|it| Warning::texts(it));
    Ok([of_survey, model.misfits(&settings), model.unused_correctors(&settings), of_samples]
        .concat())
}

fn learn(
    source: &Arc<Source>,
    survey: &Arc<Survey>,
    config: &Config,
    resources: Resources,
) -> Result<Model> {
    let sampled = Arc::new(SampledLines {
        lines: vec![(Arc::clone(source), Arc::clone(survey))],
        sample: survey.sample(survey.read_patches(source)?),
        settings: survey.settings(config),
        rounds: survey.rounds(config),
        work: WorkStore::in_memory()?,
    });
    let array = Location::Local("array".into());
    let spec = &JobSpec {
        input: array.clone(),
        output: array,
        config: config.clone(),
        overwrite: false,
        model_checksum: None,
    };
    LocalRun { spec, resources, stop: &AtomicBool::new(false), observer: &mut |_| {} }
        .learn(&sampled)?;
    Model::new(&sampled.work.parts(&sampled.rounds)?.0, &sampled.settings)
}
