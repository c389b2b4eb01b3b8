//! Lines that have been surveyed and sampled.

use std::sync::Arc;

use super::driver::Learning;
use crate::cube::Result;
use crate::job::needs::MemoryNeeds;
use crate::job::runtime::Assignment;
use crate::job::source::Source;
use crate::job::stages::PartTask;
use crate::job::store::WorkStore;
use crate::job::survey::Survey;
use crate::solver::{Part, Sample, Settings};

pub struct SampledLines {
    pub lines: Vec<(Arc<Source>, Arc<Survey>)>,
    pub sample: Sample,
    pub settings: Settings,
    pub rounds: Vec<Vec<Part>>,
    pub work: WorkStore,
}

impl SampledLines {
    pub fn learn_unless_changed(
        &self,
        part: Part,
        assignment: &Assignment,
        ensure_unchanged: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let Self { sample, settings, rounds, work, .. } = self;
        let lines =
            &Vec::from_iter(self.lines.iter().map(|(source, survey)| (&**source, &**survey)));
        PartTask { work, rounds, settings, sample, lines }.learn(part, assignment, ensure_unchanged)
    }
}

impl Learning for SampledLines {
    /// Its largest things are in memory already.
    fn memory(&self) -> Result<MemoryNeeds> {
        Ok(MemoryNeeds::default())
    }

    fn survey(&self, _: &Assignment) -> Result<Vec<Vec<Part>>> {
        let mut left = self.work.parts_left(&self.rounds)?;
        for file in self.lines.iter().filter_map(|(source, _)| source.model.as_ref()) {
            self.work.take_saved(file, self.settings.denoise, &mut left)?;
        }
        Ok(left)
    }

    fn learn(&self, part: Part, assignment: &Assignment) -> Result<()> {
        self.learn_unless_changed(part, assignment, || Ok(()))
    }
}
