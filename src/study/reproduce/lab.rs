//! Runs repairs as `run --denoise` would, scores them, and keeps each result for a later call.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::Instant;

use clap::ValueEnum;
use ndarray::{Array2, Array3, Axis, s};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_128;

use super::ReproduceOptions;
use super::cases::Case;
use super::curves::Curves;
use crate::cube::{Error, Result, lock};
use crate::formats::Store;
use crate::job::control::Resources;
use crate::job::{Config, Source, in_memory};
use crate::solver::{Device, DeviceChoice, Method, REVISION, Snapshot};
use crate::study::metrics::{compare, paper_mpsnr, paper_mssim};
use crate::threads::{side_by_side, thread_pool};

/// The version of a stored [`TrialResult`]. It is part of the name, so another is never misread.
const VERSION: u32 = 1;

/// One repair of one case.
pub struct Trial<'a> {
    pub case: &'a Case,
    pub config: Config,
    /// Whether to record the loop's curves, which needs the case to be one tile.
    pub observed: bool,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PaperScores {
    pub paper_mpsnr: f64,
    pub paper_mssim: f64,
    /// The standard figure: the bands' mean PSNR for a peak of one.
    pub psnr: f64,
}

impl PaperScores {
    pub fn of(case: &Case, estimate: &Array3<f32>) -> Self {
        let truth = case.truth.view();
        let estimate = estimate.view();
        Self {
            paper_mpsnr: paper_mpsnr(truth, estimate),
            paper_mssim: paper_mssim(truth, estimate),
            psnr: compare(truth, estimate, 1.0).mpsnr,
        }
    }
}

/// What the experiments need of a repair.
#[derive(Serialize, Deserialize)]
pub struct TrialResult {
    pub scores: PaperScores,
    pub core_seconds: f64,
    /// At [`Case::shown_band`] and at [`Case::gap_centre`].
    pub band: Array2<f32>,
    pub spectrum: Vec<f32>,
    pub curves: Curves,
}

pub struct Lab<'a> {
    pub options: &'a ReproduceOptions,
    store: &'a Store,
    /// The keys of the trials asked for so far, each with whether this call had to make it.
    seen: Mutex<HashMap<String, bool>>,
}

impl<'a> Lab<'a> {
    pub fn new(options: &'a ReproduceOptions, store: &'a Store) -> Self {
        Self { options, store, seen: Mutex::default() }
    }

    pub fn trial<'c>(&self, case: &'c Case, method: Method, run: u64) -> Trial<'c> {
        let seed = self.options.config.seed + run;
        let mut config = Config { method, seed, denoise: true, ..self.options.config.clone() };
        if method.is_paper() {
            // There it only scales the standard deviations, and would double the time.
            config.fast.check.pixels = 0;
        }
        Trial { case, config, observed: false }
    }

    /// The outcomes, in the order of the trials.
    pub fn run(&self, trials: &[Trial]) -> Result<Vec<TrialResult>> {
        let devices = &self.options.devices;
        let outcome = |(number, trial): (usize, &Trial)| {
            let what = || format!("{} on case {}", name(trial.config.method), trial.case.name);
            let key = trial.key()?;
            let stored = self.store.get(&key)?.and_then(|bytes| postcard::from_bytes(&bytes).ok());
            self.note(&key, stored.is_none());
            stored.map(Ok).unwrap_or_else(|| {
                let device = devices[number % devices.len()];
                let outcome = trial.perform(device).map_err(|error| error.context(what()))?;
                self.store
                    .put_synced(&key, &postcard::to_stdvec(&outcome).map_err(Error::failed)?)?;
                let seed = trial.config.seed;
                let psnr = outcome.scores.psnr;
                tracing::info!(
                    "{} of {}: {}, seed {seed}: {psnr:.2} dB",
                    number + 1,
                    trials.len(),
                    what()
                );
                Ok(outcome)
            })
        };
        side_by_side(&thread_pool(self.options.workers)?, trials.iter().enumerate(), outcome)
    }

    fn note(&self, key: &str, made: bool) {
        let mut seen = lock(&self.seen);
        seen.entry(key.into()).or_insert(made);
    }

    /// How many different repairs this call made, and how many it found.
    pub fn counts(self) -> (usize, usize) {
        let seen = self.seen.into_inner().unwrap_or_else(|poisoned| poisoned.into_inner());
        let made = seen.values().filter(|&&made| made).count();
        (made, seen.len() - made)
    }
}

impl Trial<'_> {
    /// Makes the whole case one tile.
    pub fn untiled(mut self) -> Self {
        let shape = self.case.shape();
        self.config.tile.size = Some(shape.lines.max(shape.samples).max(8));
        self
    }

    /// Changes with everything that decides the outcome.
    fn key(&self) -> Result<String> {
        let Case { truth, damaged, lost, .. } = self.case;
        let version = (env!("CARGO_PKG_VERSION"), REVISION);
        let all = (version, &self.config, self.observed, truth, damaged, lost);
        let hash = xxh3_128(&postcard::to_stdvec(&all).map_err(Error::failed)?);
        Ok(format!("trials/v{VERSION}/{hash:032x}"))
    }

    /// The solver is given the damaged cube and its mask. The truth only scores what comes back.
    fn perform(&self, device: Device) -> Result<TrialResult> {
        let Self { case, config, observed } = self;
        let source = Source::new(in_memory::input(case.damaged.clone())?, config)?
            .with_bad_mask(in_memory::input(case.lost.mapv(u8::from))?)?;
        let mut estimate = case.damaged.clone();
        let mut snapshots = Vec::new();
        let mut record = |snapshot: Snapshot| snapshots.push(snapshot);
        let observer = observed.then_some(&mut record as &mut (dyn FnMut(Snapshot) + Send));
        let one_core = Resources::new(1, DeviceChoice::Only(device));
        // No thread's clock sees both the learning and the solving, and the process's counts other trials.
        let began = Instant::now();
        in_memory::repair(source, config, one_core, observer, |strip| {
            let lines = strip.frames.window.lines.clone();
            estimate.slice_mut(s![lines, .., ..]).assign(&strip.frames.block.to_f32());
        })?;
        let core_seconds = began.elapsed().as_secs_f64();
        let (line, sample) = case.gap_centre();
        Ok(TrialResult {
            scores: PaperScores::of(case, &estimate),
            core_seconds,
            band: estimate.index_axis(Axis(1), case.shown_band()).to_owned(),
            spectrum: estimate.slice(s![line, .., sample]).to_vec(),
            curves: Curves::of(&snapshots, &case.truth)?,
        })
    }
}

/// As `--method` has it.
pub fn name(method: Method) -> String {
    method.to_possible_value().map(|value| value.get_name().into()).unwrap_or_default()
}
