//! `learn`: one model from several lines of a sensor, for jobs that are given it with `--model`.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::driver::LocalRun;
use super::pooled::{PooledLine, PooledLines, identity_of, no_line, unless_skipped};
use crate::cube::{Error, Result, lock};
use crate::formats::{Files, Location, Store};
use crate::job::control::{Lock, Resources, StatusObserver};
use crate::job::spec::{JobSpec, ModelDescription, ModelFile, band_difference};
use crate::job::stages::LineCheck;
use crate::job::store::WorkStore;
use crate::solver::REVISION;

/// How a model file of any release begins.
const MODEL_START: &[u8] = b"swathmend-model";
/// More lines than this share the sample too thinly, so only so many, evenly spread, are read.
const MOST_LINES: usize = 16;

/// A call of `learn`. Its `lines` differ at most in their masks, and their outputs are not used.
pub struct SharedModel<'a> {
    pub lines: &'a [JobSpec],
    /// One for each line.
    pub checks: &'a [LineCheck],
    pub model: &'a Location,
    pub overwrite: bool,
    /// Whether a line that cannot be read is left out, with a warning.
    pub skips_bad_lines: bool,
    pub resources: Resources,
}

impl SharedModel<'_> {
    /// Writes the model, unless this very call has done so before. It carries on after a kill.
    pub fn learn(&self, observer: StatusObserver) -> Result<ModelFile> {
        let config = &self.lines.first().ok_or_else(no_line)?.config;
        if config.method.is_paper() || config.model.is_some() {
            return Err(Error::refused(
                "a model is learned for --method fast or deep, and from no other --model",
            ));
        }
        self.check_place()?;
        let lines = self.open()?;
        let identity = identity_of(&lines);
        let work = WorkStore::open(&self.model.suffixed(".work"), &identity)?;
        let stop = &AtomicBool::new(false);
        let _lock = Lock::on_output(self.model, stop)?;
        if let Some(file) = self.finished(&work, &identity)? {
            return Ok(file);
        }

        let spec = &JobSpec { output: self.model.clone(), ..lines[0].spec.clone() };
        let pooled = Arc::new(PooledLines {
            lines,
            resumes: work.owner()?.is_some_and(|it| it.identity == identity && it.is_current()),
            work,
            skips_bad_lines: self.skips_bad_lines,
            read: Default::default(),
            sampled: Default::default(),
        });
        LocalRun { spec, resources: self.resources, stop, observer }.learn(&pooled)?;
        self.write(&pooled, identity)
    }

    fn write(&self, pooled: &PooledLines, identity: String) -> Result<ModelFile> {
        let lines: Vec<_> = lock(&pooled.read).iter().map(|&at| &pooled.lines[at]).collect();
        let config = &lines[0].spec.config;
        let metadata = lines[0].source.metadata();
        let description = ModelDescription {
            program_version: env!("CARGO_PKG_VERSION").into(),
            revision: REVISION,
            identity,
            learned_from: lines.iter().map(|line| line.spec.input.to_string()).collect(),
            method: config.method,
            denoise: config.denoise,
            bands: metadata.shape.bands,
            wavelengths: metadata.nanometres(),
            config: serde_json::to_value(config).map_err(Error::failed)?,
            parts: Vec::new(),
        };
        let (mut parts, _) = pooled.work.parts(&config.solver().rounds_to_save())?;
        parts.0.retain(|(part, _)| part.is_saved());
        ModelFile::write(self.model, &description, &parts.0)?;
        pooled.work.remove()?;
        ModelFile::read(self.model)
    }

    /// Refuses a place that is no model's, whether or not the line that lies there is read.
    fn check_place(&self) -> Result<()> {
        let model = self.model;
        let reads = self.checks.iter().flat_map(|check| check.reads.clone()).collect();
        let writes = ["", ".work", ".lock"].map(|suffix| model.suffixed(suffix)).into();
        Files { reads, writes }.check()?;
        let refuse = |why: &str| Err(Error::refused(format!("the model {model} {why}")));
        if let Location::Local(path) = model {
            if path.is_dir() || path.as_os_str().as_encoded_bytes().ends_with(b"/") {
                return refuse("is a folder; expected the name of a file, such as sensor.model");
            }
            if !path.parent().is_some_and(Path::is_dir) {
                return refuse("lies in a folder that does not exist");
            }
            let mut start = Vec::new();
            let length = MODEL_START.len() as u64;
            let read = File::open(path).and_then(|file| file.take(length).read_to_end(&mut start));
            if read.is_ok() && !MODEL_START.starts_with(&start) {
                return refuse("would replace a file that is no model; choose another name");
            }
        }
        Ok(())
    }

    /// The lines to read, which must have the same bands.
    fn open(&self) -> Result<Vec<PooledLine>> {
        let opens = |check: &LineCheck| !self.skips_bad_lines || check.opened == Some(Ok(()));
        let specs = self.lines.iter().zip(self.checks).filter(|(_, check)| opens(check));
        let specs: Vec<_> = specs.map(|(spec, _)| spec).collect();
        let mut lines = Vec::<PooledLine>::new();
        for spec in evenly_spread(specs.len(), MOST_LINES).map(|at| specs[at]) {
            let Some(line) = unless_skipped(self.skips_bad_lines, spec, PooledLine::open(spec))?
            else {
                continue;
            };
            let first = lines.first().unwrap_or(&line);
            let bands = first.source.metadata();
            if let Some(difference) = band_difference(
                (bands.shape.bands, bands.nanometres().as_deref()),
                line.source.metadata(),
            ) {
                let first = &first.spec.input;
                return Err(Error::refused(format!(
                    "{} and {first} have {difference}",
                    spec.input
                )));
            }
            lines.push(line);
        }
        if lines.is_empty() { Err(no_line()) } else { Ok(lines) }
    }

    /// Whether a shared model was learned from some of these lines, as they still are. So the same
    /// command carries on once a line that was left out has been mended.
    fn is_from_these_lines(&self, model: &ModelDescription) -> bool {
        let open = |name: &String| {
            PooledLine::open(self.lines.iter().find(|spec| spec.input.to_string() == *name)?).ok()
        };
        let lines: Option<Vec<_>> = model.learned_from.iter().map(open).collect();
        lines.is_some_and(|lines| identity_of(&lines) == model.identity)
    }

    /// Gives this call's own finished model. Refuses another's, and its work, unless they may be replaced.
    fn finished(&self, work: &WorkStore, identity: &str) -> Result<Option<ModelFile>> {
        let exists = Store::open(&self.model.parent())?.size_of(&self.model.name())?.is_some();
        let is_own_work = work.owner()?.is_none_or(|owner| owner.identity == identity);
        let serves = |model: &ModelDescription| {
            model.identity == identity
                || (self.skips_bad_lines && !self.overwrite && self.is_from_these_lines(model))
        };
        if let Some(file) = ModelFile::read(self.model).ok().filter(|it| serves(&it.description)) {
            return if is_own_work { work.remove().map(|()| Some(file)) } else { Ok(Some(file)) };
        }
        if !self.overwrite && (exists || !is_own_work) {
            return Err(Error::refused(format!(
                "{} exists, or has unfinished work, and comes from other lines or options; add --overwrite to replace it",
                self.model
            )));
        }
        Ok(None)
    }
}

/// The places of up to `most` among so many items, with the first and the last.
fn evenly_spread(count: usize, most: usize) -> impl Iterator<Item = usize> {
    let chosen = count.min(most);
    (0..chosen).map(move |at| at * (count - 1) / (chosen - 1).max(1))
}
