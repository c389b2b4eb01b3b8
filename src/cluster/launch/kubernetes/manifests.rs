//! The objects of one campaign. Its pods meet the `restricted` Pod Security Standard.

use std::path::Component;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};

use super::settings::KubernetesSettings;
use crate::cluster::campaign::{CampaignDescription, DESCRIPTION, HOST_VARIABLE, credentials};
use crate::cluster::launch::kubectl::FOLDER;
use crate::cluster::launch::resources::Role;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::JobSpec;
use crate::threads::CORES_VARIABLE;

pub const ROLE_LABEL: &str = "app.kubernetes.io/component";
const CAMPAIGN_LABEL: &str = "app.kubernetes.io/instance";
const GRPC_PORT: u16 = 7420;
const HTTP_PORT: u16 = 7421;
/// Time for a stopped pod to hand its leases back.
const GRACE_SECONDS: u32 = 60;
/// Crashes and evictions that a Job survives, for each of its pods. A `podFailurePolicy` could
/// leave evictions out, but under one a pod on a dead node is never replaced.
const FAILURES_PER_POD: u32 = 100;
const CONFIG_MAP_BYTES: usize = 1 << 20;

pub struct Manifests {
    pub coordinator: Value,
    pub secret: Value,
    pub others: Vec<Value>,
}

pub fn selector(campaign: &str) -> String {
    format!("--selector={CAMPAIGN_LABEL}={campaign}")
}

impl Manifests {
    pub fn new(settings: &KubernetesSettings, description: &CampaignDescription) -> Result<Self> {
        check_paths(settings, &description.jobs)?;
        let campaign = Objects { settings, name: &description.name };
        let listing = description.to_json()?;
        if listing.len() > CONFIG_MAP_BYTES {
            let lines = description.jobs.len();
            return Err(Error::refused(format!(
                "{lines} lines do not fit into a ConfigMap; submit at most {} at a time",
                lines * CONFIG_MAP_BYTES / listing.len()
            )));
        }
        let encode =
            |(name, text): (&str, String)| (name.into(), BASE64_STANDARD.encode(text).into());
        let secrets: Map<_, _> = credentials::generate()?.into_iter().map(encode).collect();
        Ok(Self {
            coordinator: campaign.job(Role::Coordinator)?,
            secret: campaign.object("v1", "Secret", "data", secrets.into()),
            others: vec![
                campaign.object("v1", "ConfigMap", "data", json!({DESCRIPTION: listing})),
                campaign.network_policy(),
                campaign.job(Role::Workers)?,
            ],
        })
    }
}

/// A path outside the claim would name a file of the image, or an output that goes with its pod.
fn check_paths(settings: &KubernetesSettings, jobs: &[JobSpec]) -> Result<()> {
    let mount = &settings.mount;
    if !mount.is_absolute() || mount.parent().is_none() {
        return Err(Error::refused(format!(
            "--mount is {mount:?}; expected a folder, as in /data"
        )));
    }
    for location in jobs.iter().flat_map(JobSpec::locations) {
        if let Location::Local(path) = &location
            && (!path.starts_with(mount) || path.components().any(|it| it == Component::ParentDir))
        {
            return Err(Error::refused(format!(
                "the pods cannot see {location}; expected an s3:// address, or a path under {}, \
                 where --mount puts the claim",
                mount.display()
            )));
        }
    }
    Ok(())
}

struct Objects<'a> {
    settings: &'a KubernetesSettings,
    name: &'a str,
}

