//! A job's progress: a bar on a terminal, log lines elsewhere.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::cli::console::printable;
use crate::job::control::status::{JobState, JobStatus, short_time};

/// The time between log lines within a stage.
const LOG_INTERVAL: Duration = Duration::from_secs(10);

pub enum ProgressDisplay {
    Bar(ProgressBar),
    Lines { last: Option<(JobState, Instant)> },
}

impl ProgressDisplay {
    pub fn new() -> Self {
        if !io::stderr().is_terminal() || !tracing::enabled!(tracing::Level::INFO) {
            return Self::Lines { last: None };
        }
        let style = ProgressStyle::with_template("{prefix:9} [{wide_bar}] {msg}")
            .expect("the template is valid")
            .progress_chars("=> ");
        Self::Bar(ProgressBar::new(1).with_style(style).with_finish(ProgressFinish::AndClear))
    }

    pub fn show(&mut self, job: &JobStatus) {
        match self {
            Self::Bar(bar) if job.state.has_ended() => bar.finish_and_clear(),
            // The survey's warnings are logged as it ends, and would land in a bar.
            Self::Bar(_)
                if job.tiles.total == 0 && job.learning.is_empty() && job.stalled.is_none() => {}
            Self::Bar(bar) => {
                bar.update(|state| {
                    let learned =
                        job.learning.first().map(|it| ((1e3 * it.done_ratio) as u64, 1000));
                    let (done, total) = learned.unwrap_or((job.tiles.done, job.tiles.total));
                    state.set_len(total);
                    state.set_pos(done);
                });
                bar.set_prefix(job.state.name());
                bar.set_message(figures(job));
            }
            Self::Lines { last } => {
                let due =
                    |(state, at): (_, Instant)| state != job.state || at.elapsed() > LOG_INTERVAL;
                if !job.state.has_ended() && last.is_none_or(due) {
                    tracing::info!(job = job.id, "{}: {}", job.state.name(), figures(job));
                    *last = Some((job.state, Instant::now()));
                }
            }
        }
    }
}

fn figures(job: &JobStatus) -> String {
    if let Some(stall) = &job.stalled {
        return format!("stalled ({})", printable(&stall.message));
    }
    if let Some(learning) = job.learning.first() {
        return learning.to_string();
    }
    let tiles = format!("{}/{} tiles", job.tiles.done, job.tiles.total);
    match job.seconds_left {
        Some(left) => {
            format!("{tiles}, {:.1} tiles/s, {} left", job.tiles_per_second, short_time(left))
        }
        None if job.tiles.total == 0 => job.input.clone(),
        None => format!("{tiles}, {} so far", short_time(job.seconds)),
    }
}
