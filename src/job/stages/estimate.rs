//! Says from the headers alone how much memory and disk a job needs.

use super::survey::{is_done, own_summary};
use crate::cube::Result;
use crate::formats::{self, Location};
use crate::job::footprint::Footprint;
use crate::job::needs::{Disk, DiskNeed, Needs};
use crate::job::spec::JobSpec;
use crate::job::store::{WorkStore, open_source};

/// Opens the input and its masks as the job would, and so finds most mistakes in them. Gives the
/// files that they consist of.
pub fn check_inputs(spec: &JobSpec) -> Result<Vec<Location>> {
    spec.config.validate()?;
    Ok(open_source(spec)?.inputs().flat_map(|input| input.files.clone()).collect())
}

pub fn estimate(spec: &JobSpec) -> Result<Needs> {
    spec.config.validate()?;
    let source = open_source(spec)?;
    let footprint = Footprint::of(source.metadata(), &spec.config);
    let output = spec.open_output()?;
    let job = || source.identity(&spec.config);
    let is_own = |record: &serde_json::Value| is_done(spec, &job()?, &output, record);
    if output.is_finished()? && (!spec.overwrite || own_summary(&output, is_own)?.is_some()) {
        // The survey accepts or refuses it, and neither takes anything.
        return Ok(Needs::default());
    }
    let store = spec.work_store();
    let resumes = match WorkStore::open(&store, "")?.owner() {
        Ok(Some(owner)) => owner.is_current() && owner.is(&job()?) && !output.is_finished()?,
        _ => false,
    };
    // What a new job replaces leaves room for it.
    let (old_output, old_work) = match resumes {
        true => (0, 0),
        false => (output.bytes_on_disk(), formats::bytes_on_disk(&store)),
    };
    let need = |place: &Location, output, scratch, freed| match place {
        Location::Local(path) => Disk::holding(path.parent()?).map(|disk| DiskNeed {
            disk: Disk { free_bytes: disk.free_bytes.saturating_add(freed), ..disk },
            output,
            scratch,
            partly_there: resumes,
        }),
        Location::S3 { .. } => None,
    };
    let draft = if output.is_assembled() { footprint.output() } else { 0 };
    let for_output = need(&spec.output, footprint.output(), draft, old_output);
    let disks = match (for_output, need(&store, 0, footprint.least_scratch(), old_work)) {
        (Some(mut output), Some(work)) if output.disk.mount == work.disk.mount => {
            output.disk.free_bytes += old_work;
            vec![DiskNeed { scratch: draft + footprint.scratch_beside_output(), ..output }]
        }
        (output, work) => output.into_iter().chain(work).collect(),
    };
    Ok(Needs { memory: footprint.memory(), disks })
}
