//! Blends some strips into the output, and records that they are there.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Instant;

use crate::cube::Result;
use crate::dataflow::blend::Blend;
use crate::formats::Quality;
use crate::job::quicklook::StripQuickLook;
use crate::job::record::TileReport;
use crate::job::repair::Mender;
use crate::job::runtime::{Assignment, Session};
use crate::job::store::StripRecord;
use crate::job::task::Outcome;

pub fn blend(
    session: &Session,
    mut strips: Range<usize>,
    assignment: &Assignment,
) -> Result<Outcome> {
    let work = &session.work;
    // An earlier attempt may have got part of the way, and deleted the results behind it.
    while !strips.is_empty() && work.strip(strips.start)?.is_some() {
        strips.start += 1;
    }
    if strips.is_empty() {
        return Ok(Outcome::Done);
    }
    let began = Instant::now();
    let mut records = write(session, strips.clone(), assignment)?;
    let seconds = began.elapsed().as_secs_f64() / strips.len() as f64;

    session.ensure_unchanged(&*session.source()?)?;
    for (strip, record) in strips.clone().zip(&mut records) {
        assignment.check_cancelled()?;
        work.ensure_present()?;
        record.seconds = seconds;
        work.put_strip(strip, record)?;
    }
    remove_spent_results(session, strips)?;
    Ok(Outcome::Done)
}

/// A row of results is spent once each strip that it feeds has its record. The blend of a
/// neighbouring strip may still be running, and then removes what both have read.
fn remove_spent_results(session: &Session, blended: Range<usize>) -> Result<()> {
    let tiling = session.survey.tiling;
    let rows = tiling.feeding(blended.clone());
    let mut waiting = Vec::new();
    for strip in tiling.feeding(rows.clone()).filter(|strip| !blended.contains(strip)) {
        waiting.extend(session.work.strip(strip)?.is_none().then_some(strip));
    }
    let is_spent = |&row: &usize| waiting.iter().all(|strip| strip.abs_diff(row) > 1);
    (rows.filter(is_spent).flat_map(|row| tiling.tiles_of(row..row + 1)))
        .try_for_each(|tile| session.results.remove(tile))
}

/// Returns once the strips are on the disk.
fn write(
    session: &Session,
    strips: Range<usize>,
    assignment: &Assignment,
) -> Result<Vec<StripRecord>> {
    let Session { work, survey, results, .. } = session;
    let (tiling, learned, source, direct) =
        (survey.tiling, session.model()?, session.source()?, session.direct()?);
    let writer = session
        .output()?
        .resume(session.layout()?)?
        .ok_or_else(|| work.lacks("its unfinished output"))?;
    let mender = Mender {
        config: &session.spec.config,
        source: &source,
        survey,
        basis: learned.basis.as_ref(),
    };

    let mut blend = Blend::new(tiling, strips.clone());
    let (mut reports, mut records) = (HashMap::<usize, Vec<TileReport>>::new(), Vec::new());
    for row in tiling.feeding(strips) {
        for tile in tiling.tiles_of(row..row + 1) {
            let result = results
                .get(tile, learned.checksum)?
                .ok_or_else(|| work.lacks(format!("the result of tile {tile}")))?;
            reports.entry(row).or_default().push(result.report);
            blend.add(tile, result.repair);
        }
        for (strip, mut repair) in blend.close(row) {
            let mut frames = direct.take_strip(strip)?;
            let mut quicklook = StripQuickLook::before(&survey.selection, &frames);
            let (pixels, samples) = mender.mend(strip, &mut repair, &mut frames)?;
            quicklook.after(
                &survey.selection,
                &frames,
                &repair.fills,
                &pixels,
                &survey.band_is_good,
            );

            assignment.check_cancelled()?;
            let first_line = frames.window.lines.start;
            writer.write(first_line, &frames.block)?;
            direct.recycle(frames.block);
            writer.write_quality(
                first_line,
                &Quality { missing: &frames.missing, pixels: &pixels, fills: &repair.fills },
            )?;
            let tiles = reports.remove(&strip).unwrap_or_default();
            records.push(StripRecord {
                model: learned.checksum,
                tiles,
                samples,
                quicklook,
                seconds: 0.0,
            });
        }
    }
    writer.sync()?;
    Ok(records)
}
