//! Learns one part of the scene model.

use std::time::Instant;

use crate::cube::Result;
use crate::job::runtime::{Assignment, Session, TrainingSpace};
use crate::job::source::Source;
use crate::job::store::{StoredPart, WorkStore};
use crate::job::survey::Survey;
use crate::job::task::TaskOutput;
use crate::solver::{Part, PartLearner, Sample, Settings};

/// All that a model is learned from, and where its parts go.
pub struct PartTask<'a> {
    pub work: &'a WorkStore,
    pub rounds: &'a [Vec<Part>],
    pub settings: &'a Settings,
    pub sample: &'a Sample,
    /// Only the large sample of `deep` is read from them.
    pub lines: &'a [(&'a Source, &'a Survey)],
}

impl PartTask<'_> {
    /// Commits the part, unless `ensure_unchanged` finds that a line has changed meanwhile.
    pub fn learn(
        &self,
        part: Part,
        assignment: &Assignment,
        ensure_unchanged: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let Self { work, rounds, settings, sample, lines } = *self;
        let began = Instant::now();
        let round = rounds.iter().take_while(|round| !round.contains(&part)).count();
        let space = TrainingSpace {
            work,
            lines,
            check_cancelled: &|| assignment.check_cancelled(),
            report: &|progress| assignment.report_progress(progress),
        };
        let (earlier, _) = &work.parts(&rounds[..round])?;
        let device = assignment.device;
        let bytes = PartLearner { sample, earlier, settings, device, workspace: Some(&space) }
            .learn(part)?;

        assignment.check_cancelled()?;
        ensure_unchanged()?;
        work.ensure_present()?;
        let seconds = began.elapsed().as_secs_f64();
        work.commit_part(part, &StoredPart { bytes, seconds, device: device.to_string() })
    }
}

pub fn learn(session: &Session, part: Part, assignment: &Assignment) -> Result<TaskOutput> {
    let Session { work, rounds, settings, survey, .. } = session;
    if work.part(part)?.is_some() {
        return Ok(TaskOutput::Done);
    }
    session.forget_model();
    let sample =
        session.sample.get_or_make(|| Ok(survey.sample(session.tile_source()?.patches()?)))?;
    let source = (part == Part::DeepSample).then(|| session.source()).transpose()?;
    let lines = &Vec::from_iter(source.as_deref().map(|source| (source, &**survey)));
    let ensure_unchanged = || source.iter().try_for_each(|source| session.ensure_unchanged(source));
    PartTask { work, rounds, settings, sample: &sample, lines }.learn(
        part,
        assignment,
        ensure_unchanged,
    )?;
    Ok(TaskOutput::Done)
}

/// Sees to those of the parts that are `left` which need the job's files, since only the survey is
/// sure to reach them: those of a saved model, and the large sample. Gives the others.
pub fn learn_from_files(
    session: &Session,
    mut left: Vec<Vec<Part>>,
    assignment: &Assignment,
) -> Result<Vec<Vec<Part>>> {
    if let Some(file) = &session.source()?.model {
        assignment.check_cancelled()?;
        session.work.take_saved(file, session.settings.denoise, &mut left)?;
    }
    if let Some(last) = left.iter().position(|round| round.contains(&Part::DeepSample)) {
        for part in left.drain(..=last).flatten() {
            learn(session, part, assignment)?;
        }
    }
    Ok(left)
}
