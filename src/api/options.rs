//! Settings for the library's calls.

use std::num::NonZeroUsize;
use std::path::Path;

use crate::cube::{Error, Result};
use crate::job::Layers;
use crate::job::control::Resources;
use crate::threads::cores;

/// How to repair. The keys and their defaults are those of `configs/default.toml`.
///
/// ```
/// let options = swathmend::Options::default().set("denoise", true)?.set("damage.nodata", -9999)?;
/// # Ok::<(), swathmend::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Options {
    pub(super) layers: Layers,
    pub(super) resources: Resources,
    pub(super) overwrite: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            layers: Layers::defaults(),
            resources: Resources::new(cores(), Default::default()),
            overwrite: false,
        }
    }
}

impl Options {
    /// Sets one key, as `--set` does. An unknown key or a wrong value is an error.
    pub fn set(mut self, key: &str, value: impl std::fmt::Display) -> Result<Self> {
        self.layers.assign(&format!("{key}={value}"))?;
        self.layers.config().map(|_| self)
    }

    /// Sets every key of a TOML file, as `--config` does.
    pub fn read(mut self, path: impl AsRef<Path>) -> Result<Self> {
        self.layers.add_file(path.as_ref())?;
        self.layers.config().map(|_| self)
    }

    /// Chooses `auto`, `cpu` or `cuda:N`.
    pub fn device(mut self, name: &str) -> Result<Self> {
        self.resources.device =
            name.parse().map_err(|why| Error::refused(format!("device {name:?}: {why}")))?;
        Ok(self)
    }

    /// How many threads learn the model, and in [`run`](crate::run) solve the tiles; by default one for each core.
    pub fn workers(mut self, workers: NonZeroUsize) -> Self {
        self.resources.workers = workers.get();
        self
    }

    /// Whether [`run`](crate::run) may replace another job's output.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }
}
