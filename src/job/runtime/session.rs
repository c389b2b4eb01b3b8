//! What one process keeps of one job between its tasks. All of it can be read again.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use xxhash_rust::xxh3::Xxh3;

use super::committer::Committer;
use super::lazy::Lazy;
use super::provenance;
use super::tile_source::{DirectTiles, StagedTiles, TileSource};
use crate::cube::{Basis, Error, Result, Tile};
use crate::dataflow::blend::Blend;
use crate::formats::{Layout, Output, Writer};
use crate::job::record::TileReport;
use crate::job::source::Source;
use crate::job::spec::JobSpec;
use crate::job::store::{CopiedLines, ResultArray, WorkStore, open_source};
use crate::job::survey::Survey;
use crate::solver::{Model, Part, Sample, Settings};
use crate::threads::cores;

/// More threads than this would wait for the writes.
const MOST_BLEND_THREADS: usize = 8;

pub struct Session {
    pub spec: JobSpec,
    pub identity: String,
    pub settings: Settings,
    pub work: WorkStore,
    pub survey: Arc<Survey>,
    pub rounds: Vec<Vec<Part>>,
    pub results: Arc<ResultArray>,
    /// Tiles read ahead of their solves.
    pub fetched: Mutex<HashMap<usize, Tile>>,
    pub sample: Lazy<Sample>,
    source: Lazy<Source>,
    direct: Lazy<DirectTiles>,
    staged: Lazy<StagedTiles>,
    model: Lazy<Learned>,
    blend: Lazy<Blend<TileReport>>,
    copied: Lazy<CopiedLines>,
    committer: Lazy<Committer>,
}

/// The whole scene model.
pub struct Learned {
    pub model: Model,
    pub basis: Option<Basis>,
    pub checksum: u128,
    pub seconds: f64,
    pub devices: Vec<String>,
}

impl Session {
    /// Reads only the work store, which is all that a worker without `--io` can reach.
    pub fn open(spec: &JobSpec, identity: &str) -> Result<Self> {
        let work = WorkStore::open(&spec.work_store(), identity)?;
        work.ensure_same_revision()?;
        let survey = work.survey()?.ok_or_else(|| work.lacks("the survey"))?;
        Ok(Self {
            spec: spec.clone(),
            identity: identity.into(),
            settings: survey.settings(&spec.config),
            rounds: survey.rounds(&spec.config),
            results: Arc::new(work.results(&survey)?),
            survey: Arc::new(survey),
            work,
            fetched: Mutex::default(),
            sample: Lazy::default(),
            source: Lazy::default(),
            direct: Lazy::default(),
            staged: Lazy::default(),
            model: Lazy::default(),
            blend: Lazy::default(),
            copied: Lazy::default(),
            committer: Lazy::default(),
        })
    }

    pub fn source(&self) -> Result<Arc<Source>> {
        self.source.get_or_make(|| {
            let mut source = open_source(&self.spec)?;
            self.ensure_unchanged(&source)?;
            self.survey.apply_to(&mut source);
            Ok(source)
        })
    }

    /// Nothing may be committed from an input that has changed since the survey.
    pub fn ensure_unchanged(&self, source: &Source) -> Result<()> {
        if source.identity(&self.spec.config)?.name() == self.identity {
            return Ok(());
        }
        Err(Error::refused(format!(
            "{} or one of its masks changed while the job ran; --overwrite starts it again",
            self.spec.input
        )))
    }

    pub fn direct(&self) -> Result<Arc<DirectTiles>> {
        self.direct.get_or_make(|| Ok(DirectTiles::new(self.source()?, Arc::clone(&self.survey))))
    }

    pub fn tile_source(&self) -> Result<Arc<dyn TileSource>> {
        if !self.spec.config.work.stage_tiles {
            return Ok(self.direct()?);
        }
        Ok(self
            .staged
            .get_or_make(|| StagedTiles::new(self.work.clone(), Arc::clone(&self.survey)))?)
    }

    pub fn model(&self) -> Result<Arc<Learned>> {
        self.model.get_or_make(|| {
            if self.sample.take().is_some() {
                return_freed_memory();
            }
            let (parts, provenance) = self.work.parts(&self.rounds)?;
            let model = Model::new(&parts, &self.settings)?;
            let mut hash = Xxh3::new();
            parts.0.iter().for_each(|(_, bytes)| hash.update(bytes));
            let (seconds, devices): (Vec<f64>, _) = provenance.into_iter().unzip();
            Ok(Learned {
                basis: model.basis(&self.settings),
                model,
                checksum: hash.digest128(),
                seconds: seconds.iter().sum(),
                devices,
            })
        })
    }

    /// Reads the model again, which another process may have had to learn anew.
    pub fn forget_model(&self) {
        self.model.take();
        self.blend.take();
    }

    /// Whether the last parts of the model are stored.
    pub fn is_learned(&self) -> Result<bool> {
        let mut last = self.rounds.last().into_iter().flatten();
        last.try_fold(true, |all, &part| Ok(all && self.work.has_part(part)?))
    }

    /// The line's dataflow, which reads the tiles' results from the work store.
    pub fn blend(&self) -> Result<Arc<Blend<TileReport>>> {
        self.blend.get_or_make(|| {
            let work = self.work.clone();
            let results = Arc::clone(&self.results);
            let model = self.model()?.checksum;
            Blend::start(self.survey.tiling, cores().min(MOST_BLEND_THREADS), move |tile| {
                let result = results.get(tile, model)?;
                let result =
                    result.ok_or_else(|| work.lacks(format!("the result of tile {tile}")))?;
                Ok((result.repair, result.report))
            })
        })
    }

    pub fn copied_lines(&self) -> Result<Arc<CopiedLines>> {
        self.copied.get_or_make(|| self.work.copied_lines())
    }

    pub fn committer(&self) -> Result<Arc<Committer>> {
        self.committer.get_or_make(|| {
            let work = self.work.clone();
            let results = Arc::clone(&self.results);
            Committer::start(work, results, self.survey.tiling)
        })
    }

    pub fn output(&self) -> Result<Output> {
        self.spec.open_output()
    }

    pub fn writer(&self) -> Result<Writer> {
        let writer = self.output()?.resume(self.layout()?)?;
        writer.ok_or_else(|| self.work.lacks("its unfinished output"))
    }

    pub fn layout(&self) -> Result<Layout> {
        Ok(Layout {
            metadata: provenance::noted(self.source()?.metadata().clone(), &self.spec.config),
            strip_lines: self.survey.slab_lines(),
            token: token(&self.identity).into(),
            with_quality: true,
            is_denoised: self.spec.config.denoise,
        })
    }
}

/// glibc keeps what the learning freed in pieces too small for a strip, which would come on top.
fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it only gives pages that nothing uses back to the system.
    unsafe {
        libc::malloc_trim(0)
    };
}

/// The part of an identity that names unfinished files.
pub fn token(identity: &str) -> &str {
    identity.get(..12).unwrap_or(identity)
}
