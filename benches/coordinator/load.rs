//! Measures a coordinator alone: a real one, in a process of its own, serves workers that do
//! nothing but make the calls of real ones. It needs the crate's own client, so it is built with the
//! library's tests. `scripts/benchmark-cluster load` runs it.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;
use tokio::task::JoinSet;

use super::client::Client;
use super::network;
use super::transport::{Address, Link, Target};
use super::wire::{self, proto};
use super::worker::{SLOWEST_RENEWAL, WorkerSession};
use crate::cube::{Error, Iteration, Result, Shape, Tiling, Trace};
use crate::formats::Location;
use crate::job::control::scheduler::{Lease, Profile, SlotGroup, SlotKind};
use crate::job::{JobSpec, Layers, Needs, Plan, Task, TaskOutput, TileReport};

/// An AVIRIS-NG line.
const TILING: Tiling =
    Tiling { shape: Shape { lines: 20_000, samples: 598, bands: 425 }, pitch: 128, overlap: 8 };
const ITERATIONS: usize = 20;
const ACTIVE_JOBS: usize = 16;
/// One worker in so many also has an I/O slot.
const IO_SHARE: usize = 10;

#[derive(Serialize)]
struct Measured {
    workers: usize,
    tiles: u64,
    /// With the workers' calls made from this machine too.
    tiles_per_second: f64,
    tiles_per_coordinator_core_second: f64,
    /// The coordinator's resident memory after each tenth of the tiles.
    resident_mib: Vec<u64>,
    /// The median time to fetch the dashboard, at those ten moments.
    dashboard_seconds: f64,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        drop(self.0.kill().and_then(|()| self.0.wait()));
    }
}

impl Process {
    fn coordinator(listen: &str, http: &str, state: &std::path::Path) -> std::io::Result<Self> {
        let mut command =
            Command::new(std::env::var_os("PROGRAM").expect("PROGRAM names the binary"));
        command.args(["coordinator", "--quiet", "--io-slots=0", &format!("--http={http}")]);
        command.args([format!("--listen={listen}"), format!("--active-jobs={ACTIVE_JOBS}")]);
        command.arg("--state").arg(state).stdin(Stdio::null());
        command.env_remove("SWATHMEND_TOKEN").env_remove("SWATHMEND_TOKEN_FILE");
        command.spawn().map(Self)
    }

    /// Its core-seconds and resident MiB, from fields 14, 15 and 24 of `/proc/PID/stat`.
    fn usage(&self) -> Result<(f64, u64)> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0.id()));
        let stat = stat.map_err(Error::failed)?;
        let fields = stat.rsplit_once(')').unwrap_or_default().1.split_whitespace();
        let field =
            |at: usize| fields.clone().nth(at - 3).and_then(|f| f.parse().ok()).unwrap_or(0);
        // SAFETY: `sysconf` only reads constants of the system.
        let [ticks, page] =
            [libc::_SC_CLK_TCK, libc::_SC_PAGESIZE].map(|n| unsafe { libc::sysconf(n) });
        Ok(((field(14) + field(15)) as f64 / ticks as f64, (field(24) * page as u64) >> 20))
    }
}

#[test]
#[ignore = "a benchmark: run scripts/benchmark-cluster load"]
fn a_thousand_workers() {
    println!("{:#}", serde_json::json!(run(1000, 100_000).unwrap()));
}

