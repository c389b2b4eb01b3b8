//! Blends some strips into the output, and has them recorded.

use std::ops::Range;
use std::time::Instant;

use super::copy;
use crate::cube::Result;
use crate::formats::{Quality, Writer};
use crate::job::quicklook::StripQuickLook;
use crate::job::repair::{Mended, Mender};
use crate::job::runtime::{Assignment, Session, Written};
use crate::job::store::StripRecord;
use crate::job::task::TaskOutput;

pub fn blend(
    session: &Session,
    strips: Range<usize>,
    assignment: &Assignment,
) -> Result<TaskOutput> {
    let mut wanted = Vec::new();
    for strip in strips {
        // An earlier attempt may have got part of the way, and deleted the results behind it.
        wanted.extend(session.work.strip(strip)?.is_none().then_some(strip));
    }
    if wanted.is_empty() {
        return Ok(TaskOutput::Done);
    }
    let writer = session.writer()?;
    let records = (wanted.into_iter())
        .map(|strip| Ok((strip, write_strip(session, strip, &writer, assignment)?)))
        .collect::<Result<_>>()?;
    session.ensure_unchanged(&*session.source()?)?;
    assignment.check_cancelled()?;
    let committer = session.committer()?;
    let written = Written { writer, records };
    // Without staged tiles this process does the whole job, so its last task can wait for the disk.
    match session.spec.config.work.stage_tiles {
        true => committer.commit(written)?,
        false => committer.defer(written)?,
    }
    Ok(TaskOutput::Done)
}

fn write_strip(
    session: &Session,
    strip: usize,
    writer: &Writer,
    assignment: &Assignment,
) -> Result<StripRecord> {
    let began = Instant::now();
    let survey = &*session.survey;
    let learned = session.model()?;
    let source = session.source()?;
    let direct = session.direct()?;
    let copied = session.copied_lines()?;
    let config = &session.spec.config;
    let mender = Mender { config, source: &source, survey, basis: learned.basis.as_ref() };

    let (repair, tiles) = session.blend()?.strip(strip)?;
    let mut record = StripRecord { model: learned.checksum, tiles, ..StripRecord::default() };
    for (lines, mut repair) in survey.slabs_of(strip, repair) {
        let mut frames = direct.take_slab(lines.clone())?;
        let mut quicklook = StripQuickLook::before(&survey.selection, &frames);
        let Mended { pixels, counts, denoised_sigma } = mender.mend(&mut repair, &mut frames)?;
        quicklook.after(&survey.selection, &frames, &repair.fills, &pixels, &survey.band_is_good);
        record.samples += counts;
        record.quicklooks.push(quicklook);

        assignment.check_cancelled()?;
        copy::write_rest(writer, &frames, &copied)?;
        direct.recycle(frames.block);
        let quality = Quality {
            missing: &frames.missing,
            pixels: &pixels,
            fills: &repair.fills,
            denoised_sigma: denoised_sigma.as_ref(),
        };
        writer.write_quality(lines.start, &quality)?;
    }
    record.checksums = writer.take_checksums();
    record.seconds = began.elapsed().as_secs_f64();
    Ok(record)
}
