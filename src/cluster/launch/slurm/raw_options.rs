//! The user's own options for `sbatch`, as far as they bear on the campaign.

use crate::cube::{Error, Result};

/// Each of these asks for GPUs by number.
const GPU_COUNTS: [&str; 5] =
    ["--gpus", "-G", "--gpus-per-node", "--gpus-per-task", "--gpus-per-socket"];
/// A list of requests for each task, such as `cpu=4,gres/gpu:a100=2`.
const TRES: &str = "--tres-per-task";
/// A job without GPUs may have none of these.
const NEED_GPUS: [&str; 7] = [
    "--tres-bind",
    "--mem-per-gpu",
    "--cpus-per-gpu",
    "--ntasks-per-gpu",
    "--gpu-bind",
    "--gpu-freq",
    "--gres-flags",
];
/// The variables that `sbatch` takes for some of them.
pub const GPU_VARIABLES: [(&str, &str); 8] = [
    ("SBATCH_TRES_PER_TASK", TRES),
    ("SBATCH_TRES_BIND", "--tres-bind"),
    ("SBATCH_GRES", "--gres"),
    ("SBATCH_GPUS", "--gpus"),
    ("SBATCH_GPUS_PER_NODE", "--gpus-per-node"),
    ("SBATCH_GPUS_PER_TASK", "--gpus-per-task"),
    ("SBATCH_MEM_PER_GPU", "--mem-per-gpu"),
    ("SBATCH_CPUS_PER_GPU", "--cpus-per-gpu"),
];

/// Each option as its words, with any value that follows it.
pub struct RawOptions(Vec<Vec<String>>);

impl RawOptions {
    pub fn parse(texts: &[String]) -> Result<Self> {
        let mut options = Vec::new();
        for text in texts {
            let words = shlex::split(text)
                .filter(|words| words.concat().starts_with('-'))
                .ok_or_else(|| {
                    Error::refused(format!(
                        "--sbatch is {text:?}; expected options, as in --qos=long"
                    ))
                })?;
            options
                .extend(words.chunk_by(|_, next| !next.starts_with('-')).map(<[String]>::to_vec));
        }
        Ok(Self(options))
    }

    pub fn words(self) -> Vec<String> {
        self.0.concat()
    }

    pub fn has_any_starting(&self, start: &str) -> bool {
        self.0.iter().any(|option| option[0].starts_with(start))
    }

    /// The clusters that the job may go to, if they are named.
    pub fn clusters(&self) -> Option<String> {
        self.value(&["--clusters", "--cluster", "-M"])
            .or_else(|| variable("SBATCH_CLUSTERS"))
            .or_else(|| variable("SLURM_CLUSTERS"))
    }

    /// How many GPUs these options, or the variables that stand for them, ask for.
    pub fn gpus(&self) -> u32 {
        let given = |name: &&str| {
            let from_variable = GPU_VARIABLES.iter().find(|(_, option)| option == name);
            self.value(&[name]).or_else(|| variable(from_variable?.0))
        };
        if let Some(requests) = GPU_COUNTS.iter().find_map(given) {
            return requests.split(',').map(count).sum();
        }
        let lists = ["--gres", TRES].iter().filter_map(given);
        lists.map(|list| list.split(',').map(gpus_in).sum()).max().unwrap_or(0)
    }

    /// Removes every `--gres`, and gives the requests of the last.
    pub fn take_gres(&mut self) -> Vec<String> {
        let requests = self.value(&["--gres"]);
        self.0.retain(|option| split(option).0 != "--gres");
        requests.iter().flat_map(|it| it.split(',')).map(String::from).collect()
    }

    pub fn remove_gpu_options(&mut self) {
        let requests = self.value(&[TRES]).unwrap_or_default();
        let others: Vec<_> =
            requests.split(',').filter(|it| !it.is_empty() && !is_gpu(it)).collect();
        self.0.retain(|option| split(option).0 != TRES);
        self.0.extend((!others.is_empty()).then(|| vec![format!("{TRES}={}", others.join(","))]));
        self.0.retain(|option| {
            !GPU_COUNTS.iter().chain(&NEED_GPUS).any(|name| split(option).0 == *name)
        });
    }

    fn value(&self, names: &[&str]) -> Option<String> {
        self.0
            .iter()
            .map(|option| split(option))
            .rfind(|(name, _)| names.contains(name))
            .map(|(_, value)| value.into())
    }
}

/// Whether a request of `--gres` or `--tres-per-task` is for GPUs, or for a share of one.
pub fn is_gpu(request: &str) -> bool {
    ["gpu", "shard", "mps"].contains(&resource(request))
}

/// `gpu` for `gpu:a100:2`, `gres:gpu:2` and `gres/gpu=2`.
fn resource(request: &str) -> &str {
    request.split([':', '=', '/']).find(|word| *word != "gres").unwrap_or_default()
}

/// Shares come from a single GPU, however many are asked for.
fn gpus_in(request: &str) -> u32 {
    match resource(request) {
        "gpu" => count(request),
        _ => count(request).min(is_gpu(request).into()),
    }
}

/// As in `a100:2` and `gres/gpu=2`. Without a number it is one.
fn count(request: &str) -> u32 {
    request.rsplit([':', '=']).next().and_then(|it| it.parse().ok()).unwrap_or(1)
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// An option's name and value, from `--gres=gpu`, `--gres gpu`, `-G1` or `-G 1`.
fn split(option: &[String]) -> (&str, &str) {
    let word = option[0].as_str();
    let next = option.get(1).map_or("", String::as_str);
    let joined =
        if word.starts_with("--") { word.split_once('=') } else { word.split_at_checked(2) };
    joined.filter(|(_, value)| !value.is_empty()).unwrap_or((word, next))
}
