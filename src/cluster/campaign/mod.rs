//! A campaign's folder: its jobs and credentials, and what its coordinator leaves for the others.

pub mod credentials;

use std::collections::HashSet;
use std::fs;
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::JobSpec;
use crate::job::control::host_name;

const VERSION: u32 = 1;
pub(super) const DESCRIPTION: &str = "campaign.json";
const ADDRESS: &str = "address.json";
const FINAL_STATUS: &str = "outcome.json";
/// Starts the coordinator's last line of output, which is all that `kubectl` can get of an ended pod.
pub(super) const FINAL_STATUS_MARK: &str = "campaign ended: ";
/// Overrides the host that a coordinator publishes.
pub(super) const HOST_VARIABLE: &str = "SWATHMEND_HOST";

/// An opened campaign.
#[derive(Clone)]
pub struct Campaign {
    folder: PathBuf,
    description: Arc<CampaignDescription>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct CampaignDescription {
    version: u32,
    pub name: String,
    /// Absent in the copy that pods see, since they reach their coordinator themselves.
    pub launcher: Option<Launcher>,
    /// A folder that the coordinator writes and all workers read, counted from the campaign's own.
    pub state: PathBuf,
    pub jobs: Vec<JobSpec>,
    /// Where `squeue` and `scancel` must look, if not on the local cluster.
    #[serde(default)]
    pub slurm_clusters: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Launcher {
    Slurm,
    Kubernetes(Place),
}

/// Where a campaign runs on Kubernetes.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Place {
    pub context: Option<String>,
    pub namespace: Option<String>,
    /// Whether `submit` started a campaign here, and so filled in what the user left open.
    pub is_pinned: bool,
    #[serde(with = "humantime_serde")]
    pub start_timeout: Duration,
}

#[derive(Serialize, Deserialize)]
struct Address {
    version: u32,
    coordinator: String,
    dashboard: String,
}

impl CampaignDescription {
    pub fn new(name: &str, launcher: Launcher, jobs: Vec<JobSpec>) -> Self {
        let name = name.into();
        let launcher = Some(launcher);
        Self { version: VERSION, name, launcher, state: "state".into(), jobs, slurm_clusters: None }
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        write_private(&folder.join(DESCRIPTION), &self.to_json()?)
    }

    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(Error::refused)
    }
}

/// A name that the same command gives again, and that suits both Slurm and Kubernetes.
pub(super) fn name_for(place: &str) -> String {
    format!("swathmend-{:010x}", xxhash_rust::xxh3::xxh3_64(place.as_bytes()) >> 24)
}

/// The place for a campaign's files beside a single output, or in a folder of outputs.
pub(super) fn beside(output: &Location, jobs: &[JobSpec]) -> Option<PathBuf> {
    let place = match jobs {
        [job] if job.output == *output => output.suffixed(".campaign"),
        _ => output.join("swathmend.campaign"),
    };
    match place {
        Location::Local(path) => Some(path),
        Location::S3 { .. } => None,
    }
}

/// `--campaign`, else the folder `near` the outputs, else one named for them in the working folder.
pub(super) fn choose_folder(
    given: Option<&Path>,
    near: Option<PathBuf>,
    output: &Location,
) -> Result<PathBuf> {
    let here = || format!("{}.campaign", name_for(&output.to_string())).into();
    let folder = given.map(Path::to_owned).or(near).unwrap_or_else(here);
    let folder = std::path::absolute(&folder).map_err(|cause| unusable(&folder, cause))?;
    let holds_files = fs::read_dir(&folder).is_ok_and(|mut entries| entries.next().is_some());
    if holds_files && !folder.join(DESCRIPTION).exists() {
        return Err(unusable(&folder, "it holds other files"));
    }
    Ok(folder.components().collect())
}

pub(super) fn unusable(folder: &Path, cause: impl std::fmt::Display) -> Error {
    let folder = folder.display();
    Error::refused(format!("cannot keep a campaign in {folder}: {cause}; choose with --campaign"))
}

