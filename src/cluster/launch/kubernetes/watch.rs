//! Reads a campaign's state from its Jobs and pods, and says why they do not run.

use std::time::{Duration, SystemTime};

use serde_json::Value;

use super::manifests::{ROLE_LABEL, selector};
use crate::cluster::campaign::{Campaign, FINAL_STATUS_MARK, Place};
use crate::cluster::launch::kubectl::{Relay, items};
use crate::cluster::launch::replies::{Reach, command};
use crate::cluster::launch::resources::Role;
use crate::cube::{Error, Result};

/// Reasons for a container's wait that time does not mend.
const HOPELESS: [&str; 5] = [
    "ImagePullBackOff",
    "InvalidImageName",
    "ErrImageNeverPull",
    "CreateContainerConfigError",
    "CreateContainerError",
];

/// A pod that was made so long after its Job replaces one that was deleted.
const REPLACEMENT: Duration = Duration::from_secs(60);

/// One half of a campaign, as the API server has it.
struct Half<'a> {
    job: &'a Value,
    /// The newest comes first.
    pods: Vec<&'a Value>,
}

impl<'a> Half<'a> {
    fn find(objects: &'a [Value], role: Role) -> Option<Self> {
        let own = objects.iter().filter(|it| it["metadata"]["labels"][ROLE_LABEL] == role.name());
        let job = own.clone().find(|it| it["kind"] == "Job")?;
        // Pods of an earlier submission may still be on their way out.
        let is_owned =
            |it: &&Value| it["metadata"]["ownerReferences"][0]["uid"] == job["metadata"]["uid"];
        let mut pods: Vec<_> = own.filter(|it| it["kind"] == "Pod").filter(is_owned).collect();
        pods.sort_by_key(|pod| std::cmp::Reverse(created(pod)));
        Some(Self { job, pods })
    }

    fn pod_in(&self, phase: &str) -> Option<&'a Value> {
        self.pods.iter().copied().find(|pod| pod["status"]["phase"] == phase)
    }

    fn has_ended(&self) -> bool {
        ["Complete", "Failed"].iter().any(|end| condition(self.job, end, "True").is_some())
    }

    /// Why no pod runs, and whether to give up on it.
    fn obstacle(&self, campaign: &Campaign, place: &Place) -> Result<(String, bool)> {
        let failure = self.pod_in("Failed").map(|pod| {
            let ended = &pod["status"]["containerStatuses"][0]["state"]["terminated"];
            let cause = if ended.is_null() { &pod["status"] } else { ended };
            format!("pod {} failed: {}", name(pod), account(cause))
        });
        if let Some(failed) = condition(self.job, "Failed", "True") {
            return Ok((failure.unwrap_or_else(|| account(failed)), true));
        }
        let pending = self.pod_in("Pending");
        let subject = pending.unwrap_or(self.job);
        let waited = created(subject).and_then(|since| since.elapsed().ok()).unwrap_or_default();
        let is_late = waited >= place.start_timeout;
        let waiting = &subject["status"]["containerStatuses"][0]["state"]["waiting"];
        let cannot_start = |cause| format!("{} cannot start: {}", name(subject), account(cause));
        if HOPELESS.contains(&text(&waiting["reason"])) {
            return Ok((cannot_start(waiting), true));
        }
        // What once ran is known to fit, and is waited for however long an eviction lasts.
        let delay = created(subject)
            .zip(created(self.job))
            .and_then(|(pod, job)| pod.duration_since(job).ok());
        let has_run =
            failure.is_some() || campaign.has_run(name(self.job)) || delay > Some(REPLACEMENT);
        let gives_up = is_late && !has_run;
        if let Some(unscheduled) = condition(subject, "PodScheduled", "False") {
            return Ok((cannot_start(unscheduled), gives_up));
        }
        // A volume that does not mount and a pod that is forbidden show only in events.
        let uid = text(&subject["metadata"]["uid"]);
        let events = place
            .list("events", &format!("--field-selector=type=Warning,involvedObject.uid={uid}"))?;
        Ok(match events.iter().max_by_key(|event| text(&event["lastTimestamp"])) {
            Some(event) => (cannot_start(event), gives_up),
            None => (failure.unwrap_or_else(|| format!("{} is starting", name(subject))), false),
        })
    }
}

pub fn coordinator_is_active(place: &Place, campaign: &str) -> Result<bool> {
    let jobs = place.list("jobs", &selector(campaign))?;
    Ok(Half::find(&jobs, Role::Coordinator).is_some_and(|half| !half.has_ended()))
}

pub fn reach(campaign: &Campaign, place: &Place) -> Result<Reach> {
    let objects = place.list("jobs,pods", &selector(campaign.name()))?;
    let Some(coordinator) = Half::find(&objects, Role::Coordinator) else {
        let name = campaign.name();
        return Ok(Reach::Stopped(format!("{name} is not on the cluster; `submit` starts it")));
    };
    let halves = [Role::Coordinator, Role::Workers].map(|role| Half::find(&objects, role));
    for half in halves.iter().flatten().filter(|half| half.pod_in("Running").is_some()) {
        campaign.note_has_run(name(half.job));
    }
    let advise =
        |reason| format!("{reason}\nremove it with: {}", command("cancel", campaign.folder()));
    if let Some(pod) = coordinator.pod_in("Succeeded") {
        return fetch_final_status(campaign, place, name(pod)).map(Reach::Ended);
    }
    if let Some(pod) = coordinator.pod_in("Running") {
        let idle = Half::find(&objects, Role::Workers)
            .filter(|half| half.pod_in("Running").or(half.pod_in("Succeeded")).is_none());
        let obstacle = idle.map(|half| half.obstacle(campaign, place)).transpose()?;
        let obstacle = obstacle.and_then(|(reason, gives_up)| gives_up.then(|| advise(reason)));
        return Ok(Reach::Relayed(Relay { place: place.clone(), pod: name(pod).into(), obstacle }));
    }
    if condition(coordinator.job, "Complete", "True").is_some() {
        let lost =
            "the campaign has ended, but its coordinator's pod is gone, and the outcome with it";
        return Ok(Reach::Stopped(format!("{lost}; the same `submit` finds the finished lines")));
    }
    Ok(match coordinator.obstacle(campaign, place)? {
        (reason, true) => Reach::Stopped(advise(reason)),
        (reason, false) => Reach::Absent(reason),
    })
}

/// Fetches the final status from the coordinator's log, and keeps it for when the pod is gone.
fn fetch_final_status(campaign: &Campaign, place: &Place, pod: &str) -> Result<Value> {
    let log = place.run(&["logs", pod, "--container=swathmend", "--tail=100"], "")?;
    let line = log.lines().rev().find_map(|line| line.strip_prefix(FINAL_STATUS_MARK));
    let status = line.and_then(|line| serde_json::from_str(line).ok()).ok_or_else(|| {
        Error::refused(format!("the log of {pod} has no outcome; is --image this program's?"))
    })?;
    campaign.keep_final_status(&status)?;
    Ok(status)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn name(object: &Value) -> &str {
    text(&object["metadata"]["name"])
}

fn created(object: &Value) -> Option<SystemTime> {
    humantime::parse_rfc3339(text(&object["metadata"]["creationTimestamp"])).ok()
}

fn condition<'a>(object: &'a Value, kind: &str, status: &str) -> Option<&'a Value> {
    let conditions = items(&object["status"]["conditions"]);
    conditions.iter().find(|it| it["type"] == kind && it["status"] == status)
}

fn account(cause: &Value) -> String {
    let parts = [text(&cause["reason"]), text(&cause["message"]).trim()];
    parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ")
}
