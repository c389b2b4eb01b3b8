//! Stores the tiles of one strip, with their overlap, for workers that cannot reach the input.

use crate::cube::Result;
use crate::job::session::Session;
use crate::job::{Assignment, Outcome};

pub fn split(session: &Session, strip: usize, assignment: &Assignment) -> Result<Outcome> {
    let (shelf, source) = (session.work.tiles(&session.survey)?, session.source()?);
    session.direct()?.split(strip, |index, tile, buffer| {
        assignment.go_on()?;
        // The whole strip has been read before its first tile is cut.
        if index % session.survey.tiling.across() == 0 {
            session.ensure_unchanged(&source)?;
        }
        session.work.ensure_present()?;
        shelf.put(index, tile, buffer)
    })?;
    Ok(Outcome::Done)
}
