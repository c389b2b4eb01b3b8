//! The threads of a worker's slots. A read that hangs cannot be interrupted, so its slot is replaced.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use super::slot::Slot;
use crate::cube::{Error, Result};
use crate::job::control::scheduler::SILENCE;

/// Each holds its task's memory. Beyond so many, a slot that hangs is lost until it returns.
const MOST_REPLACED: usize = 64;

#[derive(Default)]
pub struct Threads(Vec<Running>);

struct Running {
    slot: Arc<Slot>,
    thread: JoinHandle<()>,
    beats: u64,
    moved: Instant,
}

impl Running {
    fn is_replaced(&self) -> bool {
        self.slot.replaced.load(Ordering::Relaxed)
    }
}

impl Threads {
    pub fn start(&mut self, slot: Slot) -> Result<()> {
        let slot = Arc::new(slot);
        let own = slot.clone();
        let thread = (thread::Builder::new().spawn(move || own.work()))
            .map_err(|cause| Error::failed(format!("cannot start so many --slots: {cause}")))?;
        self.0.push(Running { slot, thread, beats: 0, moved: Instant::now() });
        Ok(())
    }

    /// A slot that is replaced ends with its task, which keeps its lease meanwhile.
    pub fn replace_silent(&mut self) {
        self.0.retain(|running| !running.thread.is_finished());
        for at in 0..self.0.len() {
            let has_room = self.0.iter().filter(|it| it.is_replaced()).count() < MOST_REPLACED;
            let running = &mut self.0[at];
            let beats = running.slot.activity.pulse().beats;
            if std::mem::replace(&mut running.beats, beats) != beats {
                running.moved = Instant::now();
            }
            let old = running.slot.clone();
            if has_room
                && !running.is_replaced()
                && running.moved.elapsed() > SILENCE
                && self.start(Slot::new(old.worker.clone(), old.role, old.device.clone())).is_ok()
            {
                old.replaced.store(true, Ordering::Relaxed);
                tracing::warn!("a read or a write is taking long; another slot goes on meanwhile");
            }
        }
    }

    pub fn have_ended(&self) -> bool {
        self.0.iter().all(|running| running.thread.is_finished())
    }

    pub fn have_ended_or_hang(&self) -> bool {
        self.0.iter().all(|running| running.thread.is_finished() || running.is_replaced())
    }
}
