//! Writes the run record, makes the output appear, and removes the work store.

use ndarray::Array1;

use super::survey::own_summary;
use crate::cube::{Basis, Error, Result, Warning};
use crate::formats::Closing;
use crate::job::quicklook;
use crate::job::record::{
    RECORD_VERSION, Record, SampleCounts, SavedModel, StageSeconds, Summary, TileCounts, Verdict,
};
use crate::job::repair::ROUNDING;
use crate::job::runtime::{Assignment, Learned, Session};
use crate::job::task::TaskOutput;
use crate::solver;

pub fn finish(session: &Session, assignment: &Assignment) -> Result<TaskOutput> {
    session.committer()?.flush()?;
    let output = session.output()?;
    let summary = match own_summary(&output, |record| Ok(record["identity"] == session.identity))? {
        Some(summary) => summary,
        None => {
            let learned = session.model()?;
            let record = record(session, &learned)?;
            let closing = Closing {
                stripes: session.survey.cleaning.layers(session.spec.config.damage.glt.is_some()),
                record: serde_json::to_value(&record).map_err(Error::failed)?,
                denoised_uncertainty: learned
                    .basis
                    .as_ref()
                    .map(|basis| by_band(basis, &basis.sigma, record.tiling.shape.bands)),
            };
            assignment.check_cancelled()?;
            session.writer()?.finish_with(Some(&closing), &|| assignment.check_cancelled())?;
            let new = record.summary.warnings.iter().skip(session.survey.warnings.len());
            new.for_each(|warning| tracing::warn!("{warning}"));
            record.summary
        }
    };
    session.work.remove()?;
    Ok(TaskOutput::Finished(Box::new(summary)))
}

/// A band that was not denoised keeps its measurements, whose uncertainty is given as zero.
fn by_band(basis: &Basis, figures: &Array1<f32>, bands: usize) -> Vec<f32> {
    let mut sigmas = vec![0.0; bands];
    basis.bands.iter().zip(figures).for_each(|(&band, &sigma)| sigmas[band] = sigma);
    sigmas
}

fn record(session: &Session, learned: &Learned) -> Result<Record> {
    let Session { spec, work, survey, .. } = session;
    let mut tiles = Vec::new();
    let mut strip_quicklooks = Vec::new();
    let mut samples = SampleCounts::default();
    let mut seconds =
        StageSeconds { survey: survey.seconds, learn: learned.seconds, ..StageSeconds::default() };
    let mut checksums = Vec::new();
    for strip in 0..survey.tiling.strips() {
        let record = work.strip(strip)?.filter(|record| record.model == learned.checksum);
        let record = record.ok_or_else(|| work.lacks(format!("the record of strip {strip}")))?;
        tiles.extend(record.tiles);
        strip_quicklooks.extend(record.quicklooks);
        checksums.extend(record.checksums);
        samples += record.samples;
        seconds.blend += record.seconds;
    }
    seconds.read = tiles.iter().map(|tile| f64::from(tile.read_seconds)).sum();
    seconds.solve = tiles.iter().map(|tile| f64::from(tile.solve_seconds)).sum();
    let mut devices: Vec<_> =
        tiles.iter().map(|tile| &tile.device).chain(&learned.devices).cloned().collect();
    devices.sort();
    devices.dedup();

    let config = serde_json::to_value(&spec.config).map_err(Error::failed)?;
    let mut cleaning = survey.cleaning.findings.clone();
    let mut warnings =
        [survey.warnings.clone(), samples.warnings(&spec.config, &cleaning)].concat();
    if let Some(basis) = &learned.basis {
        let noise = basis.expansion.as_ref().map_or(&basis.sigma, |it| &it.noise);
        let [noise, mut sigmas] =
            [noise, &basis.sigma].map(|it| by_band(basis, it, survey.tiling.shape.bands));
        if !session.source()?.metadata().data_type.is_float() {
            sigmas.iter_mut().filter(|it| **it > 0.0).for_each(|it| *it = it.hypot(ROUNDING));
        }
        warnings.extend(cleaning.note_denoising(&noise, &sigmas, !spec.config.method.is_paper()));
    }
    warnings.extend(learned.model.misfits(&session.settings).into_iter().map(Warning::unmeasured));
    warnings
        .extend(learned.model.unused_correctors(&session.settings).into_iter().map(Warning::note));
    let mut summary = Summary {
        input: spec.input.to_string(),
        output: spec.output.to_string(),
        shape: survey.tiling.shape,
        method: config["method"].as_str().unwrap_or_default().into(),
        denoised: spec.config.denoise,
        tiles: TileCounts::of(&tiles),
        samples,
        self_check: learned.model.self_check(),
        cleaning,
        warnings: Warning::texts(&warnings),
        verdict: None,
        saved_model: SavedModel::of(&spec.config, &*session.source()?),
    };
    summary.verdict = Some(Verdict::new(&summary, warnings));
    Ok(Record {
        version: RECORD_VERSION,
        program_version: env!("CARGO_PKG_VERSION").into(),
        revision: solver::REVISION,
        identity: session.identity.clone(),
        config,
        model: format!("{:032x}", learned.checksum),
        devices,
        summary,
        tiling: survey.tiling,
        tiles,
        seconds,
        wavelengths: session.source()?.metadata().nanometres(),
        quick_looks: quicklook::assemble(&survey.selection, &strip_quicklooks)?,
        checksums,
    })
}
