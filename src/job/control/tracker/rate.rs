//! Tiles a second: of late, and since the start.

use std::collections::VecDeque;
use std::time::Duration;

use crate::job::control::status::Throughput;

/// Longer is steadier, and slower to show that workers have come or gone.
const WINDOW: Duration = Duration::from_secs(60);

/// The most intervals that the history has.
const INTERVALS: u64 = 240;

#[derive(Default)]
pub struct Rate {
    /// When the present spell of work began, so that the wait before it does not count.
    since: Option<Duration>,
    /// Counts by the second in which they fell.
    counts: VecDeque<(u64, u64)>,
}

impl Rate {
    /// Notes activity, with the tiles that it finished.
    pub fn add(&mut self, tiles: u64, now: Duration) {
        self.since.get_or_insert(now);
        match self.counts.back_mut() {
            Some((second, count)) if *second == now.as_secs() => *count += tiles,
            _ => self.counts.push_back((now.as_secs(), tiles)),
        }
        let first = now.saturating_sub(WINDOW).as_secs();
        while self.counts.pop_front_if(|(second, _)| *second < first).is_some() {}
    }

    pub fn per_second(&self, now: Duration) -> f64 {
        let first = now.saturating_sub(WINDOW).as_secs();
        let recent = self.counts.iter().filter(|(second, _)| *second >= first);
        let tiles: u64 = recent.map(|(_, count)| count).sum();
        let span = now - self.since.unwrap_or(now).max(Duration::from_secs(first));
        if span.is_zero() { 0.0 } else { tiles as f64 / span.as_secs_f64() }
    }
}

#[derive(Default)]
pub struct History {
    doublings: u32,
    tiles: Vec<u64>,
}

impl History {
    pub fn add(&mut self, tiles: u64, now: Duration) {
        while now.as_secs() >> self.doublings >= INTERVALS {
            self.doublings += 1;
            self.tiles = self.tiles.chunks(2).map(|pair| pair.iter().sum()).collect();
        }
        let interval = (now.as_secs() >> self.doublings) as usize;
        self.tiles.resize(interval + 1, 0);
        self.tiles[interval] += tiles;
    }

    pub fn throughput(&self) -> Throughput {
        Throughput { interval_seconds: 1 << self.doublings, tiles: self.tiles.clone() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_history_has_longer_intervals_and_every_tile() {
        let mut history = History::default();
        (0..1000).for_each(|second| history.add(3, Duration::from_secs(second)));
        assert_eq!(history.throughput(), Throughput { interval_seconds: 8, tiles: vec![24; 125] });
    }

    #[test]
    fn the_rate_leaves_out_the_wait_before_work_and_forgets_old_work() {
        let (mut rate, at) = (Rate::default(), Duration::from_secs);
        rate.add(0, at(100));
        (101..=110).for_each(|second| rate.add(3, at(second)));
        assert_eq!(rate.per_second(at(110)), 3.0);
        assert_eq!(rate.per_second(at(130)), 1.0);
        assert_eq!(rate.per_second(at(171)), 0.0);
    }
}
