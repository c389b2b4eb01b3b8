//! The scheduler's tuning. None of it changes a result.

use std::time::Duration;

/// A read or a write that takes longer holds up nothing but its own job. Shorter lets more of a
/// slow disk's tasks run at once.
pub const SILENCE: Duration = Duration::from_secs(10);

/// More blends of one line than this would only queue at its disk.
const MOST_BLENDS: usize = 8;

/// How many blends keep up with so many solving slots on one machine.
pub fn blends_for(slots: usize) -> usize {
    (2 + slots / 4).min(MOST_BLENDS)
}

#[derive(Clone, Copy, Debug)]
pub struct Policy {
    /// Shorter finds a dead worker sooner, and mistakes a slow link for one more often.
    pub lease: Duration,
    /// More jobs hide each other's learning, and each holds scratch space.
    pub active_jobs: usize,
    /// Strips in flight beyond what the slots need. More ride out a slow blend, and hold memory
    /// or scratch space. Under two, no blend could start.
    pub spare_strips: usize,
    /// Batches in flight for each slot.
    pub tiles_per_slot: usize,
    /// Longer blends sync less often, and free their strips later.
    pub strips_per_blend: usize,
    /// More keep the disk busy while others mend. Those that share a file run on one worker.
    pub blends_at_once: usize,
    /// Failures that end a task's job, or set a worker aside. Also bounds fruitless surveys.
    pub attempts: u32,
    /// How often a task's worker may vanish before the task is taken for the cause.
    pub losses: u32,
    /// Lets a passing fault pass before the next attempt.
    pub retry_delay: Duration,
    /// That delay doubles with each transient failure, up to this.
    pub longest_retry_delay: Duration,
    /// How long transient failures of one task are retried.
    pub retry_for: Duration,
    /// How long they are retried while many jobs share them.
    pub pause_for: Duration,
    /// Whether they are retried before the job has started, when they are likelier to be mistakes.
    pub retries_start: bool,
    /// How long a read or a write may take before its task is given up.
    pub io_timeout: Duration,
    /// Whether such a task is tried again, which needs another thread.
    pub retries_hung: bool,
    /// How long a job that is too large for every worker waits for a larger one.
    pub memory_patience: Duration,
    /// How long a slot waits for its batch to fill, while more tiles are on their way.
    pub batch_wait: Duration,
    /// How long a worker that is set aside waits for another trial.
    pub cool_down: Duration,
    /// How long a job that only doubtful workers have failed waits for a sound one.
    pub patience: Duration,
    /// A solve is issued again after this many times its job's mean, which spends idle slots.
    pub straggler_factor: u32,
    /// No solve is issued again sooner than this.
    pub straggler_floor: Duration,
    /// When a task with no mean to go by is issued again.
    pub straggler_ceiling: Duration,
    /// How many workers that have gone stay listed.
    pub gone_workers: usize,
}

impl Policy {
    pub fn cluster(lease: Duration, active_jobs: usize) -> Self {
        Self {
            lease,
            active_jobs,
            spare_strips: 8,
            tiles_per_slot: 2,
            strips_per_blend: 4,
            blends_at_once: MOST_BLENDS,
            attempts: 3,
            losses: 10,
            retry_delay: Duration::from_secs(1),
            longest_retry_delay: Duration::from_secs(30),
            retry_for: Duration::from_secs(10 * 60),
            pause_for: Duration::from_secs(4 * 3600),
            retries_start: true,
            io_timeout: Duration::from_secs(5 * 60),
            retries_hung: true,
            memory_patience: Duration::from_secs(60),
            batch_wait: Duration::from_secs(10),
            cool_down: Duration::from_secs(20),
            patience: Duration::from_secs(60),
            straggler_factor: 3,
            straggler_floor: Duration::from_secs(2),
            straggler_ceiling: Duration::from_secs(600),
            gone_workers: 256,
        }
    }

    /// Threads cannot vanish, and somebody waits for the answer.
    pub fn local() -> Self {
        Self {
            retry_delay: Duration::from_millis(200),
            longest_retry_delay: Duration::from_secs(5),
            retry_for: Duration::from_secs(20),
            retries_start: false,
            retries_hung: false,
            memory_patience: Duration::ZERO,
            ..Self::cluster(Duration::MAX, 1).on_one_machine(1)
        }
    }

    /// For a job whose strips in flight are held in memory, beside so many solving slots.
    pub fn on_one_machine(self, slots: usize) -> Self {
        let blends_at_once = blends_for(slots);
        // The row after the last blend's must be solved, and the next is being solved.
        let spare_strips = blends_at_once + 2;
        Self { spare_strips, blends_at_once, tiles_per_slot: 1, strips_per_blend: 1, ..self }
    }

    /// For one of several lines on this machine, where nobody waits for an answer.
    pub fn unattended() -> Self {
        let Self { retry_for, longest_retry_delay, retries_start, .. } =
            Self::cluster(Duration::MAX, 1);
        Self { retry_for, longest_retry_delay, retries_start, ..Self::local() }
    }
}
