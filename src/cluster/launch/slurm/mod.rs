//! A campaign as two Slurm jobs: a coordinator, and an array of workers.
//!
//! They are found by name, not by number, so scripts that were submitted by hand count too.

mod raw_options;
mod script;

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use super::options::LaunchOptions;
use super::replies::{self, Reach, Submitted};
use super::resources::Role;
use super::tool;
use crate::cluster::campaign::{
    self, Campaign, CampaignDescription, Launcher, credentials, write_private,
};
use crate::cluster::hooks::Hooks;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::control::Lock;
use crate::job::{JobSpec, Layers, keep_models};
use raw_options::GPU_VARIABLES;
use script::{Script, SlurmSettings};

pub fn submit(
    options: &LaunchOptions,
    layers: &Layers,
    jobs: Vec<JobSpec>,
    output: &Location,
    hooks: &Hooks,
) -> Result<Submitted> {
    let settings: SlurmSettings = layers.section("slurm")?;
    let near = campaign::beside(output, &jobs);
    let folder = campaign::choose_folder(options.campaign.as_deref(), near, output)?;
    // The folder may have been reached by another path before.
    let earlier = Campaign::open(&folder).ok();
    let new_name = || campaign::name_for(&folder.to_string_lossy());
    let name = earlier.as_ref().map_or_else(new_name, |earlier| earlier.name().into());
    let [coordinator, workers] = [Role::Coordinator, Role::Workers]
        .map(|role| Script::new(&settings, role, &name, &folder, hooks));
    let coordinator = coordinator?;
    let workers = workers?;

    // A dry run needs no Slurm, but must not take its folder from a campaign that has started.
    let clusters =
        earlier.as_ref().map_or(coordinator.clusters.as_deref(), Campaign::slurm_clusters);
    let queued = match &earlier {
        None if options.dry_run => Vec::new(),
        Some(earlier) if options.dry_run && !earlier.state().exists() => {
            settled_queue(&name, clusters).unwrap_or_default()
        }
        _ => settled_queue(&name, clusters)?,
    };
    if queued.iter().any(|job| job.role == Role::Coordinator) {
        let running = replies::already_running(folder, &name, &jobs)?;
        return Ok(Submitted { started: !options.dry_run, ..running });
    }
    // Its coordinator may run where this queue does not show it.
    if let Some(state) = earlier.as_ref().map(Campaign::state).filter(|state| state.exists()) {
        let state = Location::Local(state);
        Lock::acquire(&state.join("lock"), &state, &AtomicBool::new(false))?;
    }
    if !queued.is_empty() && !options.dry_run {
        cancel(&name, clusters)?;
    }
    let mut description = CampaignDescription::new(&name, Launcher::Slurm, jobs);
    description.slurm_clusters.clone_from(&coordinator.clusters);
    lay_out(&folder, description.clone(), [&coordinator, &workers])?;
    if options.dry_run {
        let text = [&coordinator, &workers].map(Script::listing).join("\n");
        return Ok(Submitted { folder, text, started: false });
    }

    keep_models(&description.jobs);
    let (first, cluster) = sbatch(&coordinator, Role::Coordinator, &[])?;
    description.slurm_clusters = cluster.or(description.slurm_clusters);
    let clusters = description.slurm_clusters.as_deref();
    // Workers hold no node while their coordinator is still in the queue, and join it on its cluster.
    let more: Vec<_> = [format!("--dependency=after:{first}")]
        .into_iter()
        .chain(clusters.map(|it| format!("--clusters={it}")))
        .collect();
    let copies =
        (0..workers.copies).map(|_| sbatch(&workers, Role::Workers, &more).map(|(id, _)| id));
    let ids = description.save(&folder).and_then(|()| copies.collect::<Result<Vec<_>>>());
    let ids = ids.or_else(|error| cancel(&name, clusters).and(Err(error)))?.join(", ");
    let what = format!("{name}: the coordinator is Slurm job {first}, the workers are {ids}");
    Ok(replies::started(folder, what))
}

fn lay_out(folder: &Path, description: CampaignDescription, scripts: [&Script; 2]) -> Result<()> {
    Campaign::create(folder, description)?;
    let logs = folder.join(script::LOGS);
    fs::create_dir_all(&logs).map_err(|cause| Error::io("make", &logs, cause))?;
    for (name, text) in credentials::generate()? {
        write_private(&folder.join(name), &text)?;
    }
    scripts.iter().try_for_each(|script| write_private(&script.path, &script.text))
}

/// Gives the job's number, and its cluster if Slurm names one.
fn sbatch(script: &Script, role: Role, more: &[String]) -> Result<(String, Option<String>)> {
    let mut command = Command::new("sbatch");
    // The script has these options too, but there SBATCH_* variables would override them.
    command.arg("--parsable").args(&script.options).args(more).arg(&script.path);
    // The job that submits may itself have been requeued.
    command.env_remove("SLURM_RESTART_COUNT");
    for (name, _) in GPU_VARIABLES.iter().filter(|_| role == Role::Coordinator) {
        command.env_remove(name);
    }
    let answer = tool::run(&mut command, "").map_err(Error::refused)?;
    // A site's wrapper may print first.
    let mut parts = answer.lines().last().unwrap_or_default().trim().split(';').map(String::from);
    Ok((parts.next().unwrap_or_default(), parts.next()))
}

