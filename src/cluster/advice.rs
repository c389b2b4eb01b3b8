//! Messages name commands without the flags that reach the coordinator. Whoever shows one adds them.

use crate::job::control::status::Status;

/// Puts `flags` at the end of each command in backticks, in place of those for a pod's own folder.
pub fn with_flags(text: &str, flags: &str) -> String {
    let completed = |part: &str| match part.starts_with("swathmend ") {
        true => format!("{}{flags}", part.split(" --campaign ").next().unwrap_or(part)),
        false => part.into(),
    };
    text.split('`').map(completed).collect::<Vec<_>>().join("`")
}

/// Passes each message of a status that may advise a command through `complete`.
pub fn complete_status(status: &mut Status, complete: impl Fn(&str) -> String) {
    let stalls = status.jobs.iter_mut().flat_map(|job| &mut job.stalled);
    stalls.chain(&mut status.stalled).for_each(|stall| stall.message = complete(&stall.message));
    for job in &mut status.jobs {
        job.error = job.error.take().map(|error| error.reworded(&complete));
    }
}
