//! The flags of `submit` that start a campaign. Each stands for keys of the configuration.

use std::num::NonZeroU32;
use std::path::PathBuf;

use toml::Value;

use crate::cube::{Error, Result};
use crate::job::Layers;

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Campaign", group = clap::ArgGroup::new("launcher"))]
pub struct LaunchOptions {
    /// Start a coordinator and workers through sbatch
    #[arg(long, group = "launcher")]
    pub slurm: bool,
    /// Start a coordinator and workers through kubectl. Paths are those that the pods see
    #[arg(long, group = "launcher")]
    pub kubernetes: bool,
    /// Print the scripts or manifests and write the campaign's folder, but start nothing
    #[arg(long, requires = "launcher")]
    pub dry_run: bool,
    /// The folder for the campaign's files, by which `status` and `cancel` find it [default:
    /// beside the outputs where this machine sees them, else in the working folder]
    #[arg(long, value_name = "DIR", requires = "launcher")]
    pub(super) campaign: Option<PathBuf>,
    /// How many worker processes to start, each with --cpus cores [default: 4]
    #[arg(long, value_name = "N", requires = "launcher")]
    workers: Option<NonZeroU32>,
    /// Cores for each worker [default: 4]
    #[arg(long, value_name = "N", requires = "launcher")]
    cpus: Option<NonZeroU32>,
    /// GPUs for each worker [default: 0]
    #[arg(long, value_name = "N", requires = "launcher")]
    gpus: Option<u32>,
    /// Memory for each worker, as in 16G [default: 2 GiB a core]
    #[arg(long, value_name = "SIZE", requires = "launcher")]
    memory: Option<String>,
    /// Tiles or batches at once on each of a worker's devices [default: one a core, three a GPU]
    #[arg(long, value_name = "N", requires = "launcher")]
    slots: Option<NonZeroU32>,
    /// Tiles that a worker's device solves together [default: 1 on the CPU, and what fits on a GPU]
    #[arg(long, value_name = "N", requires = "launcher")]
    batch: Option<NonZeroU32>,
    #[command(flatten)]
    queue: SlurmFlags,
    #[command(flatten)]
    pods: KubernetesFlags,
}

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Slurm")]
struct SlurmFlags {
    /// The partition, for the coordinator and the workers
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// The account to charge
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// The wall time, as sbatch takes it. A job that reaches it is requeued
    #[arg(long, value_name = "TIME")]
    time: Option<String>,
    /// More options for sbatch, as in --sbatch=--qos=long; may be repeated
    #[arg(long, value_name = "OPTIONS", allow_hyphen_values = true)]
    sbatch: Vec<String>,
    /// Options of ours to leave out, where the site refuses them
    #[arg(long, value_name = "OPTIONS", value_delimiter = ',', value_parser = ["array", "mem"])]
    sbatch_omit: Vec<String>,
    /// Shell code to run first, as in 'module load cuda'
    #[arg(long, value_name = "CODE")]
    prologue: Option<String>,
    /// Shell words to put before `swathmend`, as in 'apptainer exec --nv swathmend.sif'
    #[arg(long, value_name = "WORDS")]
    prefix: Option<String>,
    /// Replaces --partition for the coordinator
    #[arg(long, value_name = "NAME")]
    coordinator_partition: Option<String>,
    /// Replaces --account for the coordinator
    #[arg(long, value_name = "NAME")]
    coordinator_account: Option<String>,
    /// Replaces --time for the coordinator
    #[arg(long, value_name = "TIME")]
    coordinator_time: Option<String>,
    /// Replaces --sbatch for the coordinator
    #[arg(long, value_name = "OPTIONS", allow_hyphen_values = true)]
    coordinator_sbatch: Vec<String>,
    /// Replaces --prologue for the coordinator
    #[arg(long, value_name = "CODE")]
    coordinator_prologue: Option<String>,
    /// Replaces --prefix for the coordinator
    #[arg(long, value_name = "WORDS")]
    coordinator_prefix: Option<String>,
}

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Kubernetes")]
struct KubernetesFlags {
    /// The container image
    #[arg(long, value_name = "NAME")]
    image: Option<String>,
    /// The kubectl context [default: the current one]
    #[arg(long, value_name = "NAME")]
    context: Option<String>,
    /// The namespace [default: the context's]
    #[arg(long, value_name = "NAME")]
    namespace: Option<String>,
    /// The persistent volume claim that holds the data, which every pod mounts
    #[arg(long, value_name = "NAME")]
    claim: Option<String>,
    /// Where the pods see the claim [default: /data]
    #[arg(long, value_name = "PATH")]
    mount: Option<String>,
    /// The user that the pods run as, who must be able to write the outputs [default: 10001]
    #[arg(long, value_name = "UID[:GID]")]
    user: Option<String>,
    /// A label that the workers' nodes must have; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    node_selector: Vec<String>,
    /// A taint that the workers tolerate; may be repeated
    #[arg(long, value_name = "KEY[=VALUE][:EFFECT]")]
    toleration: Vec<String>,
    /// The workers' RuntimeClass, as k3s needs for GPUs: nvidia
    #[arg(long, value_name = "NAME")]
    runtime_class: Option<String>,
    /// What --gpus counts, as in nvidia.com/mig-1g.10gb [default: nvidia.com/gpu]
    #[arg(long, value_name = "NAME")]
    gpu_resource: Option<String>,
    /// A Secret whose keys become variables in the pods, such as those for S3
    #[arg(long, value_name = "NAME")]
    env_secret: Option<String>,
}

