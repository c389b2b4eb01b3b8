//! The `[slurm]` table, and the batch scripts that follow from it.

use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;

use crate::cluster::campaign;
use crate::cluster::hooks::Hooks;
use crate::cluster::launch::resources::{Asked, Resources, Role, text_or_number};
use crate::cluster::launch::tool::quoted;
use crate::cube::{Error, Result};

pub const LOGS: &str = "logs";
const SUPERVISOR: &str = include_str!("../../../../cluster/slurm/supervise.sh");
/// How long before the wall time a job is told to hand its work back.
const WARNING_SECONDS: u32 = 60;

/// The keys at the top hold for both roles, unless the role's own table has them.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    partition: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    account: Option<String>,
    #[serde(deserialize_with = "text_or_number")]
    time: Option<String>,
    sbatch: Vec<String>,
    prologue: String,
    prefix: String,
    /// More requeues let a campaign outlast more wall times, and a hopeless one cost more.
    requeues: u32,
    /// Looking more often frees the nodes of a broken campaign sooner, and loads Slurm more.
    #[serde(with = "humantime_serde")]
    check_every: Duration,
    coordinator: RoleSettings,
    workers: RoleSettings,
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
    memory: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            partition: None,
            account: None,
            time: None,
            sbatch: Vec::new(),
            prologue: String::new(),
            prefix: String::new(),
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
}

impl Script {
    pub fn new(
        all: &Settings,
        role: Role,
        name: &str,
        folder: &Path,
        hooks: &Hooks,
    ) -> Result<Self> {
        let (own, partner) = match role {
            Role::Coordinator => (&all.coordinator, Role::Workers),
            Role::Workers => (&all.workers, Role::Coordinator),
        };
        let RoleSettings { count, cpus, gpus, slots, .. } = *own;
        let asked = Asked { count, cpus, gpus, slots, memory: own.memory.as_deref() };
        let resources = Resources::new(role, asked)?;
        // Slurm's patterns for log files have no way to write these.
        let place = (folder.to_str().filter(|place| !place.contains(['\\', '\n', '\r'])))
            .ok_or_else(|| campaign::unusable(folder, "Slurm cannot write logs under that name"))?;

        let mut options = sbatch_options(all, own, role, &resources, place)?;
        options.push(format!("--job-name={}", role.in_campaign(name)));
        let directives = options.iter().map(|word| directive(word)).collect::<String>();
        let mut arguments = resources.arguments(place, [0, 0]);
        arguments.extend(hooks.arguments().into_iter().filter(|_| role == Role::Coordinator));
        let arguments = arguments.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" ");
        let text = format!(
            "#!/bin/bash{directives}\n\n{prologue}\n\
             start() {{\n    {start} {arguments}\n}}\n\
             role={role}\npartner={partner}\nrequeues={requeues}\ncheck_every={check_every}\n\n\
             {supervisor}",
            prologue = own.prologue.as_ref().unwrap_or(&all.prologue).replace("\r\n", "\n"),
            start = start(own.prefix.as_ref().unwrap_or(&all.prefix).trim())?,
            role = role.name(),
            partner = partner.in_campaign(name),
            requeues = all.requeues,
            check_every = all.check_every.as_secs().max(1),
            supervisor = SUPERVISOR.split_once("\n\n").map_or(SUPERVISOR, |(_, body)| body),
        );
        Ok(Self { path: folder.join(format!("{}.sbatch", role.name())), options, text })
    }

    /// The script for a dry run, under the command that submits it.
    pub fn listing(&self) -> String {
        format!("# sbatch {}\n{}", quoted(&self.path.to_string_lossy()), self.text)
    }
}

fn sbatch_options(
    all: &Settings,
    own: &RoleSettings,
    role: Role,
    resources: &Resources,
    folder: &str,
) -> Result<Vec<String>> {
    let mut raw = Vec::new();
    for options in own.sbatch.as_ref().unwrap_or(&all.sbatch) {
        let words = shlex::split(options).filter(|words| words.concat().starts_with('-'));
        raw.extend(words.ok_or_else(|| {
            Error::refused(format!("--sbatch is {options:?}; expected options, as in --qos=long"))
        })?);
    }
    let given = |start: &str| raw.iter().any(|word| word.starts_with(start));
    let log = if role == Role::Workers { "worker-%a" } else { "coordinator" };
    let chosen = [
        ("partition", own.partition.clone().or(all.partition.clone())),
        ("account", own.account.clone().or(all.account.clone())),
        ("time", own.time.clone().or(all.time.clone())),
        ("array", (role == Role::Workers).then(|| format!("1-{}", resources.count))),
        ("nodes", Some("1".into())),
        ("ntasks", Some("1".into())),
        ("cpus-per-task", Some(resources.cpus.to_string())),
        // Slurm takes only one way of asking for memory, or for GPUs.
        ("mem", (!given("--mem-per-")).then(|| format!("{}M", resources.mib))),
        (
            "gres",
            (resources.gpus > 0 && !given("--gpus")).then(|| format!("gpu:{}", resources.gpus)),
        ),
        ("signal", Some(format!("B:USR1@{WARNING_SECONDS}"))),
        ("output", Some(format!("{}/{LOGS}/{log}.log", folder.replace('%', "%%")))),
        ("open-mode", Some("append".into())),
    ];
    let chosen =
        chosen.into_iter().filter_map(|(name, value)| Some(format!("--{name}={}", value?)));
    let options: Vec<_> = chosen.chain(["--requeue".into()]).chain(raw).collect();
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
