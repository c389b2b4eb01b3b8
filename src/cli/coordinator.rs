//! `swathmend coordinator`.

use std::net::SocketAddr;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use super::options::{GuardOptions, Patience, socket, time};
use super::signals::{exit_now, stop_on_signal};
use crate::cluster::campaign::Campaign;
use crate::cluster::hooks::Hooks;
use crate::cluster::service::coordinator::{Coordinator, CoordinatorSettings};
use crate::cube::Result;
use crate::formats::Location;
use crate::job::control::scheduler::Policy;

/// Queue jobs and hand their tasks to workers. Started again on the same state, it carries on
#[derive(clap::Args)]
pub struct Args {
    /// Where workers and clients connect, by gRPC
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7420", value_parser = socket)]
    listen: SocketAddr,
    /// Where the dashboard, /metrics and /healthz are served
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:7421", value_parser = socket)]
    http: SocketAddr,
    /// A folder for the journal of jobs
    #[arg(long, value_name = "DIR", required_unless_present = "campaign")]
    state: Option<PathBuf>,
    /// Serve the campaign that `submit --slurm` or `--kubernetes` put here, and end with it
    #[arg(long, value_name = "DIR")]
    #[arg(conflicts_with_all = ["state", "allow", "token_file", "tls_cert", "insecure"])]
    campaign: Option<PathBuf>,
    /// How long a silent worker keeps its tasks
    #[arg(long, value_name = "TIME", default_value = "30s", value_parser = lease)]
    lease: Duration,
    /// How many lines are worked on, and hold scratch space, at a time
    #[arg(long, value_name = "N", default_value = "4")]
    active_jobs: NonZeroU16,
    /// How many surveys, splits and blends to run here; 0 leaves them to workers with --io
    #[arg(long, value_name = "N", default_value = "1")]
    io_slots: u8,
    /// A folder or s3:// prefix under which jobs may read and write; may be repeated [default: on
    /// loopback anywhere, otherwise nowhere]
    #[arg(long, value_name = "ROOT")]
    allow: Vec<Location>,
    #[command(flatten)]
    patience: Patience,
    /// How long to retry a failure that several lines share, with the queue paused
    #[arg(long, value_name = "TIME", default_value = "4h", value_parser = time)]
    pause_for: Duration,
    #[command(flatten)]
    hooks: Hooks,
    #[command(flatten)]
    guard: GuardOptions,
}

pub fn run(mut args: Args) -> Result<()> {
    let campaign = args.campaign.as_deref().map(Campaign::open).transpose()?;
    if let Some(campaign) = &campaign {
        (args.state, args.allow) = (Some(campaign.state()), campaign.roots());
        args.guard.token_file = Some(campaign.token_file());
        args.guard.tls_cert = Some(campaign.certificate());
        args.guard.tls_key = Some(campaign.key());
    }
    let policy = Policy::cluster(args.lease, args.active_jobs.get().into());
    let settings = CoordinatorSettings {
        listen: args.listen,
        http: args.http,
        state: args.state.unwrap_or_default(),
        policy: args.patience.over(Policy { pause_for: args.pause_for, ..policy }),
        hooks: args.hooks,
        io_slots: args.io_slots.into(),
        guard: args.guard.guard()?,
        allow: args.allow,
        campaign,
    };
    let scheme = settings.guard.scheme();
    let stop = stop_on_signal()?;
    let coordinator = Coordinator::start(settings, &stop)?;
    let grpc = coordinator.grpc;
    let http = coordinator.http;
    tracing::info!("workers and clients: {scheme}://{grpc} dashboard: {scheme}://{http}");
    exit_now(coordinator.run(&stop))
}

fn lease(text: &str) -> Result<Duration, String> {
    let sensible = Duration::from_millis(500)..=Duration::from_secs(86_400);
    let lease = humantime::parse_duration(text).ok().filter(|lease| sensible.contains(lease));
    lease.ok_or_else(|| "expected 500ms to 24h, with its unit, as in 30s".into())
}