struct Queued {
    role: Role,
    cluster: Option<String>,
    id: String,
    state: String,
    reason: String,
}

/// A Slurm client without the variables by which users filter what it does.
fn client(program: &str, cluster: Option<&str>) -> Command {
    let mut command = Command::new(program);
    let prefix = format!("{}_", program.to_uppercase());
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with(&prefix) {
            command.env_remove(name);
        }
    }
    command
        .env_remove("SLURM_CLUSTERS")
        .args(cluster.map(|cluster| format!("--clusters={cluster}")));
    command
}

fn queue(name: &str, clusters: Option<&str>) -> Result<Vec<Queued>> {
    let roles = [Role::Coordinator, Role::Workers];
    let names = format!("--name={}", roles.map(|role| role.in_campaign(name)).join(","));
    let arguments = ["--me", "--all", "--noheader", "--format=%j|%F|%T|%r", &names];
    let entry = |line: &str, cluster: Option<&str>| {
        let [job, id, state, reason] = line.splitn(4, '|').collect::<Vec<_>>().try_into().ok()?;
        let role = roles.into_iter().find(|role| role.in_campaign(name) == job)?;
        Some(Queued {
            role,
            cluster: cluster.map(String::from),
            id: id.into(),
            state: state.to_lowercase(),
            reason: reason.into(),
        })
    };
    let listing = tool::run(client("squeue", clusters).args(arguments), "")?;
    // With several clusters, a line names each before its jobs.
    let mut cluster = clusters;
    let mut queued = Vec::new();
    for line in listing.lines() {
        cluster = line.strip_prefix("CLUSTER: ").map(str::trim).or(cluster);
        queued.extend(entry(line, cluster));
    }
    Ok(queued)
}

/// The queue once it shows whether a coordinator that is being stopped will come back.
fn settled_queue(name: &str, clusters: Option<&str>) -> Result<Vec<Queued>> {
    const MOST_SECONDS: usize = 120;
    let is_leaving = |job: &Queued| job.role == Role::Coordinator && job.state == "completing";
    for _ in 0..MOST_SECONDS {
        let queued = queue(name, clusters)?;
        if !queued.iter().any(is_leaving) {
            return Ok(queued);
        }
        std::thread::sleep(Duration::from_secs(1));
    }
    Err(Error::failed(format!("Slurm is still stopping {name}; try again when it has")))
}

pub fn reach(campaign: Campaign) -> Result<Reach> {
    let queued = queue(campaign.name(), campaign.slurm_clusters())?;
    let Some(job) = queued.iter().find(|job| job.role == Role::Coordinator) else {
        // It may have ended since the caller looked.
        return Ok(campaign.final_status()?.map_or_else(|| stopped(&campaign), Reach::Ended));
    };
    let account = match (job.state.as_str(), job.reason.as_str()) {
        ("running", _) if campaign.address()?.is_some() => return Ok(Reach::Direct(campaign)),
        ("running", _) => "starting".into(),
        (state, "None") => state.into(),
        (state, reason) => format!("{state} ({reason})"),
    };
    Ok(Reach::Absent(format!("the coordinator, Slurm job {}, is {account}", job.id)))
}

fn stopped(campaign: &Campaign) -> Reach {
    const LINES_SHOWN: usize = 3;
    let end_of = |name: &str| {
        let log = campaign.folder().join(script::LOGS).join(name);
        let text = String::from_utf8_lossy(&fs::read(&log).ok()?).into_owned();
        let lines: Vec<_> = text.lines().collect();
        let last = lines[lines.len().saturating_sub(LINES_SHOWN)..].join("\n  ");
        Some(format!("\n{} ends:\n  {last}", log.display()))
    };
    let names = fs::read_dir(campaign.folder().join(script::LOGS)).into_iter().flatten().flatten();
    let worker = names
        .filter_map(|it| it.file_name().into_string().ok())
        .filter(|it| it.starts_with("worker-"))
        .min();
    let logs: String =
        ["coordinator.log"].into_iter().chain(worker.as_deref()).filter_map(end_of).collect();
    let name = campaign.name();
    Reach::Stopped(format!(
        "{name} is unfinished and not in Slurm's queue; the same `submit` carries on{logs}"
    ))
}

/// Whether there was anything to cancel.
pub fn cancel(name: &str, clusters: Option<&str>) -> Result<bool> {
    let mut jobs: Vec<_> =
        queue(name, clusters)?.into_iter().map(|job| (job.cluster, job.id)).collect();
    jobs.sort();
    jobs.dedup();
    for jobs in jobs.chunk_by(|a, b| a.0 == b.0) {
        let ids = jobs.iter().map(|(_, id)| id);
        tool::run(client("scancel", jobs[0].0.as_deref()).arg("--quiet").args(ids), "")?;
    }
    Ok(!jobs.is_empty())
}
