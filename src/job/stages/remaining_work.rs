//! Reads a work store to say what is left of its job.

use super::copy;
use super::learn::learn_from_files;
use crate::cube::{Result, Warning};
use crate::job::record::TileReport;
use crate::job::runtime::{Assignment, Session};
use crate::job::task::Plan;

/// Also clears away what can no longer count, and stages the sample where it is needed.
pub fn remaining_work(session: &Session, assignment: &Assignment) -> Result<Plan> {
    let Session { work, survey, .. } = session;
    let tiling = survey.tiling;
    let staged = session.spec.config.work.stage_tiles;
    session.results.describe()?;
    let rounds = work.parts_left(&session.rounds)?;
    if staged {
        work.tiles(survey)?.describe()?;
    }
    if staged && !rounds.is_empty() {
        let array = work.sample(survey)?;
        array.describe()?;
        for (index, patch) in survey.read_patches(&*session.source()?)?.iter().enumerate() {
            assignment.check_cancelled()?;
            array.put(index, patch, &mut Vec::new())?;
        }
    }

    let rounds = learn_from_files(session, rounds, assignment)?;

    let model = rounds.is_empty().then(|| session.model()).transpose()?.map(|model| model.checksum);
    let has_output = session.output()?.resume(session.layout()?)?.is_some();
    let mut blended: Vec<Vec<TileReport>> = Vec::new();
    while has_output
        && let Some(record) =
            work.strip(blended.len())?.filter(|record| Some(record.model) == model)
    {
        blended.push(record.tiles);
    }
    let count = blended.len();
    work.remove_strips(count..tiling.strips())?;
    work.remove_copied_lines()?;
    if !has_output {
        session.output()?.begin(session.layout()?)?;
    }

    // The next strip's blend still needs the results of the last one that was blended.
    if count < tiling.strips() {
        blended.pop();
    }
    let mut solved = blended.concat();
    if let Some(model) = model {
        for tile in solved.len()..tiling.tiles() {
            assignment.check_cancelled()?;
            solved.extend(session.results.get(tile, model)?.map(|result| result.report));
        }
    }
    let identity = session.identity.clone();
    let warnings = Warning::texts(&survey.warnings);
    // With staged tiles the splits use this time, and other lines wait for the same slots.
    let copies = !staged && !rounds.is_empty() && copy::has_work(session)?;
    let one_writer = session.output()?.is_one_file();
    Ok(Plan {
        identity,
        tiling,
        rounds,
        staged,
        copies,
        one_writer,
        blended: count,
        solved,
        warnings,
    })
}
