//! Has the scheduler run a job that ends with its model.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use crate::cube::{Error, Result, Shape, Tiling};
use crate::job::control::scheduler::Policy;
use crate::job::control::{Pool, Resources, StatusObserver};
use crate::job::needs::{MemoryNeeds, Needs};
use crate::job::runtime::Assignment;
use crate::job::spec::JobSpec;
use crate::job::stages::catching_panics;
use crate::job::task::{Plan, Task, TaskOutput};
use crate::solver::Part;

/// The tasks of such a job. Each may be run again after a failure.
pub trait Learning: Send + Sync + 'static {
    fn memory(&self) -> Result<MemoryNeeds>;

    /// Gives the parts that are still to be learned, in rounds.
    fn survey(&self, assignment: &Assignment) -> Result<Vec<Vec<Part>>>;

    fn learn(&self, part: Part, assignment: &Assignment) -> Result<()>;
}

/// How it runs on this machine.
pub struct LocalRun<'a> {
    /// Its configuration chooses the devices, and its input names the job in the status.
    pub spec: &'a JobSpec,
    pub resources: Resources,
    pub stop: &'a AtomicBool,
    pub observer: StatusObserver<'a>,
}

impl LocalRun<'_> {
    pub fn learn(self, job: &Arc<impl Learning>) -> Result<()> {
        let job = Arc::clone(job);
        let perform = move |batch: &[Assignment]| {
            let perform =
                |it: &Assignment| it.activity.work(|| catching_panics(|| perform(&*job, it)));
            batch.iter().map(perform).collect()
        };
        let pool = Pool::new(self.resources.slots(self.spec)?, Policy::local(), None);
        pool.run(self.spec, Arc::new(perform), self.stop, self.observer).map(drop)
    }
}

fn perform(job: &impl Learning, assignment: &Assignment) -> Result<TaskOutput> {
    match *assignment.task {
        Task::Estimate => {
            Ok(TaskOutput::Estimated(Needs { memory: job.memory()?, disks: Vec::new() }))
        }
        Task::Survey => Ok(TaskOutput::Surveyed(Box::new(without_tiles(job.survey(assignment)?)))),
        Task::Learn(part) => {
            let learned = assignment.compute(|| job.learn(part, assignment));
            assignment.activity.set_progress(None);
            learned.map(|()| TaskOutput::Done)
        }
        Task::Finish => Ok(TaskOutput::Finished(Box::default())),
        ref other => Err(Error::failed(format!("{other:?} is no part of learning"))),
    }
}

fn without_tiles(rounds: Vec<Vec<Part>>) -> Plan {
    Plan {
        identity: String::new(),
        tiling: Tiling { shape: Shape::default(), pitch: 1, overlap: 0 },
        rounds,
        staged: false,
        copies: false,
        one_writer: false,
        blended: 0,
        solved: Vec::new(),
        warnings: Vec::new(),
    }
}
