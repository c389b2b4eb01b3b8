//! Solves one tile and stores its result.

use std::time::Instant;

use crate::cube::{ErrorKind, Result};
use crate::job::record::TileReport;
use crate::job::repair::solve_tile;
use crate::job::runtime::{Assignment, Session, lock};
use crate::job::store::TileResult;
use crate::job::task::Outcome;

/// Bounds the tiles read ahead, because a lease may end before its solve begins.
const MOST_FETCHED: usize = 32;

/// Reads the model and a tile ahead of its solve.
pub fn fetch(session: &Session, index: usize) -> Result<()> {
    session.model()?;
    let tile = session.tile_source()?.tile(index)?;
    let mut fetched = lock(&session.fetched);
    let tiling = session.survey.tiling;
    // Tiles are handed out in order, so one that lies strips behind was given to someone else.
    fetched.retain(|&other, _| other + MOST_FETCHED.max(2 * tiling.across()) > index);
    fetched.insert(index, tile);
    Ok(())
}

pub fn solve(session: &Session, index: usize, assignment: &Assignment) -> Result<Outcome> {
    let began = Instant::now();
    let (learned, tile_source) = (session.model()?, session.tile_source()?);
    let fetched = lock(&session.fetched).remove(&index);
    let earlier = || {
        Ok(session
            .results
            .get(index, learned.checksum)?
            .map(|result| Outcome::Solved(result.report)))
    };
    if let Some(outcome) = earlier()? {
        return Ok(outcome);
    }
    let tile = match fetched.map_or_else(|| tile_source.tile(index), Ok) {
        // Another attempt may have just solved the tile, and removed it.
        Err(error) if error.kind() == ErrorKind::Stale => return earlier()?.ok_or(error),
        tile => tile?,
    };
    let read_seconds = began.elapsed().as_secs_f32();
    let (repair, mut report) = solve_tile(
        &learned.model,
        &session.survey.tiling,
        index,
        &tile,
        &session.settings,
        assignment.device,
        None,
    )?;
    report.read_seconds = read_seconds;

    let began = Instant::now();
    assignment.check_cancelled()?;
    session.work.ensure_present()?;
    let result = TileResult { model: learned.checksum, report, repair };
    session.results.put(&result)?;
    tile_source.release(index, tile)?;
    Ok(Outcome::Solved(TileReport {
        write_seconds: began.elapsed().as_secs_f32(),
        ..result.report
    }))
}