fn run(workers: usize, tiles: usize) -> Result<Measured> {
    network::raise_file_limit();
    let state = tempfile::tempdir().map_err(Error::failed)?;
    let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0"));
    let [url, http] = free.map(|socket| Ok(socket?.local_addr()?.to_string()));
    let (url, http) = url
        .and_then(|url| Ok((url, http?)))
        .map_err(|cause: std::io::Error| Error::failed(cause))?;
    let coordinator = Process::coordinator(&url, &http, state.path()).map_err(Error::failed)?;
    let target = Target::Standing(Address { url, ..Address::default() });
    let config = Layers::defaults().config()?;
    let specs = (0..tiles.div_ceil(TILING.tiles())).map(|line| {
        let input = Location::Local(state.path().join(format!("{line}.hdr")));
        Ok((JobSpec::new(&input, &input.suffixed(".tif"), &config, false)?, 0))
    });
    let specs = specs.collect::<Result<Vec<_>>>()?;
    let client = Client::new(target.clone())?;
    let ids = client.submit(&specs)?;

    let (tiles, solved) = (specs.len() * TILING.tiles(), Arc::new(AtomicUsize::new(0)));
    let (network, mut crew) = (network::runtime(1)?, JoinSet::new());
    let mut page_seconds = Vec::new();
    let (started, before, resident_mib) = network.block_on(async {
        let mut joined = Vec::new();
        for number in 0..workers {
            joined.push(join(&target, number).await?);
        }
        let (started, before) = (Instant::now(), coordinator.usage()?.0);
        for (number, (link, session)) in joined.into_iter().enumerate() {
            let io = number.is_multiple_of(IO_SHARE).then_some(proto::Slot::Io);
            for slot in io.into_iter().chain([proto::Slot::Compute]) {
                crew.spawn(pretend(link.clone(), session.clone(), slot, solved.clone()));
            }
            crew.spawn(renew(link, session));
        }
        let mut resident_mib = Vec::new();
        for tenth in 1..=10 {
            while solved.load(Ordering::Relaxed) < tiles * tenth / 10 {
                crew.try_join_next().transpose().map_err(Error::failed)?.transpose()?;
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
            resident_mib.push(coordinator.usage()?.1);
            page_seconds.push(time_dashboard(&http).map_err(Error::failed)?);
        }
        Ok::<_, Error>((started, before, resident_mib))
    })?;
    // Stragglers' second copies were counted above, so the coordinator's own books end the test.
    let tiles = client.wait(&specs, ids, &mut |_| {})?.iter().map(|job| job.solves.tiles).sum();
    page_seconds.sort_by(f64::total_cmp);
    Ok(Measured {
        dashboard_seconds: page_seconds[page_seconds.len() / 2],
        workers,
        tiles,
        tiles_per_second: tiles as f64 / started.elapsed().as_secs_f64(),
        tiles_per_coordinator_core_second: tiles as f64 / (coordinator.usage()?.0 - before),
        resident_mib,
    })
}

fn time_dashboard(address: &str) -> std::io::Result<f64> {
    let (began, mut stream, mut page) =
        (Instant::now(), TcpStream::connect(address)?, String::new());
    stream.write_all(b"GET / HTTP/1.0\r\n\r\n")?;
    stream.read_to_string(&mut page)?;
    match page.contains("idle-") {
        true => Ok(began.elapsed().as_secs_f64()),
        false => Err(std::io::Error::other("the dashboard lists no worker")),
    }
}

async fn join(target: &Target, number: usize) -> Result<(Arc<Link>, Arc<WorkerSession>)> {
    let link = Arc::new(Link::new(target.clone()));
    let profile = Profile {
        name: format!("idle-{number}"),
        devices: vec!["cpu".into()],
        slots: one_slot(),
        io_slots: number.is_multiple_of(IO_SHARE).into(),
        ..Profile::default()
    };
    WorkerSession::join(&link, wire::worker_version(), &profile)
        .await
        .map(|session| (link, session))
}

fn one_slot() -> Vec<SlotGroup> {
    vec![SlotGroup { count: 1, ..SlotGroup::default() }]
}

async fn renew(link: Arc<Link>, session: Arc<WorkerSession>) -> Result<()> {
    loop {
        tokio::time::sleep(SLOWEST_RENEWAL).await;
        session.renew(&link, one_slot(), Default::default()).await?;
    }
}

async fn pretend(
    link: Arc<Link>,
    session: Arc<WorkerSession>,
    slot: proto::Slot,
    solved: Arc<AtomicUsize>,
) -> Result<()> {
    loop {
        // Reading the job's settings is a worker's own cost, which would take this machine's time.
        let Some(grant) = session.ask(&link, slot, SlotKind::default()).await? else { continue };
        let leases: Vec<Lease> = wire::decode(&grant.leases)?;
        let results = leases.iter().map(|lease| (lease.id, Ok(outcome(&lease.task)))).collect();
        session.report(&link, &results).await?;
        solved.fetch_add((slot == proto::Slot::Compute).into(), Ordering::Relaxed);
    }
}

fn outcome(task: &Task) -> TaskOutput {
    match *task {
        Task::Estimate => TaskOutput::Estimated(Needs::default()),
        Task::Survey => TaskOutput::Surveyed(Box::new(Plan {
            identity: "0".repeat(32),
            tiling: TILING,
            rounds: Vec::new(),
            staged: true,
            copies: false,
            one_writer: true,
            blended: 0,
            solved: Vec::new(),
            warnings: Vec::new(),
        })),
        Task::Solve { tile } => {
            let scale = 1.0 + (tile % 16) as f32 / 16.0;
            let residual = |step| Iteration { primal: scale / step as f32, dual: 0.0 };
            let trace = Trace {
                iterations: (1..=ITERATIONS).map(residual).collect(),
                converged: true,
                stop: None,
            };
            let (pixels, solve_seconds) = (128 * 128, scale);
            TaskOutput::Solved(TileReport {
                tile,
                pixels,
                trace,
                solve_seconds,
                ..Default::default()
            })
        }
        Task::Finish => TaskOutput::Finished(Box::default()),
        _ => TaskOutput::Done,
    }
}
