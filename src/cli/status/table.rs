//! Jobs and workers as tables of 80 columns.

use crate::cli::console::printable;
use crate::job::Grade;
use crate::job::control::status::{
    JobState, JobStatus, Status, WorkerState, WorkerStatus, short_time,
};
use crate::job::size_text;

const WIDTH: usize = 80;
/// Of each worker, the oldest first. `--json` has all.
const TASKS_SHOWN: usize = 6;
/// Each column's heading and width. A negative width aligns to the left.
type Columns = [(&'static str, isize)];
const JOBS: &Columns = &[
    ("JOB", 4),
    ("LINE", -23),
    ("STATE", -9),
    ("TILES", 13),
    ("ITERS", 5),
    ("FAILS", 5),
    ("TIME", 7),
    ("LEFT", 7),
];
const WORKERS: &Columns = &[
    ("ID", 4),
    ("WORKER", -16),
    ("STATE", -9),
    ("DEVICE", -8),
    ("TILES", 6),
    ("PIX/S", 6),
    ("R/S/W %", 10),
    ("FAILS", 5),
    ("SEEN", 7),
];
const OUTCOMES: &Columns = &[
    ("JOB", 4),
    ("LINE", -30),
    ("OUTCOME", -9),
    ("TILES", 13),
    ("FILLED", 10),
    ("TIME", 8),
    ("VERDICT", -10),
];

/// Where it must fit into `rows`, what needs attention comes first.
pub fn status(status: &Status, rows: Option<usize>) -> String {
    let (mut jobs, mut workers): (Vec<_>, Vec<_>) =
        (status.jobs.iter().collect(), status.workers.iter().collect());
    if rows.is_some() {
        jobs.sort_by_key(|job| match job.state {
            JobState::Failed => 1,
            JobState::Queued => 2,
            JobState::Done | JobState::Cancelled => 3,
            _ => 0,
        });
        workers.sort_by_key(|worker| match worker.state {
            WorkerState::Active => 1 - u8::from(worker.slow),
            WorkerState::Left => 2,
            _ => 0,
        });
    }
    let jobs: Vec<_> = jobs.into_iter().map(job_lines).collect();
    let workers: Vec<_> = workers.into_iter().map(worker_lines).collect();
    let mut lines = headline(status);
    // Each table has a blank line and a heading, and the cursor needs a row.
    let room = rows.map_or(usize::MAX, |rows| rows.saturating_sub(lines.len() + 5));
    let for_jobs = room.saturating_sub(workers.iter().map(Vec::len).sum()).max(room / 2);
    let jobs = fitted(jobs, for_jobs);
    let workers = fitted(workers, room.saturating_sub(jobs.len()));
    for (columns, body) in [(JOBS, jobs), (WORKERS, workers)] {
        if !body.is_empty() {
            lines.extend([String::new(), heading(columns)].into_iter().chain(body));
        }
    }
    lines.join("\n")
}

/// How each job ended. Causes stay on one line, so that they can be searched for.
pub fn outcomes(jobs: &[JobStatus]) -> String {
    let rows = jobs.iter().map(|job| {
        let filled = job.samples.map(|all| all.filled_from_bands + all.filled_from_neighbours);
        let filled = filled.map_or("-".into(), |filled| short_count(filled as f64));
        let id = job.id.to_string();
        let state = job.state.name().into();
        row(
            OUTCOMES,
            [
                id,
                job.name.clone(),
                state,
                tiles(job),
                filled,
                short_time(job.seconds),
                job.verdict.map_or("-", Grade::name).into(),
            ],
        )
    });
    let notes = jobs.iter().flat_map(|job| {
        let error = job.error.iter().map(|error| format!("failed: {error}"));
        let notes = error.chain(job.warnings.iter().map(|warning| format!("warning: {warning}")));
        notes.map(|note| printable(&format!("{}: {note}", job.name)))
    });
    [heading(OUTCOMES)].into_iter().chain(rows).chain(notes).collect::<Vec<_>>().join("\n")
}

fn headline(status: &Status) -> Vec<String> {
    let tally = |counts: Vec<(usize, &str)>| {
        let present = counts.iter().filter(|(count, _)| *count > 0);
        let words: Vec<_> = present.map(|(count, state)| format!("{count} {state}")).collect();
        if words.is_empty() { "none".into() } else { words.join(", ").replace('_', " ") }
    };
    let jobs = |state| status.jobs.iter().filter(|job| job.state == state).count();
    let solvers =
        || status.workers.iter().filter(|worker| worker.slots > 0 || worker.io_slots == 0);
    let workers = |state| solvers().filter(|worker| worker.state == state).count();
    let for_io =
        status.workers_present().filter(|worker| worker.slots == 0 && worker.io_slots > 0).count();
    let for_io =
        if for_io > 0 { format!("; {for_io} for reading and writing only") } else { String::new() };
    let memory = status
        .free_memory_bytes()
        .map(|free| format!("{} of memory on the fullest worker", size_text(free)));
    let disks = status
        .disks()
        .into_iter()
        .map(|disk| format!("{} in {}", size_text(disk.free_bytes), disk.mount));
    let free: Vec<_> = memory.into_iter().chain(disks).collect();
    let (done, total) = (status.jobs.iter())
        .fold((0, 0), |(done, total), job| (done + job.tiles.done, total + job.tiles.total));
    let left = status.seconds_left.map(|left| format!(", about {} left", short_time(left)));
    let lines = [
        (
            "Paused",
            if status.paused { "no task starts until the campaign is resumed" } else { "" }.into(),
        ),
        ("Stalled", status.stalled.as_ref().map(|stall| stall.message.clone()).unwrap_or_default()),
        ("Jobs", tally(JobState::ALL.map(|state| (jobs(state), state.name())).into())),
        (
            "Workers",
            tally(WorkerState::ALL.map(|state| (workers(state), state.name())).into()) + &for_io,
        ),
        (
            "Tiles",
            format!("{done} of {total}, {:.1} a second", status.tiles_per_second)
                + &left.unwrap_or_default(),
        ),
        ("Free", free.join(", ")),
    ];
    lines.iter().flat_map(|(label, text)| wrapped(&format!("{label:<9}"), text)).collect()
}

fn job_lines(job: &JobStatus) -> Vec<String> {
    let iterations = job.solves.iterations.checked_div(job.solves.iterated);
    let cells = [
        job.id.to_string(),
        job.name.clone(),
        if job.stalled.is_some() { "stalled" } else { job.state.name() }.into(),
        tiles(job),
        iterations.map_or("-".into(), |mean| mean.to_string()),
        job.failures.to_string(),
        short_time(job.seconds),
        job.seconds_left.map_or("-".into(), short_time),
    ];
    let setback = job.last_failure.clone().filter(|_| !job.state.has_ended());
    let stall = job.stalled.as_ref().map(|stall| stall.message.clone());
    let cause = job.error.as_ref().map(ToString::to_string).or(stall).or(setback);
    let notes = (job.waiting.iter().map(|reason| format!("waiting {reason}")))
        .chain(
            job.verdict
                .iter()
                .filter(|&&it| it != Grade::Sound)
                .map(|it| format!("verdict: {}", it.name())),
        )
        .chain(job.learning.iter().map(ToString::to_string))
        .chain(job.warnings.iter().map(|warning| format!("warning: {warning}")))
        .chain(job.log.iter().filter(|_| cause.is_some()).map(|log| format!("log: {log}")));
    with_notes(row(JOBS, cells), cause.as_deref(), notes)
}

fn worker_lines(worker: &WorkerStatus) -> Vec<String> {
    let solves = &worker.solves;
    let seconds = [solves.read_seconds, solves.solve_seconds, solves.write_seconds];
    let busy: f64 = seconds.iter().sum();
    let shares = seconds.map(|part| format!("{:.0}", 100.0 * part / busy)).join("/");
    let if_busy = |text| if busy > 0.0 { text } else { "-".into() };
    let device = match &worker.devices[..] {
        _ if worker.slots == 0 => "io".into(),
        [only] => only.clone(),
        several => format!("{} GPU", several.iter().filter(|device| *device != "cpu").count()),
    };
    let cells = [
        worker.id.to_string(),
        worker.name.clone(),
        if worker.slow { "slow".into() } else { worker.state.name().replace('_', " ") },
        device,
        solves.tiles.to_string(),
        if_busy(short_count(worker.pixels_per_second)),
        if_busy(shares),
        worker.failures.to_string(),
        short_time(worker.last_contact_seconds),
    ];
    let cause = worker.last_failure.as_deref().filter(|_| worker.state == WorkerState::SetAside);
    let mut notes: Vec<_> = worker.machine.gpus.iter().map(ToString::to_string).collect();
    let mut tasks: Vec<_> =
        worker.tasks.iter().take(TASKS_SHOWN).map(ToString::to_string).collect();
    tasks.extend(
        worker
            .tasks
            .len()
            .checked_sub(TASKS_SHOWN)
            .filter(|&more| more > 0)
            .map(|more| format!("and {more} younger")),
    );
    notes.extend((!tasks.is_empty()).then(|| tasks.join("; ")));
    with_notes(row(WORKERS, cells), cause, notes.into_iter())
}

fn with_notes(
    row: String,
    cause: Option<&str>,
    notes: impl Iterator<Item = String>,
) -> Vec<String> {
    let cause = cause.into_iter().flat_map(|cause| wrapped("     ! ", cause));
    [row].into_iter().chain(cause).chain(notes.flat_map(|note| wrapped("       ", &note))).collect()
}

fn tiles(job: &JobStatus) -> String {
    if job.tiles.total == 0 {
        "-".into()
    } else {
        format!("{}/{}", job.tiles.done, job.tiles.total)
    }
}

/// Whole entries, in at most `room` lines with the one that counts the rest.
fn fitted(entries: Vec<Vec<String>>, room: usize) -> Vec<String> {
    let all_fit = entries.iter().map(Vec::len).sum::<usize>() <= room;
    let mut lines = Vec::new();
    let count = entries.len();
    for (shown, entry) in entries.into_iter().enumerate() {
        if !all_fit && lines.len() + entry.len() >= room {
            lines.push(format!("     and {} more", count - shown));
            break;
        }
        lines.extend(entry);
    }
    lines
}

fn heading(columns: &Columns) -> String {
    row(columns, columns.iter().map(|(heading, _)| heading.to_string()))
}

fn row(columns: &Columns, cells: impl IntoIterator<Item = String>) -> String {
    let cells = columns.iter().zip(cells).map(|(&(_, width), cell)| match width.unsigned_abs() {
        left if width < 0 => format!("{:<left$}", shortened(&printable(&cell), left)),
        right => format!("{cell:>right$}"),
    });
    cells.collect::<Vec<_>>().join(" ")
}

/// Keeps both ends, since the names of lines and nodes differ at either.
fn shortened(text: &str, width: usize) -> String {
    let characters: Vec<_> = text.chars().collect();
    if characters.len() <= width {
        return text.into();
    }
    let head = width / 2;
    let tail = characters.len() - (width - 1) / 2;
    characters[..head].iter().chain(&['~']).chain(&characters[tail..]).collect()
}

/// Breaks `text` at blanks where it can, under a hanging `label`.
fn wrapped(label: &str, text: &str) -> Vec<String> {
    let characters: Vec<_> = printable(text).chars().collect();
    let mut rest = &characters[..];
    let room = WIDTH - label.len();
    let mut lines = Vec::new();
    while !rest.is_empty() {
        let blank = || rest[..room].iter().rposition(|&c| c == ' ').map_or(room, |at| at + 1);
        let (line, after) = rest.split_at(if rest.len() <= room { rest.len() } else { blank() });
        let lead = if lines.is_empty() { label.into() } else { " ".repeat(label.len()) };
        lines.push(lead + line.iter().collect::<String>().trim_end());
        rest = after;
    }
    lines
}

fn short_count(count: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let unit = units.iter().find(|(size, _)| count >= *size);
    unit.map_or(format!("{count:.0}"), |(size, unit)| format!("{:.1}{unit}", count / size))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::Error;
    use crate::job::control::status::Tiles;

    fn night() -> Status {
        let job = |id| JobStatus {
            id,
            name: format!("ang20240101t{id:06}_rdn_v2aa1_img\x1b[2J"),
            state: if id == 39 { JobState::Failed } else { JobState::Done },
            error: (id == 39).then(|| Error::refused(format!("{} is cut", "/a".repeat(60)))),
            tiles: Tiles { total: 100_000, done: 100_000, ..Tiles::default() },
            seconds: 90_000.0,
            ..JobStatus::default()
        };
        let worker = |id| WorkerStatus {
            id,
            name: format!("a-long-name-of-a-node-{id}"),
            slow: id == 777,
            ..WorkerStatus::default()
        };
        let (jobs, workers) = ((1..=40).map(job).collect(), (1..=1000).map(worker).collect());
        Status { jobs, workers, ..Status::default() }
    }

    #[test]
    fn the_table_has_80_columns_and_no_control_characters() {
        let table = status(&night(), None);
        assert_eq!(table.lines().map(|line| line.chars().count()).max(), Some(WIDTH));
        assert!(table.lines().count() > 1040 && !table.contains('\x1b'));
    }

    #[test]
    fn a_small_screen_shows_the_failed_job_and_the_slow_worker() {
        let table = status(&night(), Some(24));
        assert_eq!(table.lines().count(), 23, "{table}");
        for fact in ["39 done, 1 failed", "is cut", "ode-777 slow", "more"] {
            assert!(table.contains(fact), "{fact} is not in:\n{table}");
        }
    }
}
