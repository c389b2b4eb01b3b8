//! Times: as messages give them, and as a driver tells them to the scheduler.

use std::time::{Duration, Instant};

/// The time since a start, without the stalls of this process, which would end every lease at once.
pub struct Clock {
    now: Duration,
    read: Instant,
    longest_step: Duration,
}

impl Clock {
    pub fn new(longest_step: Duration) -> Self {
        Self { now: Duration::ZERO, read: Instant::now(), longest_step }
    }

    /// To be called more often than the longest step.
    pub fn now(&mut self) -> Duration {
        let before = std::mem::replace(&mut self.read, Instant::now());
        self.now += (self.read - before).min(self.longest_step);
        self.now
    }
}

/// A time in at most six characters, as in `45s`, `12m05s` or `3h20m`.
pub fn short_time(seconds: f64) -> String {
    match seconds.round() as u64 {
        s @ ..60 => format!("{s}s"),
        s @ ..3600 => format!("{}m{:02}s", s / 60, s % 60),
        s @ ..360_000 => format!("{}h{:02}m", s / 3600, s / 60 % 60),
        s => format!("{}d", s / 86_400),
    }
}
