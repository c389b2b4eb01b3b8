//! The status as Prometheus series. No label holds a user's text.

use std::sync::atomic::AtomicU64;

use prometheus_client::encoding::text::encode_registry;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use crate::cluster::service::wire::VERSION;
use crate::cube::{Error, Result};
use crate::job::Grade;
use crate::job::control::status::{GpuStatus, JobState, StallReason, Status, Tiles, WorkerState};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

type Label = [(&'static str, String); 1];

pub fn text(status: &Status) -> Result<String> {
    let encode = |registry: Registry| {
        let mut text = String::new();
        encode_registry(&mut text, &registry).map(|()| text).map_err(Error::failed)
    };
    // The library writes OpenMetrics, whose comments name a counter without its suffix. The
    // classic format, which every scraper and `promtool` read, differs here in that alone.
    let counters = encode(counters(status))?;
    let counters = counters.lines().map(|line| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
        ["#", kind, name, rest] => format!("# {kind} {name}_total {rest}\n"),
        _ => format!("{line}\n"),
    });
    Ok(encode(gauges(status))? + &encode(gpus(status))? + &counters.collect::<String>())
}

fn gauges(status: &Status) -> Registry {
    let mut registry = Registry::with_prefix("swathmend");
    let jobs = status.jobs.iter();
    let workers = status.workers.iter();
    let mut labelled = |name: &str, help: &str, label, values: Vec<(String, f64)>| {
        let family = Family::<Label, Gauge<f64, AtomicU64>>::default();
        for (value, number) in values {
            family.get_or_create(&[(label, value)]).set(number);
        }
        registry.register(name, help, family);
    };
    labelled("build_info", "The program's version", "version", vec![(VERSION.into(), 1.0)]);
    let counts = JobState::ALL.map(|state| {
        (state.name().into(), jobs.clone().filter(|job| job.state == state).count() as f64)
    });
    labelled("jobs", "Jobs by state", "state", counts.into());
    let counts = Grade::ALL.map(|grade| {
        (grade.name().into(), jobs.clone().filter(|job| job.verdict == Some(grade)).count() as f64)
    });
    labelled("verdicts", "Finished jobs by verdict", "verdict", counts.into());
    let counts = WorkerState::ALL.map(|state| {
        (state.name().into(), workers.clone().filter(|worker| worker.state == state).count() as f64)
    });
    labelled("workers", "Workers by state", "state", counts.into());
    let tiles = |state: &str, count: fn(Tiles) -> u64| {
        (state.into(), jobs.clone().map(|job| count(job.tiles)).sum::<u64>() as f64)
    };
    let counts = vec![
        tiles("queued", |tiles| tiles.queued),
        tiles("leased", |tiles| tiles.leased),
        tiles("done", |tiles| tiles.done),
        tiles("failed", |tiles| tiles.failed),
    ];
    labelled("tiles", "Tiles of the listed jobs, by state", "state", counts);
    let counts = StallReason::ALL.map(|reason| {
        (
            reason.name().into(),
            status.stalled.iter().filter(|it| it.reason == reason).count() as f64,
        )
    });
    labelled(
        "stalled",
        "1 for the reason that no line is getting anywhere",
        "reason",
        counts.into(),
    );
    let counts = StallReason::ALL.map(|reason| {
        let stalls = jobs.clone().filter_map(|job| job.stalled.as_ref());
        (reason.name().into(), stalls.filter(|it| it.reason == reason).count() as f64)
    });
    labelled("stalled_jobs", "Jobs that are stalled, by reason", "reason", counts.into());
    let learning =
        jobs.clone().filter_map(|job| Some((job.id.to_string(), job.learning.first()?.done_ratio)));
    labelled(
        "job_learning_ratio",
        "Share of a long training that is done",
        "job_id",
        learning.collect(),
    );
    let active = jobs.filter(|job| job.state != JobState::Queued && !job.state.has_ended());
    let idle = active.clone().map(|job| (job.id.to_string(), job.idle_seconds));
    labelled(
        "job_idle_seconds",
        "Time since an active job's last success",
        "job_id",
        idle.collect(),
    );
    let done = active
        .map(|job| (job.id.to_string(), job.tiles.done as f64 / job.tiles.total.max(1) as f64));
    labelled("job_progress_ratio", "Share of an active job's tiles done", "job_id", done.collect());

    let active = workers.filter(|worker| worker.state == WorkerState::Active);
    let slow = active.clone().filter(|worker| worker.slow).count();
    let slots: usize = active.map(|worker| worker.slots).sum();
    let plain = [
        ("slow_workers", "Workers under half of the median speed", Some(slow as f64)),
        ("slots", "Solving slots of the active workers", Some(slots as f64)),
        ("time_left_seconds", "Estimated time until every job has ended", status.seconds_left),
        ("paused", "1 while an operator has paused the queue", Some(status.paused.into())),
        (
            "free_memory_bytes",
            "The least free memory of any worker",
            status.free_memory_bytes().map(|free| free as f64),
        ),
        (
            "free_disk_bytes",
            "The least free space on a disk that jobs write to",
            status.disks().iter().map(|disk| disk.free_bytes as f64).reduce(f64::min),
        ),
        ("uptime_seconds", "Time since this process started", Some(status.uptime_seconds)),
    ];
    for (name, help, value) in plain {
        value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value)));
    }
    registry
}

