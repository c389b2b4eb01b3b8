//! Frees the disk space of a job that has ended without an output.

use std::sync::atomic::AtomicBool;

use super::lock::Lock;
use crate::cube::{Error, Result};
use crate::formats::{Location, Output};
use crate::job::runtime::token;
use crate::job::store::WorkStore;

/// Removes the work stores and unfinished files of some outputs, and says what it did. One that a
/// process is working on is left, and makes the account an error.
pub fn clean(places: &[(Location, Location)]) -> Result<String> {
    let mut lines = Vec::new();
    let mut has_failed = false;
    for (output, work_store) in places {
        match clean_one(output, work_store) {
            Ok(found) => {
                lines.extend(found.then(|| format!("removed the unfinished work on {output}")))
            }
            Err(error) => {
                lines.push(error.to_string());
                has_failed = true;
            }
        }
    }
    match lines.join("\n") {
        account if has_failed => Err(Error::failed(account)),
        account if account.is_empty() => Ok("found no unfinished work to remove".into()),
        account => Ok(account),
    }
}

fn clean_one(output: &Location, work_store: &Location) -> Result<bool> {
    let work = WorkStore::open(work_store, "")?;
    if work.owner()?.is_none() && work.is_empty()? {
        return Ok(false);
    }
    let _lock = Lock::on_output(output, &AtomicBool::new(false))?;
    if let Some(owner) = work.owner()? {
        Output::new(output, 3)?.abandon(token(&owner.identity))?;
    }
    work.remove()?;
    Ok(true)
}

/// Removes only the copies of the input, which are most of a work store and cheap to make again.
pub fn remove_staged(work_store: &Location) -> Result<()> {
    let owner = WorkStore::open(work_store, "")?.owner()?;
    owner.map_or(Ok(()), |owner| WorkStore::open(work_store, &owner.identity)?.remove_staged())
}
