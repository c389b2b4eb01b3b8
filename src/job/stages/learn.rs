//! Learns one part of the scene model.

use std::time::Instant;

use crate::cube::Result;
use crate::job::runtime::{Assignment, Session};
use crate::job::store::StoredPart;
use crate::job::task::Outcome;
use crate::solver::{self, Part};

pub fn learn(session: &Session, part: Part, assignment: &Assignment) -> Result<Outcome> {
    if session.work.part(part)?.is_some() {
        return Ok(Outcome::Done);
    }
    session.forget_model();
    let began = Instant::now();
    let round = session.rounds.iter().take_while(|round| !round.contains(&part)).count();
    let earlier = session.model_of(&session.rounds[..round])?;
    let sample = session
        .sample
        .get_or_make(|| Ok(session.survey.sample(session.tile_source()?.patches()?)))?;
    let bytes = solver::learn(part, &sample, &earlier.model, &session.settings, assignment.device)?;

    assignment.check_cancelled()?;
    session.work.ensure_present()?;
    let (seconds, device) = (began.elapsed().as_secs_f64(), assignment.device.to_string());
    session.work.commit_part(part, &StoredPart { bytes, seconds, device })?;
    Ok(Outcome::Done)
}
