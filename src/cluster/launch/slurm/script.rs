//! The `[slurm]` table, and the batch scripts that follow from it.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use super::raw_options::{RawOptions, is_gpu};
use crate::cluster::campaign;
use crate::cluster::hooks::Hooks;
use crate::cluster::launch::resources::{Asked, NodeResources, Role, text_or_number};
use crate::cluster::launch::tool::quoted;
use crate::cube::{Error, Result};

pub const LOGS: &str = "logs";
const SUPERVISOR: &str = include_str!("../../../../cluster/slurm/supervise.sh");
/// How long before the wall time a job is told to hand its work back.
const WARNING_SECONDS: u32 = 60;

/// The keys at the top hold for both roles, unless the role's own table has them.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct SlurmSettings {
    partition: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    account: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    time: Option<String>,
    sbatch: Vec<String>,
    prologue: String,
    prefix: String,
    /// Our own options that the site refuses.
    omit: Vec<Omitted>,
    /// More requeues let a campaign outlast more wall times, and a hopeless one cost more.
    requeues: u32,
    /// Looking more often frees the nodes of a broken campaign sooner, and loads Slurm more.
    #[serde(with = "humantime_serde")]
    check_every: Duration,
    coordinator: RoleSettings,
    workers: RoleSettings,
}

#[derive(Deserialize, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Omitted {
    Array,
    Mem,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct RoleSettings {
    partition: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    account: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    time: Option<String>,
    sbatch: Option<Vec<String>>,
    prologue: Option<String>,
    prefix: Option<String>,
    count: Option<NonZeroU32>,
    cpus: Option<NonZeroU32>,
    gpus: Option<u32>,
    slots: Option<NonZeroU32>,
    batch: Option<NonZeroU32>,
    memory: Option<String>,
}

impl Default for SlurmSettings {
    fn default() -> Self {
        Self {
            partition: None,
            account: None,
            time: None,
            sbatch: Vec::new(),
            prologue: String::new(),
            prefix: String::new(),
            omit: Vec::new(),
            requeues: 20,
            check_every: Duration::from_secs(120),
            coordinator: RoleSettings::default(),
            workers: RoleSettings::default(),
        }
    }
}

pub struct Script {
    pub path: PathBuf,
    /// The arguments of `sbatch`, which the text holds too.
    pub options: Vec<String>,
    pub text: String,
    /// How often it is to be submitted: once, unless it stands for an array.
    pub copies: u32,
    pub clusters: Option<String>,
}

impl Script {
    pub fn new(
        all: &SlurmSettings,
        role: Role,
        name: &str,
        folder: &Path,
        hooks: &Hooks,
    ) -> Result<Self> {
        let (own, partner) = match role {
            Role::Coordinator => (&all.coordinator, Role::Workers),
            Role::Workers => (&all.workers, Role::Coordinator),
        };
        let raw = RawOptions::parse(own.sbatch.as_ref().unwrap_or(&all.sbatch))?;
        let RoleSettings { count, cpus, gpus, slots, batch, .. } = *own;
        let gpus = Some(raw.gpus()).filter(|&given| given > 0 && role == Role::Workers).or(gpus);
        let asked = Asked { count, cpus, gpus, slots, batch, memory: own.memory.as_deref() };
        let clusters = raw.clusters();
        let is_array = role == Role::Workers && !all.omit.contains(&Omitted::Array);
        let resources = NodeResources::new(role, asked)?;
        // Slurm's patterns for log files have no way to write these.
        let place = (folder.to_str().filter(|place| !place.contains(['\\', '\n', '\r'])))
            .ok_or_else(|| campaign::unusable(folder, "Slurm cannot write logs under that name"))?;

        let mut options = sbatch_options(all, own, raw, role, &resources, place)?;
        options.push(format!("--job-name={}", role.in_campaign(name)));
        let directives = options.iter().map(|word| directive(word)).collect::<String>();
        let mut arguments = resources.arguments(place, [0, 0]);
        arguments.extend(hooks.arguments().into_iter().filter(|_| role == Role::Coordinator));
        let arguments = arguments.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ");
        let text = format!(
            "#!/bin/bash{directives}\n\n{prologue}\n\
             start() {{\n    {start} {arguments}\n}}\n\
             role={role}\nis_array={is_array}\npartner={partner}\nrequeues={requeues}\ncheck_every={check_every}\n\n\
             {supervisor}",
            prologue = own.prologue.as_ref().unwrap_or(&all.prologue).replace("\r\n", "\n"),
            start = start(own.prefix.as_ref().unwrap_or(&all.prefix).trim())?,
            role = role.name(),
            partner = partner.in_campaign(name),
            requeues = all.requeues,
            check_every = all.check_every.as_secs().max(1),
            supervisor = SUPERVISOR.split_once("\n\n").map_or(SUPERVISOR, |(_, body)| body),
        );
        let path = folder.join(format!("{}.sbatch", role.name()));
        let copies = if is_array { 1 } else { resources.count };
        Ok(Self { path, options, text, copies, clusters })
    }

