//! Clocks and gauges for a trial.

use std::ops::{Add, Mul};
use std::time::Instant;

use crate::cube::Result;

/// Seconds that some work took on one thread.
#[derive(Clone, Copy, Debug, Default)]
pub struct Cost {
    pub wall: f64,
    pub cpu: f64,
}

impl Cost {
    pub fn of<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, Self)> {
        let cpu = || {
            let mut now = libc::timespec { tv_sec: 0, tv_nsec: 0 };
            // SAFETY: the call writes one `timespec`, and is given one.
            unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut now) };
            now.tv_sec as f64 + now.tv_nsec as f64 * 1e-9
        };
        let began = Instant::now();
        let cpu_before = cpu();
        let value = work()?;
        Ok((value, Self { wall: began.elapsed().as_secs_f64(), cpu: cpu() - cpu_before }))
    }
}

impl Add for Cost {
    type Output = Self;

    fn add(self, more: Self) -> Self {
        Self { wall: self.wall + more.wall, cpu: self.cpu + more.cpu }
    }
}

impl Mul<f64> for Cost {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self { wall: self.wall * factor, cpu: self.cpu * factor }
    }
}

/// The most memory that the process has held since the last call, in bytes.
pub fn peak_memory() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    // Where the peak cannot be reset it stays the whole run's, and the forecast errs high.
    drop(std::fs::write("/proc/self/clear_refs", "5"));
    line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok()).unwrap_or(0) * 1024
}
