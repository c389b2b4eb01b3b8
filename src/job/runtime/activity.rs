//! Signs of life from a slot, by which a hung read is told from a long computation.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use serde::{Deserialize, Serialize};

use super::lazy::lock;
use crate::cube::TaskProgress;

/// Written by a slot's threads, and read by whoever renews its leases.
#[derive(Default)]
pub struct Activity {
    beats: AtomicU64,
    working: AtomicUsize,
    computing: AtomicUsize,
    progress: Mutex<Option<TaskProgress>>,
}

/// One look at an [`Activity`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Pulse {
    /// The same at two looks only if the slot has waited for one read or write in between.
    pub beats: u64,
    pub progress: Option<TaskProgress>,
}

impl Activity {
    pub fn pulse(&self) -> Pulse {
        if self.working.load(Relaxed) == 0 || self.computing.load(Relaxed) > 0 {
            self.beat();
        }
        Pulse { beats: self.beats.load(Relaxed), progress: *lock(&self.progress) }
    }

    pub fn beat(&self) {
        self.beats.fetch_add(1, Relaxed);
    }

    pub fn set_progress(&self, progress: Option<TaskProgress>) {
        *lock(&self.progress) = progress;
    }

    /// Runs work that must [`beat`](Self::beat) now and then.
    pub fn work<T>(&self, work: impl FnOnce() -> T) -> T {
        self.during(&self.working, work)
    }

    /// Runs a part of that work that waits for no file, and so need not.
    pub fn compute<T>(&self, work: impl FnOnce() -> T) -> T {
        self.during(&self.computing, work)
    }

    fn during<T>(&self, count: &AtomicUsize, work: impl FnOnce() -> T) -> T {
        struct Counted<'a>(&'a AtomicUsize);
        impl Drop for Counted<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
            }
        }
        count.fetch_add(1, Relaxed);
        let _counted = Counted(count);
        self.beat();
        work()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_work_outside_a_computation_can_fall_silent() {
        let activity = Activity::default();
        let is_silent = || activity.pulse() == activity.pulse();
        assert!(!is_silent());
        assert!(activity.work(is_silent));
        assert!(!activity.work(|| activity.compute(is_silent)));
        assert!(!is_silent());
    }
}