impl Objects<'_> {
    fn labels(&self, role: Option<Role>) -> Value {
        let mut labels = json!({"app.kubernetes.io/name": "swathmend", CAMPAIGN_LABEL: self.name});
        if let Some(role) = role {
            labels[ROLE_LABEL] = role.name().into();
        }
        labels
    }

    fn object(&self, version: &str, kind: &str, key: &str, body: Value) -> Value {
        let namespace = &self.settings.namespace;
        let metadata =
            json!({"name": self.name, "namespace": namespace, "labels": self.labels(None)});
        without_empty(json!({"apiVersion": version, "kind": kind, "metadata": metadata, key: body}))
    }

    /// Only the campaign's own pods reach it. `kubectl exec` and `port-forward` are not affected.
    fn network_policy(&self) -> Value {
        let pods = json!({"matchLabels": self.labels(None)});
        let spec = json!({
            "podSelector": pods,
            "policyTypes": ["Ingress"],
            "ingress": [{"from": [{"podSelector": pods}], "ports": [{"port": GRPC_PORT}]}],
        });
        self.object("networking.k8s.io/v1", "NetworkPolicy", "spec", spec)
    }

    fn job(&self, role: Role) -> Result<Value> {
        let count = self.settings.of(role).resources(role)?.count;
        let spec = json!({
            "parallelism": count,
            "completions": count,
            "backoffLimit": FAILURES_PER_POD.saturating_mul(count),
            "ttlSecondsAfterFinished": self.settings.keep.as_secs(),
            "template": {"metadata": {"labels": self.labels(Some(role))}, "spec": self.pod(role)?},
        });
        let mut job = self.object("batch/v1", "Job", "spec", spec);
        job["metadata"]["name"] = role.in_campaign(self.name).into();
        job["metadata"]["labels"] = self.labels(Some(role));
        Ok(job)
    }

    fn pod(&self, role: Role) -> Result<Value> {
        let settings = self.settings;
        let own = self.settings.of(role);
        let (user, group) = settings.user()?;
        let mut secrets = vec![credentials::TOKEN, credentials::AUTHORITY];
        if role == Role::Coordinator {
            secrets.extend([credentials::CERTIFICATE, credentials::KEY]);
        }
        let secrets: Vec<_> = secrets.iter().map(|key| json!({"key": key, "path": key})).collect();
        Ok(json!({
            "restartPolicy": "Never",
            "terminationGracePeriodSeconds": GRACE_SECONDS,
            "serviceAccountName": settings.service_account,
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "imagePullSecrets": settings.pull_secret.as_ref().map(|name| [json!({"name": name})]),
            "runtimeClassName": own.runtime_class,
            "nodeSelector": own.node_selector()?,
            "tolerations": own.tolerations()?,
            // No fsGroup: it would change the owner of every file on the claim.
            "securityContext": {
                "runAsNonRoot": true,
                "runAsUser": user,
                "runAsGroup": group,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [self.container(role)?],
            "volumes": [
                {"name": "data", "persistentVolumeClaim": {"claimName": settings.claim()?}},
                {"name": "campaign", "projected": {"sources": [
                    {"configMap": {"name": self.name}},
                    {"secret": {"name": self.name, "items": secrets}},
                ]}},
                {"name": "scratch", "emptyDir": {"medium": ""}},
            ],
        }))
    }

    fn container(&self, role: Role) -> Result<Value> {
        let settings = self.settings;
        let asked = self.settings.of(role).resources(role)?;
        let memory = format!("{}Mi", asked.mib);
        let gpus = (asked.gpus > 0).then_some(asked.gpus);
        let pod_address = json!({"fieldRef": {"fieldPath": "status.podIP"}});
        let variables =
            settings.env_secret.as_ref().map(|name| [json!({"secretRef": {"name": name}})]);
        let mut container = json!({
            "name": "swathmend",
            "image": settings.image()?,
            "command": ["swathmend"],
            "args": asked.arguments(FOLDER, [GRPC_PORT, HTTP_PORT]),
            // A request for cores sets no quota, so the pod sees all of its node's.
            "env": [{"name": CORES_VARIABLE, "value": asked.cpus.to_string()}],
            "envFrom": variables,
            "resources": {
                "requests": {"cpu": asked.cpus, "memory": memory},
                "limits": {"memory": memory, settings.of(role).gpu_resource(): gpus},
            },
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
            "volumeMounts": [
                {"name": "data", "mountPath": settings.mount},
                {"name": "campaign", "mountPath": FOLDER, "readOnly": true},
                {"name": "scratch", "mountPath": "/tmp"},
            ],
        });
        if role == Role::Coordinator {
            let health = json!({"path": "/healthz", "port": HTTP_PORT, "scheme": "HTTPS"});
            let host = json!({"name": HOST_VARIABLE, "valueFrom": pod_address});
            container["env"] = json!([container["env"][0], host]);
            // A new pod first waits for the lock of the one before it to lapse.
            container["startupProbe"] = json!({"httpGet": health, "failureThreshold": 60});
            container["livenessProbe"] =
                json!({"httpGet": health, "timeoutSeconds": 10, "failureThreshold": 6});
        }
        Ok(container)
    }
}

/// Drops the keys of whatever was not asked for.
fn without_empty(value: Value) -> Value {
    match value {
        Value::Object(map) => Value::Object(
            (map.into_iter().map(|(key, value)| (key, without_empty(value))))
                .filter(|(_, value)| ![json!(null), json!([]), json!({})].contains(value))
                .collect(),
        ),
        Value::Array(items) => items.into_iter().map(without_empty).collect(),
        scalar => scalar,
    }
}

/// A manifest as JSON, and so as one document of a YAML stream. Unlike the YAML crates, JSON quotes
/// `yes` and `on`, which `kubectl` would take for truth values.
pub fn document(manifest: &Value) -> String {
    // JSON leaves these as they are, and YAML refuses them or takes them for line breaks.
    let escape = |letter| match letter {
        '\u{7f}'..='\u{9f}' | '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}' => {
            format!("\\u{:04x}", u32::from(letter))
        }
        _ => letter.into(),
    };
    format!("---\n{manifest:#}\n").chars().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(200))]

        #[test]
        fn any_text_reads_back_as_yaml(key in "(?s).{0,12}", text in "(?s).{0,24}") {
            let value = json!({"a": [{key: text, "b": [[text], [], {}]}, text], "c": {"d": null}});
            prop_assert_eq!(serde_norway::from_str::<Value>(&document(&value)).unwrap(), value);
        }
    }
}
