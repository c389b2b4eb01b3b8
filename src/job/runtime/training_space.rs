//! Gives long training the cells of its lines, and a place in the work store.

use crate::cube::{Error, Region, Result, TaskProgress};
use crate::job::source::Source;
use crate::job::store::WorkStore;
use crate::job::survey::Survey;
use crate::solver::{Cell, Part, Workspace};

pub struct TrainingSpace<'a> {
    pub work: &'a WorkStore,
    /// Empty for a task that reads only the work store.
    pub lines: &'a [(&'a Source, &'a Survey)],
    /// Is called before each read and write, which an error prevents.
    pub check_cancelled: &'a (dyn Fn() -> Result<()> + Sync),
    pub report: &'a (dyn Fn(TaskProgress) + Sync),
}

impl TrainingSpace<'_> {
    fn all_cells(&self) -> impl Iterator<Item = (&Source, &Survey, &Region)> {
        self.lines.iter().flat_map(|&(source, survey)| {
            survey.cells.iter().map(move |cell| (source, survey, cell))
        })
    }
}

impl Workspace for TrainingSpace<'_> {
    fn cells(&self) -> Vec<Region> {
        self.all_cells().map(|cell| cell.2.clone()).collect()
    }

    fn read(&self, cell: usize) -> Result<Cell> {
        (self.check_cancelled)()?;
        let (source, survey, region) = self.all_cells().nth(cell).expect("it is one of the cells");
        let duplicates = source.lookup(&region.window(1))?.map(|lookup| lookup.duplicates);
        Ok(Cell { tile: survey.read_patch(source, region)?, duplicates })
    }

    fn get(&self, key: &str) -> Result<Option<Vec<u8>>> {
        self.work.training_data(key)
    }

    fn put(&self, key: &str, bytes: Vec<u8>) -> Result<()> {
        (self.check_cancelled)()?;
        self.work.ensure_present()?;
        self.work.put_training_data(key, &bytes)
    }

    fn lacks(&self, key: &str) -> Error {
        // Without its index the next survey gathers the sample again.
        self.work.remove_part(Part::DeepSample).err().unwrap_or_else(|| self.work.lacks(key))
    }

    fn report(&self, progress: TaskProgress) -> Result<()> {
        (self.report)(progress);
        (self.check_cancelled)()
    }
}
