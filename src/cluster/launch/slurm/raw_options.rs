//! The user's own options for `sbatch`, as far as they bear on the campaign.

use crate::cube::{Error, Result};

/// Each of these asks for GPUs by number.
const GPU_COUNTS: [&str; 5] =
    ["--gpus", "-G", "--gpus-per-node", "--gpus-per-task", "--gpus-per-socket"];
/// A job without GPUs may have none of these.
const NEED_GPUS: [&str; 6] = [
    "--mem-per-gpu",
    "--cpus-per-gpu",
    "--ntasks-per-gpu",
    "--gpu-bind",
    "--gpu-freq",
    "--gres-flags",
];
/// The variables that `sbatch` takes for some of them.
pub const GPU_VARIABLES: [(&str, &str); 6] = [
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
        // As in `a100:2` and `gpu:a100:2`. Without a number it is one.
        let count =
            |request: &str| request.rsplit(':').next().and_then(|it| it.parse().ok()).unwrap_or(1);
        match GPU_COUNTS.iter().find_map(given) {
            Some(requests) => requests.split(',').map(count).sum(),
            None => given(&"--gres")
                .unwrap_or_default()
                .split(',')
                .filter(|it| is_gpu(it))
                .map(count)
                .sum(),
        }
    }

    /// Removes every `--gres`, and gives the requests of the last.
    pub fn take_gres(&mut self) -> Vec<String> {
        let requests = self.value(&["--gres"]);
        self.0.retain(|option| split(option).0 != "--gres");
        requests.iter().flat_map(|it| it.split(',')).map(String::from).collect()
    }

    pub fn remove_gpu_options(&mut self) {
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

pub fn is_gpu(gres: &str) -> bool {
    gres.split(':').next() == Some("gpu")
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// An option's name and value, from `--gres=gpu`, `--gres gpu`, `-G1` or `-G 1`.
fn split(option: &[String]) -> (&str, &str) {
    let (word, next) = (option[0].as_str(), option.get(1).map_or("", String::as_str));
    let joined =
        if word.starts_with("--") { word.split_once('=') } else { word.split_at_checked(2) };
    joined.filter(|(_, value)| !value.is_empty()).unwrap_or((word, next))
}