    /// The script for a dry run, under the command that submits it.
    pub fn listing(&self) -> String {
        let command = format!("# sbatch {}\n", quoted(&self.path.to_string_lossy()));
        command.repeat(self.copies as usize) + &self.text
    }
}

fn sbatch_options(
    all: &SlurmSettings,
    own: &RoleSettings,
    mut raw: RawOptions,
    role: Role,
    resources: &NodeResources,
    folder: &str,
) -> Result<Vec<String>> {
    // Slurm takes only one way of asking for GPUs, or for memory.
    let lacks_gpus = resources.gpus > 0 && (role == Role::Coordinator || raw.gpus() == 0);
    let mut gres = raw.take_gres();
    if role == Role::Coordinator {
        raw.remove_gpu_options();
        gres.retain(|request| !is_gpu(request));
    }
    gres.extend(lacks_gpus.then(|| format!("gpu:{}", resources.gpus)));
    let asks_memory = !all.omit.contains(&Omitted::Mem) && !raw.has_any_starting("--mem-per-");
    let is_array = role == Role::Workers && !all.omit.contains(&Omitted::Array);
    let log = match role {
        Role::Coordinator => "coordinator",
        Role::Workers if is_array => "worker-%a",
        Role::Workers => "worker-%j",
    };
    let chosen = [
        ("partition", own.partition.clone().or(all.partition.clone())),
        ("account", own.account.clone().or(all.account.clone())),
        ("time", own.time.clone().or(all.time.clone())),
        ("array", is_array.then(|| format!("1-{}", resources.count))),
        ("nodes", Some("1".into())),
        ("ntasks", Some("1".into())),
        ("cpus-per-task", Some(resources.cpus.to_string())),
        ("mem", asks_memory.then(|| format!("{}M", resources.mib))),
        ("gres", (!gres.is_empty()).then(|| gres.join(","))),
        ("signal", Some(format!("B:USR1@{WARNING_SECONDS}"))),
        ("output", Some(format!("{}/{LOGS}/{log}.log", folder.replace('%', "%%")))),
        ("open-mode", Some("append".into())),
    ];
    let chosen =
        chosen.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?)));
    let options: Vec<_> = chosen.chain(["--requeue".into()]).chain(raw.words()).collect();
    match options.iter().find(|option| option.contains(['\n', '\r'])) {
        Some(option) => Err(Error::refused(format!("sbatch takes no line break, in {option:?}"))),
        None => Ok(options),
    }
}

/// A word of `sbatch`'s arguments in the script: an option starts a line, and its value follows.
fn directive(word: &str) -> String {
    let lead = if word.starts_with('-') { "\n#SBATCH " } else { " " };
    if word.chars().all(|letter| letter.is_alphanumeric() || "-=_/.,:@%".contains(letter)) {
        return format!("{lead}{word}");
    }
    format!("{lead}\"{}\"", word.replace('\\', "\\\\").replace('"', "\\\""))
}

/// The shell words that start this program.
fn start(prefix: &str) -> Result<String> {
    let program = std::env::current_exe()
        .map_err(|cause| Error::failed(format!("cannot find this program's path: {cause}")))?;
    if prefix.is_empty() {
        return Ok(format!("exec {}", quoted(&program.to_string_lossy())));
    }
    // A container has its own copy on its own PATH. Any other prefix finds this one.
    let folder = quoted(&program.parent().unwrap_or(&program).to_string_lossy());
    Ok(format!("PATH=$PATH:{folder}\n    exec {prefix} swathmend"))
}
