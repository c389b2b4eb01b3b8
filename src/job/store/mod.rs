//! A job's work store: a Zarr group that holds all that is done but not yet in the output.
//!
//! ```text
//! zarr.json           the store's version, the algorithms' revision, and the job that owns it
//! CHECKSUM/model      with --model, the file that the line was queued with
//! ID/sample, ID/tiles float32 arrays with a chunk for each patch or tile; NaN is missing
//! ID/results          an array of byte strings with a chunk for each tile
//! ID/training/...     with --method deep, the large sample and the checkpoints
//! ID/state/...        the survey, the model's parts, the frames copied early, and a record of each blended strip
//! ```
//!
//! Every object appears whole and under a checksum. One that is absent or damaged counts as not
//! done, so only the strips' records, which vouch for the output, need to reach the disk.

mod arrays;
mod parts;
mod queued_model;
mod seal;

use std::collections::BTreeMap;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::cube::{Error, ErrorKind, Repair, Result};
use crate::formats::{Checksum, Location, Store};
use crate::job::quicklook::StripQuickLook;
use crate::job::record::{SampleCounts, TileReport};
use crate::job::spec::Identity;
use crate::job::survey::Survey;
use crate::solver::REVISION;
pub use arrays::{ResultArray, TileArray};
pub use parts::StoredPart;
pub use queued_model::{keep_models, open_source, pin_models};

/// The version of the work store's format.
const VERSION: u64 = 1;
const ROOT: &str = "zarr.json";
const COPIED: &str = "state/copied";

/// What a solve leaves.
#[derive(Serialize, Deserialize)]
pub struct TileResult {
    /// The checksum of the model that it was solved with.
    pub model: u128,
    pub report: TileReport,
    pub repair: Repair,
}

/// Says that a strip is on the disk, and keeps what the run record needs of it.
#[derive(Default, Serialize, Deserialize)]
pub struct StripRecord {
    pub model: u128,
    pub tiles: Vec<TileReport>,
    pub samples: SampleCounts,
    pub checksums: Vec<Checksum>,
    /// One for each slab.
    pub quicklooks: Vec<StripQuickLook>,
    pub seconds: f64,
}

/// The checksums of the frames that were copied to the output ahead of their blends, by line.
pub type CopiedLines = BTreeMap<usize, u64>;

/// Whose work a store holds.
pub struct Owner {
    pub identity: String,
    version: u64,
    revision: u64,
}

impl Owner {
    /// Whether this program can carry the work on.
    pub fn is_current(&self) -> bool {
        (self.version, self.revision) == (VERSION, REVISION.into())
    }

    /// Whether it is this job. Earlier revisions had other defaults, and so other names for a line
    /// that they queued, so there only the files are compared. Such work is never carried on.
    pub fn is(&self, job: &Identity) -> bool {
        let is_earlier = self.revision < REVISION.into();
        self.identity == job.name() || (is_earlier && job.shares_files_with(&self.identity))
    }

    /// How the program that made the store differs from this one.
    pub fn difference(&self) -> String {
        let Self { version, revision, .. } = self;
        format!(
            "version {version} and revision {revision}, where this program has {VERSION} and \
             {REVISION}"
        )
    }
}

#[derive(Clone)]
pub struct WorkStore {
    store: Store,
    location: Location,
    identity: String,
}

impl WorkStore {
    /// Touches nothing.
    pub fn open(location: &Location, identity: &str) -> Result<Self> {
        Ok(Self {
            store: Store::open(location)?,
            location: location.clone(),
            identity: identity.into(),
        })
    }

    /// For work on an array, which no other process shares.
    pub fn in_memory() -> Result<Self> {
        let location = Location::Local("in memory".into());
        let work = Self { store: Store::in_memory(), location, identity: "array".into() };
        work.create().map(|()| work)
    }

    /// The job whose work is there. Refuses a folder that is no work store.
    pub fn owner(&self) -> Result<Option<Owner>> {
        let refuse = |why: &str| Err(Error::refused(format!("{} {why}", self.location)));
        let root =
            self.store.get(ROOT)?.and_then(|bytes| serde_json::from_slice::<Value>(&bytes).ok());
        let facts =
            root.as_ref().map_or(&Value::Null, |root| &root["attributes"]["swathmend_work_store"]);
        match (facts["version"].as_u64(), facts["identity"].as_str()) {
            (Some(version), identity) => Ok(Some(Owner {
                identity: identity.unwrap_or_default().into(),
                version,
                // Release 0.1.0 wrote none.
                revision: facts["revision"].as_u64().unwrap_or(1),
            })),
            // A late write may land after the store was removed.
            _ if self.store.list("")?.iter().all(|key| is_under_an_identity(key)) => Ok(None),
            _ => refuse(
                "holds files that are no work store; move it, or choose another place with --work",
            ),
        }
    }

    pub fn create(&self) -> Result<()> {
        let group = |attributes| {
            json!({ "zarr_format": 3, "node_type": "group", "attributes": attributes }).to_string()
        };
        let facts = json!({ "version": VERSION, "revision": REVISION, "identity": self.identity });
        let facts = json!({ "swathmend_work_store": facts });
        self.store.put_synced(ROOT, group(facts).as_bytes())?;
        self.store.put(&self.key(ROOT), group(json!({})).as_bytes())
    }

