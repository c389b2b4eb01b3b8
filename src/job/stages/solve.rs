//! Solves a batch of tiles and stores their results.

use std::time::Instant;

use crate::cube::{ErrorKind, Repair, Result, Tile, lock};
use crate::job::record::TileReport;
use crate::job::repair::solve_tiles;
use crate::job::runtime::{Assignment, Learned, Session, TileSource};
use crate::job::store::TileResult;
use crate::job::task::TaskOutput;
use crate::threads::{side_by_side, thread_pool};

/// Bounds the tiles read ahead, because a lease may end before its solve begins.
const MOST_FETCHED: usize = 32;
/// How many tiles of a batch are read, or stored, at once.
const IO_THREADS: usize = 8;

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

/// Gives a result for each tile. Reads and writes go side by side, so that a device is not kept
/// waiting for a store that answers slowly.
pub fn solve(session: &Session, batch: &[(usize, &Assignment)]) -> Result<Vec<Result<TaskOutput>>> {
    let learned = session.model()?;
    let tile_source = session.tile_source()?;
    let stage = Stage { session, learned: &learned, tile_source: &*tile_source };
    let reads = on_io_threads(batch.to_vec(), |(index, assignment)| stage.read(index, assignment))?;
    let unsolved: Vec<_> = (batch.iter().zip(&reads))
        .filter_map(|((index, _), read)| match read {
            Ok(Read::Unsolved { tile, .. }) => Some((*index, tile)),
            _ => None,
        })
        .collect();
    let first = batch[0].1;
    let tiling = &session.survey.tiling;
    let solve = |tiles: &[(usize, &Tile)]| {
        solve_tiles(&learned.model, tiling, tiles, &session.settings, first.device, None)
    };
    let mut solved = first.compute(|| isolate_failures(&unsolved, &solve)).into_iter();
    let writes = batch.iter().zip(reads).map(|((_, assignment), read)| {
        let solved = matches!(read, Ok(Read::Unsolved { .. })).then(|| solved.next()).flatten();
        (*assignment, read, solved)
    });
    on_io_threads(writes.collect(), |(assignment, read, solved)| match read? {
        Read::Solved(report) => Ok(TaskOutput::Solved(report)),
        Read::Unsolved { tile, seconds } => {
            let (repair, report) = solved.expect("each unsolved tile has an answer")?;
            stage.write(assignment, tile, repair, TileReport { read_seconds: seconds, ..report })
        }
    })
}

struct Stage<'a> {
    session: &'a Session,
    learned: &'a Learned,
    tile_source: &'a dyn TileSource,
}

enum Read {
    /// By an earlier attempt.
    Solved(TileReport),
    Unsolved {
        tile: Tile,
        seconds: f32,
    },
}

impl Stage<'_> {
    fn read(&self, index: usize, assignment: &Assignment) -> Result<Read> {
        assignment.check_cancelled()?;
        let began = Instant::now();
        let fetched = lock(&self.session.fetched).remove(&index);
        let earlier = || {
            let result = self.session.results.get(index, self.learned.checksum)?;
            Ok(result.map(|result| Read::Solved(result.report)))
        };
        if let Some(solved) = earlier()? {
            return Ok(solved);
        }
        match fetched.map_or_else(|| self.tile_source.tile(index), Ok) {
            // Another attempt may have just solved the tile, and removed it.
            Err(error) if error.kind() == ErrorKind::Stale => earlier()?.ok_or(error),
            tile => Ok(Read::Unsolved { tile: tile?, seconds: began.elapsed().as_secs_f32() }),
        }
    }

    fn write(
        &self,
        assignment: &Assignment,
        tile: Tile,
        repair: Repair,
        report: TileReport,
    ) -> Result<TaskOutput> {
        let began = Instant::now();
        assignment.check_cancelled()?;
        self.session.work.ensure_present()?;
        let result = TileResult { model: self.learned.checksum, report, repair };
        self.session.results.put(&result)?;
        self.tile_source.release(result.report.tile, tile)?;
        let write_seconds = began.elapsed().as_secs_f32();
        Ok(TaskOutput::Solved(TileReport { write_seconds, ..result.report }))
    }
}

/// Maps the items in order, on a few threads if there are several.
fn on_io_threads<I: Send, T: Send>(
    items: Vec<I>,
    work: impl Fn(I) -> T + Send + Sync,
) -> Result<Vec<T>> {
    if items.len() == 1 {
        return Ok(items.into_iter().map(work).collect());
    }
    let pool = thread_pool(IO_THREADS.min(items.len()))?;
    side_by_side(&pool, items, |item| Ok(work(item)))
}

/// Halves a batch that fails until the tile at fault is alone, so that the others lose no attempt.
fn isolate_failures<I, T>(batch: &[I], solve: &impl Fn(&[I]) -> Result<Vec<T>>) -> Vec<Result<T>> {
    match solve(batch) {
        Ok(solved) => solved.into_iter().map(Ok).collect(),
        Err(error) if batch.len() > 1 && error.kind() == ErrorKind::Failed => {
            let halves = batch.chunks(batch.len().div_ceil(2));
            halves.flat_map(|half| isolate_failures(half, solve)).collect()
        }
        Err(error) => batch.iter().map(|_| Err(error.clone())).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::Error;

    #[test]
    fn a_tile_that_fails_its_batch_fails_alone_unless_memory_ran_out() {
        let failed = |kind| {
            let solve = |tiles: &[usize]| match tiles.contains(&5) {
                true => Err(Error::new(kind, "tile 5")),
                false => Ok(tiles.to_vec()),
            };
            let results = isolate_failures(&[3, 4, 5, 6, 7], &solve);
            results.into_iter().map(Result::ok).collect::<Vec<_>>()
        };
        assert_eq!(failed(ErrorKind::Failed), [Some(3), Some(4), None, Some(6), Some(7)]);
        assert_eq!(failed(ErrorKind::OutOfMemory), [None; 5]);
    }
}