/// A flag, the keys that it sets in its launcher's table, and its value if it was given.
type Setting = (&'static str, &'static [&'static str], Option<Value>);

fn text(value: &Option<String>) -> Option<Value> {
    value.clone().map(Value::from)
}

fn list(values: &[String]) -> Option<Value> {
    (!values.is_empty()).then(|| values.to_vec().into())
}

impl LaunchOptions {
    pub fn is_chosen(&self) -> bool {
        self.slurm || self.kubernetes
    }

    /// Refuses a flag of a launcher that was not chosen, which would otherwise do nothing.
    pub fn check(&self) -> Result<()> {
        let launchers = [
            ("slurm", self.slurm, self.queue.settings()),
            ("kubernetes", self.kubernetes, self.pods.settings()),
        ];
        for (launcher, _, settings) in launchers.iter().filter(|(_, chosen, _)| !chosen) {
            if let Some((flag, ..)) = settings.iter().find(|(.., value)| value.is_some()) {
                return Err(Error::refused(format!("--{flag} needs --{launcher}")));
            }
        }
        Ok(())
    }

    /// The configuration with these flags laid over it.
    pub(super) fn over(&self, layers: &Layers) -> Layers {
        let (table, own) = match self.slurm {
            true => ("slurm", self.queue.settings()),
            false => ("kubernetes", self.pods.settings()),
        };
        let count = |value: Option<NonZeroU32>| value.map(|value| value.get().into());
        let shared: [Setting; 6] = [
            ("workers", &["workers.count"], count(self.workers)),
            ("cpus", &["workers.cpus"], count(self.cpus)),
            ("gpus", &["workers.gpus"], self.gpus.map(Value::from)),
            ("memory", &["workers.memory"], text(&self.memory)),
            ("slots", &["workers.slots"], count(self.slots)),
            ("batch", &["workers.batch"], count(self.batch)),
        ];
        let mut layers = layers.clone();
        for (_, keys, value) in shared.into_iter().chain(own) {
            let Some(value) = value else { continue };
            keys.iter().for_each(|key| layers.set(&format!("{table}.{key}"), value.clone()));
        }
        layers
    }
}

impl SlurmFlags {
    fn settings(&self) -> Vec<Setting> {
        vec![
            ("partition", &["coordinator.partition", "workers.partition"], text(&self.partition)),
            ("account", &["coordinator.account", "workers.account"], text(&self.account)),
            ("time", &["coordinator.time", "workers.time"], text(&self.time)),
            ("sbatch", &["coordinator.sbatch", "workers.sbatch"], list(&self.sbatch)),
            ("sbatch-omit", &["omit"], list(&self.sbatch_omit)),
            ("prologue", &["coordinator.prologue", "workers.prologue"], text(&self.prologue)),
            ("prefix", &["coordinator.prefix", "workers.prefix"], text(&self.prefix)),
            (
                "coordinator-partition",
                &["coordinator.partition"],
                text(&self.coordinator_partition),
            ),
            ("coordinator-account", &["coordinator.account"], text(&self.coordinator_account)),
            ("coordinator-time", &["coordinator.time"], text(&self.coordinator_time)),
            ("coordinator-sbatch", &["coordinator.sbatch"], list(&self.coordinator_sbatch)),
            ("coordinator-prologue", &["coordinator.prologue"], text(&self.coordinator_prologue)),
            ("coordinator-prefix", &["coordinator.prefix"], text(&self.coordinator_prefix)),
        ]
    }
}

impl KubernetesFlags {
    fn settings(&self) -> Vec<Setting> {
        vec![
            ("image", &["image"], text(&self.image)),
            ("context", &["context"], text(&self.context)),
            ("namespace", &["namespace"], text(&self.namespace)),
            ("claim", &["claim"], text(&self.claim)),
            ("mount", &["mount"], text(&self.mount)),
            ("user", &["user"], text(&self.user)),
            ("node-selector", &["workers.node_selector"], list(&self.node_selector)),
            ("toleration", &["workers.tolerations"], list(&self.toleration)),
            ("runtime-class", &["workers.runtime_class"], text(&self.runtime_class)),
            ("gpu-resource", &["workers.gpu_resource"], text(&self.gpu_resource)),
            ("env-secret", &["env_secret"], text(&self.env_secret)),
        ]
    }
}