impl Campaign {
    /// Starts the folder afresh. The lines' work stores lie elsewhere, and keep their tiles.
    pub(super) fn create(folder: &Path, description: CampaignDescription) -> Result<Self> {
        let campaign = Self { folder: folder.into(), description: description.into() };
        fs::create_dir_all(folder).map_err(|cause| unusable(folder, cause))?;
        campaign.description.save(folder)?;
        match fs::remove_dir_all(campaign.state()) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(unusable(folder, cause)),
            _ => Ok(campaign),
        }
    }

    pub fn open(folder: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let path = folder.join(DESCRIPTION);
        let absent = || {
            Error::refused(format!(
                "--campaign {} holds no {DESCRIPTION}; expected the folder that `submit` named",
                folder.display()
            ))
        };
        let Versioned { version } = read(&path)?.ok_or_else(absent)?;
        if version != VERSION {
            let path = path.display();
            return Err(Error::refused(format!(
                "{path} has version {version}; expected {VERSION}"
            )));
        }
        Ok(Self { folder: folder.into(), description: read(&path)?.ok_or_else(absent)? })
    }

    pub(super) fn name(&self) -> &str {
        &self.description.name
    }

    pub(super) fn folder(&self) -> &Path {
        &self.folder
    }

    pub(super) fn launcher(&self) -> Option<&Launcher> {
        self.description.launcher.as_ref()
    }

    pub(super) fn slurm_clusters(&self) -> Option<&str> {
        self.description.slurm_clusters.as_deref()
    }

    /// Notes that a Kubernetes Job has had a running pod, which an eviction leaves no trace of.
    pub(super) fn note_has_run(&self, job: &str) {
        if !self.has_run(job) {
            drop(self.leave(&format!("{job}.ran"), &VERSION));
        }
    }

    pub(super) fn has_run(&self, job: &str) -> bool {
        self.state().join(format!("{job}.ran")).exists()
    }

    pub fn jobs(&self) -> &[JobSpec] {
        &self.description.jobs
    }

    pub fn state(&self) -> PathBuf {
        self.folder.join(&self.description.state)
    }

    /// The folders that hold what the jobs name, and those that their links lead to.
    pub fn roots(&self) -> Vec<Location> {
        let parents = |location| match location {
            Location::Local(path) => {
                let paths = [fs::canonicalize(&path).ok(), Some(path)].into_iter().flatten();
                paths.filter_map(|path| Some(Location::Local(path.parent()?.into()))).collect()
            }
            Location::S3 { bucket, key } => {
                let key = key.rsplit_once('/').unwrap_or_default().0.into();
                vec![Location::S3 { bucket, key }]
            }
        };
        let named = self.jobs().iter().flat_map(JobSpec::locations);
        named.flat_map(parents).collect::<HashSet<_>>().into_iter().collect()
    }

    pub fn token_file(&self) -> PathBuf {
        self.folder.join(credentials::TOKEN)
    }

    pub fn certificate(&self) -> PathBuf {
        self.folder.join(credentials::CERTIFICATE)
    }

    pub fn key(&self) -> PathBuf {
        self.folder.join(credentials::KEY)
    }

    pub fn authority(&self) -> PathBuf {
        self.folder.join(credentials::AUTHORITY)
    }

    /// Tells workers and clients where the coordinator now listens.
    pub fn publish(&self, grpc: SocketAddr, http: SocketAddr) -> Result<()> {
        let host = std::env::var(HOST_VARIABLE).unwrap_or_else(|_| host_name());
        let coordinator = url(&host, grpc);
        let dashboard = url(&host, http);
        self.leave(ADDRESS, &Address { version: VERSION, coordinator, dashboard })
    }

    /// Where the coordinator listened last.
    pub fn address(&self) -> Result<Option<String>> {
        Ok(self.collect::<Address>(ADDRESS)?.map(|address| address.coordinator))
    }

    /// Declares the campaign over, with its final status.
    pub fn end(&self, status: &impl Serialize) -> Result<()> {
        let line = serde_json::to_string(status).map_err(Error::failed)?;
        self.keep_final_status(status)?;
        writeln!(io::stdout(), "{FINAL_STATUS_MARK}{line}").map_err(Error::failed)
    }

    pub(super) fn keep_final_status(&self, status: &impl Serialize) -> Result<()> {
        self.leave(FINAL_STATUS, status)
    }

    /// The final status, once the campaign is over.
    pub fn final_status<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        self.collect(FINAL_STATUS)
    }

    fn leave(&self, name: &str, value: &impl Serialize) -> Result<()> {
        let state = self.state();
        make_private_folder(&state).map_err(|cause| Error::io("make", &state, cause))?;
        write_private(&state.join(name), &serde_json::to_string(value).map_err(Error::failed)?)
    }

    fn collect<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        // Opening the folder makes an NFS client forget that the file was absent, or another.
        drop(fs::read_dir(self.state()));
        read(&self.state().join(name))
    }
}

