//! What each half of a campaign asks for and runs, the same on any cluster.

use std::num::NonZeroU32;

use serde::{Deserialize, Deserializer};

use crate::cube::{Error, Result};

const DEFAULT_WORKERS: u32 = 4;
const DEFAULT_WORKER_CPUS: u32 = 4;
/// One core serves the workers, and one splits and blends.
const DEFAULT_COORDINATOR_CPUS: u32 = 2;
const DEFAULT_MIB_PER_CPU: u64 = 2048;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Coordinator,
    Workers,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Coordinator => "coordinator",
            Self::Workers => "workers",
        }
    }

    /// The name of this half of a campaign, in Slurm's queue or as a Kubernetes Job.
    pub fn in_campaign(self, campaign: &str) -> String {
        format!("{campaign}-{}", self.name())
    }
}

/// A role's keys, as the configuration gives them.
pub struct Asked<'a> {
    pub count: Option<NonZeroU32>,
    pub cpus: Option<NonZeroU32>,
    pub gpus: Option<u32>,
    pub slots: Option<NonZeroU32>,
    pub batch: Option<NonZeroU32>,
    pub memory: Option<&'a str>,
}

pub struct NodeResources {
    role: Role,
    pub count: u32,
    pub cpus: u32,
    pub gpus: u32,
    pub mib: u64,
    /// Absent where the worker is to choose.
    slots: Option<u32>,
    batch: Option<u32>,
}

impl NodeResources {
    pub fn new(role: Role, asked: Asked) -> Result<Self> {
        let (count, cpus) = match role {
            Role::Workers => (DEFAULT_WORKERS, DEFAULT_WORKER_CPUS),
            Role::Coordinator if asked.count.or(asked.slots).or(asked.batch).is_some() => {
                return Err(Error::refused("`count`, `slots` and `batch` belong to `workers`"));
            }
            Role::Coordinator => (1, DEFAULT_COORDINATOR_CPUS),
        };
        let cpus = asked.cpus.map_or(cpus, u32::from);
        let gpus = asked.gpus.unwrap_or(0);
        let mib = asked.memory.map(mebibytes).transpose()?;
        Ok(Self {
            role,
            count: asked.count.map_or(count, u32::from),
            cpus,
            gpus,
            mib: mib.unwrap_or(u64::from(cpus) * DEFAULT_MIB_PER_CPU),
            slots: asked.slots.map(u32::from).or((gpus == 0).then_some(cpus)),
            batch: asked.batch.map(u32::from),
        })
    }

    /// The arguments of `swathmend`. A port of 0 lets the system choose.
    pub fn arguments(&self, folder: &str, [grpc, http]: [u16; 2]) -> Vec<String> {
        // A GPU that was paid for and cannot be used is an error, where `auto` would fall back.
        let device = match self.gpus {
            0 => "cpu".into(),
            1 => "cuda:0".into(),
            gpus => format!("cuda:0-{}", gpus - 1),
        };
        let (command, rest) = match self.role {
            Role::Coordinator => {
                ("coordinator", format!("--listen 0.0.0.0:{grpc} --http 0.0.0.0:{http}"))
            }
            Role::Workers => {
                let counts = [("slots", self.slots), ("batch", self.batch)].into_iter();
                let counts: String =
                    counts.filter_map(|(flag, it)| Some(format!(" --{flag} {}", it?))).collect();
                ("worker", format!("--device {device}{counts} --io"))
            }
        };
        [command, "--campaign", folder].into_iter().chain(rest.split(' ')).map(Into::into).collect()
    }
}

/// Reads sizes as Slurm's users and Kubernetes' write them. Every unit is a power of 1024.
fn mebibytes(size: &str) -> Result<u64> {
    let lower = size.trim().to_lowercase();
    let short = lower.trim_end_matches('b').trim_end_matches('i');
    let read = |(unit, factor): (char, f64)| {
        Some(short.strip_suffix(unit)?.trim().parse::<f64>().ok()? * factor)
    };
    let mib = [('m', 1.0), ('g', 1024.0), ('t', 1024.0 * 1024.0)].into_iter().find_map(read);
    (mib.filter(|mib| (1.0..1e9).contains(mib)).map(|mib| mib.ceil() as u64)).ok_or_else(|| {
        Error::refused(format!("--memory is {size:?}; expected a size with its unit, as in 16G"))
    })
}

/// Text that people may leave unquoted when it is all digits, such as an account or a user.
pub fn text_or_number<'de, D: Deserializer<'de>>(from: D) -> Result<Option<String>, D::Error> {
    match toml::Value::deserialize(from)? {
        toml::Value::String(text) => Ok(Some(text)),
        value @ (toml::Value::Integer(_) | toml::Value::Datetime(_)) => Ok(Some(value.to_string())),
        other => Err(serde::de::Error::custom(format!("found {other}; expected text"))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_size_reads_the_same_in_either_clusters_spelling() {
        for size in ["1536M", "1536Mi", "1.5G", "1.5Gi", " 1.5 GiB", "1.5gb"] {
            assert_eq!(mebibytes(size), Ok(1536), "{size}");
        }
        for size in ["16", "", "G", "-1G", "nanG", "infG", "lots"] {
            assert!(mebibytes(size).is_err(), "{size}");
        }
    }

    #[test]
    fn workers_have_a_slot_for_each_core_unless_they_have_gpus() {
        let arguments = |gpus| {
            let cpus = NonZeroU32::new(6);
            let asked = Asked { count: None, cpus, gpus, slots: None, batch: None, memory: None };
            NodeResources::new(Role::Workers, asked).unwrap().arguments("c", [0, 0])[3..].join(" ")
        };
        assert_eq!(arguments(None), "--device cpu --slots 6 --io");
        assert_eq!(arguments(Some(1)), "--device cuda:0 --io");
        assert_eq!(arguments(Some(2)), "--device cuda:0-1 --io");
    }
}
