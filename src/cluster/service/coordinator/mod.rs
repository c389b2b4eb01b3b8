//! The coordinator: the scheduler behind gRPC and HTTP, with a journal.

mod admission;
mod commands;
mod crashes;
mod event_loop;
mod journal;
mod lifecycle;
mod logs;
mod notifier;
mod outputs;
mod rpc;

use std::fs::{self, Permissions};
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use admission::Admission;
pub use commands::leftovers;
use event_loop::{EventLoop, LoopHandle};
use outputs::Outputs;
use rpc::Rpc;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tonic::service::Routes;
use tonic::transport::{Server, ServerTlsConfig};

use super::security::{Connections, Guard, NOT_THE_OWNER, Roots, Sorted, Token};
use super::transport::{KEEP_ALIVE, Target};
use super::wire::proto::coordinator_server::CoordinatorServer;
use super::{http, network, worker};
use crate::cluster::campaign::{Campaign, make_private_folder};
use crate::cluster::hooks::Hooks;
use crate::cluster::launch::quoted;
use crate::cluster::{advice, dashboard};
use crate::cube::{Error, ErrorKind, Result};
use crate::formats::Location;
use crate::job::Depth;
use crate::job::control::scheduler::{JobId, Policy};
use crate::job::control::status::{Status, TileFigures};
use crate::job::control::{Lock, host_name};
use crate::solver::Nvidia;
use crate::threads::cores;

const NETWORK_THREADS: usize = 4;
/// How long a coordinator that is ending waits for its locks to be removed.
const GRACE: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(100);

pub struct CoordinatorSettings {
    pub listen: SocketAddr,
    pub http: SocketAddr,
    pub state: PathBuf,
    pub policy: Policy,
    pub hooks: Hooks,
    pub io_slots: usize,
    pub guard: Guard,
    pub allow: Vec<Location>,
    /// Its jobs are queued at the start, and the coordinator ends when they have.
    pub campaign: Option<Campaign>,
}

/// A coordinator that is serving, until it is dropped.
pub struct Coordinator {
    pub grpc: SocketAddr,
    pub http: SocketAddr,
    settings: CoordinatorSettings,
    rpc: Rpc,
    runtime: Runtime,
    lock: Lock,
}

impl Coordinator {
    pub fn start(settings: CoordinatorSettings, stop: &AtomicBool) -> Result<Self> {
        settings.guard.permit("--listen", settings.listen)?;
        settings.guard.permit("--http", settings.http)?;
        let state = Location::Local(settings.state.clone());
        let roots = roots(&settings)?;
        make_private(&settings.state)
            .map_err(|cause| Error::refused(format!("cannot keep --state in {state}: {cause}")))?;
        let lock = Lock::acquire(&state.join("lock"), &state, stop)?;
        network::raise_file_limit();
        let runtime = network::runtime(cores().min(NETWORK_THREADS))?;
        let (grpc_socket, grpc) = runtime.block_on(http::bind("--listen", settings.listen))?;
        let (http_socket, http) = runtime.block_on(http::bind("--http", settings.http))?;

        let campaign = settings.campaign.as_ref();
        let policy = settings.policy;
        let hooks = settings.hooks.clone();
        let outputs =
            Outputs::new(roots.clone().filter(|_| campaign.is_none()), settings.io_slots > 0);
        let mut event_loop =
            EventLoop::open(&settings.state, policy, outputs, hooks, campaign.is_some())?;
        let depth = if settings.io_slots > 0 { Depth::Headers } else { Depth::Names };
        let admission = Arc::new(Admission::new(depth));
        if let Some(campaign) = campaign {
            admission.submit_campaign(&mut event_loop, campaign.jobs())?;
        }
        let handle = event_loop.spawn(policy.lease);
        let rpc =
            Rpc { handle: handle.clone(), admission, lease: policy.lease, roots, local: false };
        runtime.block_on(spawn_grpc(grpc_socket, &settings.guard, rpc.clone()))?;
        let flags = match campaign {
            Some(campaign) => {
                format!(" --campaign {}", quoted(&campaign.folder().to_string_lossy()))
            }
            None if grpc.ip().is_unspecified() => format!(
                " --coordinator {}://{}:{}",
                settings.guard.scheme(),
                host_name(),
                grpc.port()
            ),
            None => format!(" --coordinator {}://{grpc}", settings.guard.scheme()),
        };
        let source = Arc::new(Watched { handle, network: runtime.handle().clone(), flags });
        runtime.spawn(http::serve(http_socket, settings.guard.clone(), source));
        campaign.map(|campaign| campaign.publish(grpc, http)).transpose()?;
        Ok(Self { grpc, http, settings, rpc, runtime, lock })
    }

    /// Works in its own I/O slots until `stop` is set or its campaign has ended.
    pub fn run(self, stop: &AtomicBool) -> Result<()> {
        let closing = AtomicBool::new(false);
        let io_slots = self.settings.io_slots;
        let own = worker::WorkerSettings {
            target: Target::Own(Routes::new(CoordinatorServer::new(Rpc {
                local: true,
                ..self.rpc.clone()
            }))),
            name: format!("coordinator@{}", host_name()),
            devices: Vec::new(),
            io_slots,
        };
        let result = std::thread::scope(|scope| {
            if io_slots > 0 {
                scope.spawn(|| {
                    worker::serve(own, Nvidia, &closing).inspect_err(|e| tracing::error!("{e}"))
                });
            }
            let result = self.watch(stop);
            closing.store(true, Ordering::Relaxed);
            result
        });
        let began = Instant::now();
        let release = |state: &mut EventLoop| {
            state.crashes.stop();
            Ok(state.outputs.release_all())
        };
        while self.runtime.block_on(self.rpc.handle.call(release)) == Ok(false)
            && began.elapsed() < GRACE
        {
            std::thread::sleep(POLL);
        }
        result
    }