fn url(host: &str, bound: SocketAddr) -> String {
    match host.parse::<IpAddr>() {
        _ if !bound.ip().is_unspecified() => format!("https://{bound}"),
        Ok(ip) => format!("https://{}", SocketAddr::new(ip, bound.port())),
        Err(_) => format!("https://{host}:{}", bound.port()),
    }
}

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    let refuse = |cause: String| Error::refused(format!("cannot read {}: {cause}", path.display()));
    match fs::read(path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map(Some).map_err(|e| refuse(e.to_string())),
        Err(cause) if matches!(cause.kind(), NotFound | NotADirectory) => Ok(None),
        Err(cause) if cause.kind() == PermissionDenied => Err(refuse(cause.to_string())),
        Err(cause) => Err(Error::io("read", path, cause)),
    }
}

/// Makes a folder that only its owner can enter. One that exists is left as it is.
pub(super) fn make_private_folder(path: &Path) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)
}

/// Replaces a file in one step with one that only its owner can read.
pub(super) fn write_private(path: &Path, text: &str) -> Result<()> {
    let write = || -> io::Result<()> {
        let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
        file.write_all(text.as_bytes())?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    write().map_err(|cause| Error::io("write", path, cause))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_address_is_published_under_the_host() {
        let url = |host, bound: &str| url(host, bound.parse().unwrap());
        assert_eq!(url("node7", "0.0.0.0:41"), "https://node7:41");
        assert_eq!(url("fd00::7", "[::]:41"), "https://[fd00::7]:41");
        assert_eq!(url("node7", "127.0.0.1:41"), "https://127.0.0.1:41");
    }

    #[test]
    fn a_campaign_made_again_forgets_its_address_and_its_end() {
        let folder = tempfile::tempdir().unwrap();
        let description = CampaignDescription::new("a", Launcher::Slurm, Vec::new());
        let first = Campaign::create(folder.path(), description.clone()).unwrap();
        first.publish(([127, 0, 0, 1], 1).into(), ([127, 0, 0, 1], 2).into()).unwrap();
        first.keep_final_status(&7).unwrap();
        let seen = Campaign::open(folder.path()).unwrap();
        assert_eq!(seen.address().unwrap().unwrap(), "https://127.0.0.1:1");
        assert_eq!(seen.final_status().unwrap(), Some(7));
        Campaign::create(folder.path(), description).unwrap();
        assert_eq!((seen.address().unwrap(), seen.final_status::<u8>().unwrap()), (None, None));
    }

    #[test]
    fn a_later_version_is_refused_by_its_number() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(DESCRIPTION), r#"{"version": 2}"#).unwrap();
        let refusal = Campaign::open(folder.path()).err().unwrap().to_string();
        assert!(refusal.ends_with("has version 2; expected 1"), "{refusal}");
    }
}
