//! The `[kubernetes]` table.

use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::cluster::campaign::Place;
use crate::cluster::launch::resources::{Asked, NodeResources, Role, text_or_number};
use crate::cube::{Error, Result};

/// The user of the shipped image.
const DEFAULT_USER: &str = "10001";

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct KubernetesSettings {
    image: Option<String>,
    context: Option<String>,
    pub namespace: Option<String>,
    claim: Option<String>,
    pub mount: PathBuf,
    #[serde(deserialize_with = "text_or_number")]
    user: Option<String>,
    pub env_secret: Option<String>,
    pub pull_secret: Option<String>,
    pub service_account: Option<String>,
    /// A longer wait suits clusters that add nodes on demand, and reports a mistake later.
    #[serde(with = "humantime_serde")]
    start_timeout: Duration,
    /// How long an ended campaign's objects stay, and with them its logs and its outcome.
    #[serde(with = "humantime_serde")]
    pub keep: Duration,
    coordinator: RoleSettings,
    workers: RoleSettings,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RoleSettings {
    node_selector: Vec<String>,
    tolerations: Vec<String>,
    pub runtime_class: Option<String>,
    gpu_resource: Option<String>,
    count: Option<NonZeroU32>,
    cpus: Option<NonZeroU32>,
    gpus: Option<u32>,
    slots: Option<NonZeroU32>,
    batch: Option<NonZeroU32>,
    memory: Option<String>,
}

impl Default for KubernetesSettings {
    fn default() -> Self {
        Self {
            image: None,
            context: None,
            namespace: None,
            claim: None,
            mount: "/data".into(),
            user: None,
            env_secret: None,
            pull_secret: None,
            service_account: None,
            start_timeout: Duration::from_secs(600),
            keep: Duration::from_secs(7 * 24 * 3600),
            coordinator: RoleSettings::default(),
            workers: RoleSettings::default(),
        }
    }
}

impl KubernetesSettings {
    pub fn image(&self) -> Result<&str> {
        (self.image.as_deref())
            .ok_or_else(|| Error::refused("--kubernetes needs --image, or kubernetes.image"))
    }

    pub fn claim(&self) -> Result<&str> {
        self.claim.as_deref().ok_or_else(|| {
            Error::refused(
                "--kubernetes needs --claim, or kubernetes.claim: a volume that all pods can write",
            )
        })
    }

    pub fn place(&self) -> Place {
        let context = self.context.clone();
        let namespace = self.namespace.clone();
        Place { context, namespace, is_pinned: false, start_timeout: self.start_timeout }
    }

    /// The numbers of the user and of the group.
    pub fn user(&self) -> Result<(u32, u32)> {
        let text = self.user.as_deref().unwrap_or(DEFAULT_USER).trim();
        let (user, group) = text.split_once(':').unwrap_or((text, text));
        match (user.parse(), group.parse()) {
            (Ok(user @ 1..), Ok(group)) => Ok((user, group)),
            _ => Err(Error::refused(format!(
                "--user is {text:?}; expected UID or UID:GID in numbers, and not root"
            ))),
        }
    }

    pub fn of(&self, role: Role) -> &RoleSettings {
        match role {
            Role::Coordinator => &self.coordinator,
            Role::Workers => &self.workers,
        }
    }
}

impl RoleSettings {
    pub fn resources(&self, role: Role) -> Result<NodeResources> {
        let Self { count, cpus, gpus, slots, batch, .. } = *self;
        NodeResources::new(
            role,
            Asked { count, cpus, gpus, slots, batch, memory: self.memory.as_deref() },
        )
    }

    pub fn gpu_resource(&self) -> &str {
        self.gpu_resource.as_deref().unwrap_or("nvidia.com/gpu").trim()
    }

    pub fn node_selector(&self) -> Result<Map<String, Value>> {
        let label = |pair: &str| match pair.split_once('=') {
            Some((key, value)) => Ok((key.trim().into(), value.trim().into())),
            None => Err(Error::refused(format!("--node-selector is {pair:?}; expected KEY=VALUE"))),
        };
        self.node_selector.iter().flat_map(|pairs| pairs.split(',')).map(label).collect()
    }

    pub fn tolerations(&self) -> Result<Vec<Value>> {
        self.tolerations.iter().map(|taint| toleration(taint.trim())).collect()
    }
}

/// Reads a taint as `kubectl taint` writes it. Without a value or an effect, any is tolerated.
fn toleration(taint: &str) -> Result<Value> {
    const EFFECTS: [&str; 3] = ["NoSchedule", "PreferNoSchedule", "NoExecute"];
    let (label, effect) = taint.split_once(':').unwrap_or((taint, ""));
    let mut toleration = match label.split_once('=') {
        Some((key, value)) => json!({"key": key, "operator": "Equal", "value": value}),
        None => json!({"key": label, "operator": "Exists"}),
    };
    if toleration["key"] == "" || !(effect.is_empty() || EFFECTS.contains(&effect)) {
        return Err(Error::refused(format!(
            "--toleration is {taint:?}; expected KEY[=VALUE][:EFFECT], with an effect among {}",
            EFFECTS.join(", ")
        )));
    }
    if !effect.is_empty() {
        toleration["effect"] = effect.into();
    }
    Ok(toleration)
}
