//! Stores the tiles of one strip, with their overlap, for workers that cannot reach the input.

use crate::cube::Result;
use crate::job::runtime::{Assignment, Session};
use crate::job::task::TaskOutput;

pub fn split(session: &Session, strip: usize, assignment: &Assignment) -> Result<TaskOutput> {
    let array = session.work.tiles(&session.survey)?;
    let source = session.source()?;
    session.direct()?.split(strip, |index, tile, buffer| {
        assignment.check_cancelled()?;
        // Unless the line is wide, the whole strip has been read before its first tile is cut.
        if index % session.survey.tiling.across() == 0 || session.survey.slab_height.is_some() {
            session.ensure_unchanged(&source)?;
        }
        session.work.ensure_present()?;
        array.put(index, tile, buffer)
    })?;
    Ok(TaskOutput::Done)
}