fn gpus(status: &Status) -> Registry {
    let mut registry = Registry::with_prefix("swathmend_gpu");
    let plain = |text: &str| {
        text.replace(|it: char| !it.is_ascii_alphanumeric() && !":-".contains(it), " ")
    };
    let mut add = |name: &str, help: &str, read: fn(&GpuStatus) -> Option<f64>| {
        let family = Family::<[(&str, String); 3], Gauge<f64, AtomicU64>>::default();
        for worker in status.workers_present() {
            for (gpu, value) in worker.machine.gpus.iter().filter_map(|gpu| Some((gpu, read(gpu)?)))
            {
                let model = plain(gpu.name.as_deref().unwrap_or_default());
                let labels = [
                    ("worker_id", worker.id.to_string()),
                    ("device", plain(&gpu.device)),
                    ("name", model),
                ];
                family.get_or_create(&labels).set(value);
            }
        }
        registry.register(name, help, family);
    };
    add("memory_bytes", "A GPU's memory", |gpu| Some(gpu.memory_bytes? as f64));
    add("memory_used_bytes", "A GPU's memory in use", |gpu| Some(gpu.memory_used_bytes? as f64));
    add("busy_ratio", "Share of the time in which a GPU ran a kernel", |gpu| gpu.busy_ratio);
    add("batch_tiles", "Tiles in a GPU's latest batch", |gpu| Some(gpu.batch as f64));
    registry
}

fn counters(status: &Status) -> Registry {
    let mut registry = Registry::with_prefix("swathmend");
    let solves = &status.solves;
    let plain = [
        ("tiles_solved", "Tiles solved", solves.tiles),
        ("pixels_solved", "Pixels in the tiles solved", solves.pixels),
        ("iterations", "Iterations of the solver's loop", solves.iterations),
        ("task_failures", "Attempts at tasks that failed", status.failures),
        ("workers_lost", "Times that a worker fell silent", status.workers_lost),
    ];
    for (name, help, count) in plain {
        let counter = Counter::<u64>::default();
        counter.inc_by(count);
        registry.register(name, help, counter);
    }
    let work = Family::<Label, Counter<f64, AtomicU64>>::default();
    let seconds = [solves.read_seconds, solves.solve_seconds, solves.write_seconds];
    for (phase, seconds) in ["read", "solve", "write"].into_iter().zip(seconds) {
        work.get_or_create(&[("phase", phase.into())]).inc_by(seconds);
    }
    registry.register("tile_work_seconds", "Time that slots spent on tiles, by phase", work);
    registry
}
