//! Calls to `kubectl`, always for the same cluster and namespace.

use std::process::Command;

use serde_json::Value;

use super::tool;
use crate::cluster::campaign::Place;
use crate::cube::{Error, Result};

/// Where the pods see the campaign's folder.
pub const FOLDER: &str = "/etc/swathmend";

/// Runs client commands in the coordinator's pod, so that no port or secret leaves the cluster.
pub struct Relay {
    pub(super) place: Place,
    pub(super) pod: String,
    /// Why no worker can run, if that is so.
    pub obstacle: Option<String>,
}

impl Relay {
    pub fn run(&self, arguments: &[&str]) -> Result<String> {
        let exec = ["exec", &self.pod, "--container=swathmend", "--", "swathmend"];
        self.place.run(&[&exec, arguments, &["--campaign", FOLDER]].concat(), "")
    }

    pub fn status(&self) -> Result<Value> {
        self.obstacle.iter().for_each(|obstacle| tracing::warn!("{obstacle}"));
        serde_json::from_str(&self.run(&["status", "--json"])?).map_err(Error::failed)
    }
}

impl Place {
    pub(super) fn run(&self, arguments: &[&str], input: &str) -> Result<String> {
        let mut command = Command::new("kubectl");
        command.args(self.context.iter().map(|context| format!("--context={context}")));
        command.args(self.namespace.iter().map(|namespace| format!("--namespace={namespace}")));
        tool::run(command.args(arguments), input)
    }

    fn json(&self, arguments: &[&str], input: &str) -> Result<Value> {
        let answer = self.run(&[arguments, &["--output=json"]].concat(), input)?;
        serde_json::from_str(&answer)
            .map_err(|cause| Error::failed(format!("cannot read kubectl's answer: {cause}")))
    }

    /// Notes the current context and namespace, which the user may switch while the campaign runs.
    pub(super) fn pin(&mut self) -> Result<()> {
        // Inside a pod kubectl has no context, and needs none.
        let config = self.json(&["config", "view"], "")?;
        let current = config["current-context"].as_str().filter(|name| !name.is_empty());
        self.context = self.context.take().or(current.map(String::from));
        let contexts = items(&config["contexts"]);
        let chosen =
            contexts.iter().find(|entry| entry["name"].as_str() == self.context.as_deref());
        let namespace =
            chosen.map(|entry| entry["context"]["namespace"].as_str().unwrap_or("default"));
        self.namespace = self.namespace.take().or(namespace.map(String::from));
        self.is_pinned = true;
        Ok(())
    }

    pub(super) fn create(&self, manifest: &Value) -> Result<Value> {
        self.json(&["create", "--filename=-"], &manifest.to_string())
    }

    pub(super) fn list(&self, kinds: &str, selector: &str) -> Result<Vec<Value>> {
        Ok(items(&self.json(&["get", kinds, selector], "")?["items"]).to_vec())
    }

    pub(super) fn check_claim(&self, claim: &str) -> Result<()> {
        // A user who may not list claims can still mount one.
        let Ok(claims) = self.list("persistentvolumeclaims", "--selector=") else { return Ok(()) };
        let names: Vec<_> =
            claims.iter().filter_map(|it| it["metadata"]["name"].as_str()).collect();
        if names.contains(&claim) {
            return Ok(());
        }
        let namespace = self.namespace.as_deref().unwrap_or("in use");
        Err(Error::refused(format!(
            "--claim {claim} is not in the namespace {namespace}, whose claims are: [{}]",
            names.join(", ")
        )))
    }
}

/// A list that the API server leaves out when it is empty.
pub(super) fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}
