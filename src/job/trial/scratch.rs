//! A folder for a trial, which does not outlast its process.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use crate::cube::{Error, Result};
use crate::job::control::host_name;

pub struct ScratchFolder {
    path: PathBuf,
    /// Removes the folder once its input closes, which also happens when this process is killed.
    remover: Option<Child>,
    _lock: Option<File>,
}

impl ScratchFolder {
    pub fn new(within: &Path) -> Result<Self> {
        // A lock may be local to a node, so each machine clears only what it has left itself.
        let prefix = format!(".swathmend-trial-{}@", host_name());
        remove_abandoned(within, &prefix);
        let folder = tempfile::Builder::new().prefix(&prefix).tempdir_in(within);
        let folder = folder.map_err(|cause| {
            let within = within.display();
            Error::refused(format!("cannot make a folder for the trial in {within}: {cause}"))
        })?;
        let path = folder.keep();
        let mut remover = Command::new("/bin/sh");
        remover.args(["-c", r#"read -r _; rm -rf -- "$0""#]).arg(&path).process_group(0);
        remover.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        Ok(Self { _lock: lock(&path), remover: remover.spawn().ok(), path })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for ScratchFolder {
    fn drop(&mut self) {
        drop(fs::remove_dir_all(&self.path));
        // Waiting closes its input first.
        drop(self.remover.as_mut().map(Child::wait));
    }
}

fn lock(folder: &Path) -> Option<File> {
    File::open(folder).ok().filter(|file| file.try_lock().is_ok())
}

/// Those whose remover was killed too, as at the end of a batch job.
fn remove_abandoned(within: &Path, prefix: &str) {
    for entry in fs::read_dir(within).into_iter().flatten().flatten() {
        let path = entry.path();
        // An empty one may be another trial's that is about to be locked.
        let has_files = || path.read_dir().is_ok_and(|mut files| files.next().is_some());
        let is_ours = entry.file_name().to_string_lossy().starts_with(prefix);
        if is_ours && has_files() && lock(&path).is_some() {
            drop(fs::remove_dir_all(&path));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_abandoned_trial_is_removed_and_a_running_one_is_not() {
        let within = tempfile::tempdir().unwrap();
        let running = ScratchFolder::new(within.path()).unwrap();
        let abandoned = running.path().with_added_extension("old");
        fs::create_dir(&abandoned).unwrap();
        for folder in [running.path(), &abandoned] {
            fs::write(folder.join("out.img"), "samples").unwrap();
        }
        drop(ScratchFolder::new(within.path()).unwrap());
        assert!(running.path().join("out.img").exists() && !abandoned.exists());
        drop(running);
        assert_eq!(fs::read_dir(&within).unwrap().count(), 0);
    }
}
