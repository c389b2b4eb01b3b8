//! A campaign as two Kubernetes Jobs, made and watched through the user's `kubectl`.
//!
//! The pods get the campaign's folder from a ConfigMap and a Secret, and share its state through
//! the data claim. The folder on the user's machine only says where the campaign is.

mod manifests;
mod settings;
mod watch;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::options::LaunchOptions;
use super::replies::{self, Submitted};
use super::resources::Role;
use super::tool;
use crate::cluster::campaign::{
    self, Campaign, CampaignDescription, Launcher, Place, write_private,
};
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::{JobSpec, Layers};
use manifests::{Manifests, document};
use settings::KubernetesSettings;

pub use watch::reach;

const KINDS: &str = "jobs,configmaps,secrets,networkpolicies";

pub fn submit(
    options: &LaunchOptions,
    layers: &Layers,
    jobs: Vec<JobSpec>,
    output: &Location,
) -> Result<Submitted> {
    let settings: KubernetesSettings = layers.section("kubernetes")?;
    let folder = campaign::choose_folder(options.campaign.as_deref(), None, output)?;
    let mut place = settings.place();
    let name = campaign::name_for(&format!("{}:{output}", settings.claim()?));
    let shared = campaign::beside(output, &jobs)
        .unwrap_or_else(|| settings.mount.join(format!("{name}.campaign")));
    let mut description =
        CampaignDescription::new(&name, Launcher::Kubernetes(place.clone()), jobs);
    // This machine cannot clear the claim, so each submission has a state folder of its own.
    let state = shared.join(format!("state-{:08x}", rand::random::<u32>()));
    let mut in_pods = description.clone();
    (in_pods.launcher, in_pods.state) = (None, state);
    let manifests = Manifests::new(&settings, &in_pods)?;

    if options.dry_run {
        return dry_run(folder, description, manifests);
    }
    // An earlier cluster that no longer answers is no reason to refuse this one.
    if let Some((place, name)) = started_from(&folder)
        && watch::coordinator_is_active(&place, &name).unwrap_or(false)
    {
        return replies::already_running(folder, &name, &description.jobs);
    }
    place.pin().map_err(Error::refused)?;
    if watch::coordinator_is_active(&place, &name).map_err(Error::refused)? {
        return replies::already_running(folder, &name, &description.jobs);
    }
    place.check_claim(settings.claim()?)?;
    description.launcher = Some(Launcher::Kubernetes(place.clone()));
    Campaign::create(&folder, description)?;
    remove(&place, &name)?;
    create(&place, manifests)
        .or_else(|error| remove(&place, &name).and(Err(Error::refused(error))))?;
    let jobs = [Role::Coordinator, Role::Workers].map(|role| role.in_campaign(&name));
    Ok(replies::started(folder, format!("{name}: created the Jobs {}", jobs.join(" and "))))
}

/// The campaign that `submit` last started from this folder, which must stay within reach.
fn started_from(folder: &Path) -> Option<(Place, String)> {
    let earlier = Campaign::open(folder).ok()?;
    match earlier.launcher()? {
        Launcher::Kubernetes(place) if place.is_pinned => {
            Some((place.clone(), earlier.name().into()))
        }
        _ => None,
    }
}

fn dry_run(
    folder: PathBuf,
    description: CampaignDescription,
    manifests: Manifests,
) -> Result<Submitted> {
    if started_from(&folder).is_none() {
        Campaign::create(&folder, description)?;
    }
    let secret = folder.join("secret.yaml");
    write_private(&secret, &document(&manifests.secret))?;
    let shown = manifests.others.iter().chain([&manifests.coordinator]).map(document);
    let text = format!("{}{}", secret_note(&secret), shown.collect::<String>().trim_end());
    Ok(Submitted { folder, text, started: false })
}

fn secret_note(path: &Path) -> String {
    let path = tool::quoted(&path.to_string_lossy()).replace(char::is_control, "?");
    format!("# The campaign's Secret is not shown. Create it with: kubectl create -f {path}\n")
}

/// The coordinator's Job owns the rest, so that all of it goes when that is deleted or expires.
fn create(place: &Place, manifests: Manifests) -> Result<()> {
    let job = place.create(&manifests.coordinator)?;
    let name = &job["metadata"]["name"];
    let uid = &job["metadata"]["uid"];
    let owners = json!([{"apiVersion": "batch/v1", "kind": "Job", "name": name, "uid": uid}]);
    let mut items: Vec<Value> = [manifests.secret].into_iter().chain(manifests.others).collect();
    items.iter_mut().for_each(|item| item["metadata"]["ownerReferences"] = owners.clone());
    items.iter().try_for_each(|item| place.create(item).map(drop))
}

fn remove(place: &Place, name: &str) -> Result<bool> {
    let selector = manifests::selector(name);
    Ok(!place.run(&["delete", KINDS, &selector, "--output=name"], "")?.trim().is_empty())
}

/// Whether there was anything to remove.
pub fn cancel(campaign: &Campaign, place: &Place) -> Result<bool> {
    // The outcome of an ended campaign is in its pod's log, and is fetched before that goes.
    drop(reach(campaign, place));
    remove(place, campaign.name())
}