    fn watch(&self, stop: &AtomicBool) -> Result<()> {
        let campaign = self.settings.campaign.as_ref();
        while !stop.load(Ordering::Relaxed) {
            self.lock.check()?;
            let ends = campaign.is_some();
            let last = move |state: &mut EventLoop| {
                Ok((ends && state.is_idle() && state.notifier.is_idle())
                    .then(|| state.tracker.status()))
            };
            if let Some((status, campaign)) =
                self.runtime.block_on(self.rpc.handle.call(last))?.zip(campaign)
            {
                return campaign.end(&status);
            }
            std::thread::sleep(POLL);
        }
        let unfinished = Error::new(ErrorKind::Interrupted, "stopped before the campaign's end");
        campaign.map_or(Ok(()), |_| Err(unfinished))
    }
}

/// The journal and the logs name every file of every job.
fn make_private(state: &Path) -> std::io::Result<()> {
    const OWN_NAMES: [&str; 5] = ["journal", "lock", "logs", "paused", "running.json"];
    make_private_folder(state)?;
    // A folder that serves for other things too keeps its permissions.
    let is_own = |entry: fs::DirEntry| OWN_NAMES.iter().any(|name| entry.file_name() == *name);
    let closed = fs::read_dir(state)?.flatten().all(is_own).then(|| state.to_owned());
    let logs = fs::read_dir(state.join("logs")).into_iter().flatten().flatten();
    let logs = logs.filter(|log| log.file_name().to_string_lossy().starts_with("job-"));
    let modes = closed.map(|it| (it, 0o700)).into_iter().chain(logs.map(|it| (it.path(), 0o600)));
    for (path, mode) in modes {
        // A volume may belong to another user. The files that are written in it are private anyway.
        drop(fs::set_permissions(path, Permissions::from_mode(mode)));
    }
    Ok(())
}

fn roots(settings: &CoordinatorSettings) -> Result<Option<Arc<Roots>>> {
    if settings.allow.is_empty() && settings.campaign.is_none() {
        if settings.listen.ip().to_canonical().is_loopback() {
            return Ok(None);
        }
        tracing::warn!("every job will be refused: beyond loopback, name its places with --allow");
    }
    Ok(Some(Roots::new(&settings.allow)?.into()))
}

async fn spawn_grpc(socket: TcpListener, guard: &Guard, rpc: Rpc) -> Result<()> {
    let Sorted { admitted, strangers } = guard.sort(socket);
    let token = guard.token.clone();
    let has_token = move |header: Option<&[u8]>| {
        token.as_ref().map_or(Ok(()), |token: &Token| token.admits(header))
    };
    serve_grpc(admitted, guard, rpc.clone(), has_token).await?;
    serve_grpc(strangers, guard, rpc, |_| Err(NOT_THE_OWNER)).await
}

/// `admits` is given each call's `authorization` header. Anyone may ask for the health.
async fn serve_grpc(
    connections: Connections,
    guard: &Guard,
    rpc: Rpc,
    admits: impl Fn(Option<&[u8]>) -> Result<(), &'static str> + Clone + Send + Sync + 'static,
) -> Result<()> {
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<CoordinatorServer<Rpc>>().await;
    let service = CoordinatorServer::with_interceptor(rpc, move |request: tonic::Request<()>| {
        let header = request.metadata().get("authorization").map(|value| value.as_bytes());
        admits(header).map(|()| request).map_err(tonic::Status::unauthenticated)
    });
    let mut server = Server::builder()
        .http2_keepalive_interval(Some(KEEP_ALIVE))
        .http2_keepalive_timeout(Some(KEEP_ALIVE))
        .max_concurrent_streams(None);
    if let Some(tls) = &guard.tls {
        let tls = ServerTlsConfig::new().identity(tls.grpc.clone()).timeout(KEEP_ALIVE);
        server = server.tls_config(tls).map_err(Error::refused)?;
    }
    let incoming = connections.into_stream();
    tokio::spawn(
        server.add_service(health_service).add_service(service).serve_with_incoming(incoming),
    );
    Ok(())
}

struct Watched {
    handle: LoopHandle,
    network: tokio::runtime::Handle,
    /// Those by which a command reaches this coordinator.
    flags: String,
}

impl dashboard::StatusSource for Watched {
    fn status(&self) -> Option<Status> {
        let mut status =
            self.network.block_on(self.handle.call(|state| Ok(state.tracker.status()))).ok()?;
        advice::complete_status(&mut status, |text| advice::with_flags(text, &self.flags));
        Some(status)
    }

    fn tiles(&self, job: JobId) -> Vec<TileFigures> {
        self.network
            .block_on(self.handle.call(move |state| Ok(state.tracker.tiles(job))))
            .unwrap_or_default()
    }
}