    /// Refuses a place where no store can be made, and changes none that is there.
    pub fn check_writable(&self) -> Result<()> {
        let probe = self.key("probe");
        let outcome = self.store.put(&probe, b"").and_then(|()| self.store.delete(&probe));
        outcome.map_err(|error| match error.is_transient() {
            true => error,
            false => Error::refused(format!("{error}; choose another place with --work")),
        })
    }

    /// The root goes last, so that a store that is half removed is still known as one.
    pub fn remove(&self) -> Result<()> {
        self.remove_work()?;
        self.store.delete_all("")
    }

    /// Removes all work, but not the model that the line was queued with. [`Self::create`] follows.
    pub fn remove_work(&self) -> Result<()> {
        let owner = self.owner()?.map(|owner| owner.identity);
        let jobs = owner.iter().chain([&self.identity]);
        jobs.filter(|it| is_under_an_identity(it)).try_for_each(|it| self.store.delete_all(it))
    }

    pub fn is_empty(&self) -> Result<bool> {
        Ok(self.store.list("")?.is_empty())
    }

    /// Keeps a worker of another release from adding to the line.
    pub fn ensure_same_revision(&self) -> Result<()> {
        match self.owner() {
            Ok(Some(owner)) if !owner.is_current() => Err(Error::failed(format!(
                "the work store {} has {}; run one release on all nodes",
                self.location,
                owner.difference()
            ))),
            // Whatever else is wrong shows when the survey is read.
            _ => Ok(()),
        }
    }

    pub fn remove_staged(&self) -> Result<()> {
        let names = ["tiles", "sample"].iter().filter(|_| is_under_an_identity(&self.identity));
        names.into_iter().try_for_each(|name| self.store.delete_all(&self.key(name)))
    }

    /// Keeps a late task from bringing a removed store back.
    pub fn ensure_present(&self) -> Result<()> {
        self.store.get(&self.key(ROOT))?.map(drop).ok_or_else(|| self.lacks("its metadata"))
    }

    pub fn lacks(&self, what: impl std::fmt::Display) -> Error {
        Error::new(
            ErrorKind::Stale,
            format!("the work store {} lacks {what}, or holds it damaged", self.location),
        )
    }

    pub fn survey(&self) -> Result<Option<Survey>> {
        self.get("state/survey")
    }

    pub fn put_survey(&self, survey: &Survey) -> Result<()> {
        self.store.put_synced(&self.key("state/survey"), &seal::seal(survey)?)
    }

    /// A part of the large sample, or a checkpoint of training.
    pub fn training_data(&self, name: &str) -> Result<Option<Vec<u8>>> {
        self.get(&format!("training/{name}"))
    }

    pub fn put_training_data(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.store.put_synced(&self.key(&format!("training/{name}")), &seal::seal(&bytes)?)
    }

    pub fn copied_lines(&self) -> Result<CopiedLines> {
        Ok(self.get(COPIED)?.unwrap_or_default())
    }

    pub fn put_copied_lines(&self, lines: &CopiedLines) -> Result<()> {
        self.store.put(&self.key(COPIED), &seal::seal(lines)?)
    }

    pub fn remove_copied_lines(&self) -> Result<()> {
        self.store.delete(&self.key(COPIED))
    }

    /// Its record may yet be damaged.
    pub fn has_strip(&self, strip: usize) -> Result<bool> {
        Ok(self.store.size_of(&self.key(&strip_key(strip)))?.is_some())
    }

    pub fn strip(&self, strip: usize) -> Result<Option<StripRecord>> {
        self.get(&strip_key(strip))
    }

    pub fn put_strip(&self, strip: usize, record: &StripRecord) -> Result<()> {
        self.store.put_synced(&self.key(&strip_key(strip)), &seal::seal(record)?)
    }

    pub fn remove_strips(&self, strips: Range<usize>) -> Result<()> {
        strips.into_iter().try_for_each(|strip| self.store.delete(&self.key(&strip_key(strip))))
    }

    pub fn sample(&self, survey: &Survey) -> Result<TileArray> {
        TileArray::new(
            &self.store,
            &self.key("sample"),
            survey.regions.clone(),
            survey.tiling.shape.bands,
        )
    }

    pub fn tiles(&self, survey: &Survey) -> Result<TileArray> {
        let tiling = survey.tiling;
        let regions = (0..tiling.tiles()).map(|tile| tiling.padded(tile)).collect();
        TileArray::new(&self.store, &self.key("tiles"), regions, tiling.shape.bands)
    }

    pub fn results(&self, survey: &Survey) -> Result<ResultArray> {
        ResultArray::new(&self.store, &self.key("results"), survey.tiling.tiles())
    }

    fn get<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        Ok(self.store.get(&self.key(name))?.and_then(|bytes| seal::open(&bytes)))
    }

    fn key(&self, name: &str) -> String {
        format!("{}/{name}", self.identity)
    }
}

/// A PNG of a running job's whole line as it came, once the survey has ended.
pub fn preview(work_store: &Location) -> Result<Option<Vec<u8>>> {
    let unowned = WorkStore::open(work_store, "")?;
    let Some(Owner { identity, .. }) = unowned.owner()?.filter(Owner::is_current) else {
        return Ok(None);
    };
    Ok(WorkStore { identity, ..unowned }.survey()?.map(|survey| survey.preview))
}

fn strip_key(strip: usize) -> String {
    format!("state/strips/{strip}")
}

fn is_under_an_identity(key: &str) -> bool {
    key.split('/').next().is_some_and(|first| {
        first.len() == 32 && first.bytes().all(|byte| byte.is_ascii_hexdigit())
    })
}
