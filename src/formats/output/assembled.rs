//! Outputs whose chunks have no fixed place: NetCDF, and GeoTIFF with tiles or compression.
//!
//! The strips go into a draft, which is an ordinary output in the folder `*.unfinished-layers`.
//! Finishing copies that into one file, which appears whole as `*.unfinished-data`. Then any
//! layers move to their place, the folder goes, and last the file gets its name. So here too, which
//! names exist tells how far a killed writer got.

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use super::flat::{Flat, OutputPaths, rename};
use super::writer::Drafted;
use super::{Encoding, Format, Output, Writer};
use crate::cube::{Error, Result};
use crate::formats::appender::Appender;
use crate::formats::checksum::{self, FileRole};
use crate::formats::names::LAYERS_SUFFIX;
use crate::formats::store::{parent, remove_file, sync_path};
use crate::formats::zarr::{GroupWriter, RECORD};
use crate::formats::{Closing, Layout, Location, netcdf, tiff};

/// In the draft's folder, the run record that goes with the assembled file.
const NEW_RECORD: &str = "record.json";

#[derive(Clone)]
pub struct Assembly {
    flat: Flat,
    format: Format,
    encoding: Encoding,
    layout: Layout,
    /// `data` is the assembled file, and `layers` the draft's folder.
    unfinished: OutputPaths,
}

enum Stage {
    Absent,
    Drafting(Writer),
    Assembled,
    Finished,
}

pub struct AssemblyWriter {
    assembly: Assembly,
    /// Absent where the file had been assembled before this writer came.
    draft: Option<Writer>,
}

impl Assembly {
    pub fn new(flat: &Flat, format: Format, encoding: Encoding, layout: &Layout) -> Self {
        let unfinished = flat.unfinished(&layout.token);
        Self { flat: flat.clone(), format, encoding, layout: layout.clone(), unfinished }
    }

    pub fn begin(&self) -> Result<()> {
        if !matches!(self.stage()?, Stage::Absent) {
            return Ok(());
        }
        let old_layers = self.flat.finished.group()?;
        let has_old_layers = old_layers.is_owned_by(&self.layout.token)?;
        self.ensure_free()?;
        if has_old_layers {
            old_layers.remove()?;
        }
        remove_file(&self.unfinished.data)?;
        self.unfinished.group()?.store().make_folder("")?;
        self.draft()?.begin(self.layout.clone()).map(drop)
    }

    pub fn resume(self) -> Result<Option<AssemblyWriter>> {
        let draft = match self.stage()? {
            Stage::Absent => return Ok(None),
            Stage::Drafting(writer) => Some(writer),
            Stage::Assembled | Stage::Finished => None,
        };
        Ok(Some(AssemblyWriter { assembly: self, draft }))
    }

    /// Looks at the stages in their order, so that no step forward hides all of them.
    fn stage(&self) -> Result<Stage> {
        let draft = match self.draft() {
            Ok(draft) => draft.resume(self.layout.clone())?,
            Err(_) => None,
        };
        let has_layers = match self.layers_in_draft() {
            Some(waiting) if !waiting.exists() => {
                self.flat.finished.group()?.is_owned_by(&self.layout.token)?
            }
            _ => true,
        };
        Ok(match draft {
            _ if has_layers && self.unfinished.data.exists() => Stage::Assembled,
            _ if self.flat.is_finished() && self.is_ours()? => Stage::Finished,
            Some(writer) => Stage::Drafting(writer),
            None => Stage::Absent,
        })
    }

    /// Whether the finished file is this job's.
    fn is_ours(&self) -> Result<bool> {
        match self.format {
            Format::NetCdf => netcdf::is_owned_by(&self.flat.finished.data, &self.layout.token),
            _ => self.flat.finished.group()?.is_owned_by(&self.layout.token),
        }
    }

    fn ensure_free(&self) -> Result<()> {
        if self.flat.is_occupied(&self.layout.token)? {
            return Err(self.flat.taken());
        }
        Ok(())
    }

    fn draft_path(&self) -> PathBuf {
        let name = if self.format == Format::NetCdf { "draft.zarr" } else { "draft.tif" };
        self.unfinished.layers.join(name)
    }

    /// Refused while its folder is not there.
    fn draft(&self) -> Result<Output> {
        let version = if self.format == Format::NetCdf { 3 } else { self.encoding.zarr_format };
        Output::new(&Location::Local(self.draft_path()), version)
    }

    /// The layers that go beside the file, if any do.
    fn layers_in_draft(&self) -> Option<PathBuf> {
        let mut name = self.draft_path().into_os_string();
        name.push(LAYERS_SUFFIX);
        (self.format == Format::Tiff && self.layout.has_layers()).then(|| name.into())
    }

    /// Copies the finished draft into one file.
    fn assemble(
        &self,
        closing: Option<&Closing>,
        check_cancelled: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let draft = self.draft()?;
        let folder = self.unfinished.group()?;
        let name = &self.flat.finished.data;
        let record = draft.record()?;
        // New checksums would vouch for whatever the disk has done to the draft.
        if record.as_ref().is_some_and(|record| record[checksum::RECORD_KEY].is_array())
            && let Some(fault) = draft.verify()?.faults.first()
        {
            if matches!(self.stage()?, Stage::Drafting(_)) {
                folder.remove()?;
            }
            return Err(Error::failed(format!("{fault}; the same command writes it again")));
        }
        let cannot_write = |cause| Error::io("write", name, cause);
        // The sweep takes files of this prefix, and so those of killed attempts.
        folder.store().sweep()?;
        let attempt = (tempfile::Builder::new().prefix(".unfinished-"))
            .permissions(Permissions::from_mode(0o666))
            .tempfile_in(&self.unfinished.layers)
            .map_err(cannot_write)?;
        let mut file = Appender::new(attempt.as_file(), name, check_cancelled);
        if self.format == Format::NetCdf {
            let group = GroupWriter::new(draft.group, self.layout.clone(), draft.version, true);
            let record = record.map(|record| checksum::without(&record, |_| true));
            let contents =
                netcdf::Contents { layout: &self.layout, group: &group, closing, record };
            contents.write(&mut file, self.encoding.compress)?;
        } else {
            let Encoding { tiled, compress, .. } = self.encoding;
            let samples = tiff::open(&self.draft_path(), None)?.reader;
            let sums = tiff::write(&self.layout.metadata, &*samples, tiled, compress, &mut file)?;
            if let Some(record) = record {
                let record = checksum::without(&record, |file| *file == FileRole::Data);
                let text = checksum::sealed(checksum::added_to(&record, sums));
                folder.store().put_within(NEW_RECORD, text.as_bytes())?;
                folder.store().sync(&[NEW_RECORD.into()])?;
            }
        }
        attempt.as_file().sync_all().map_err(cannot_write)?;
        attempt.persist(&self.unfinished.data).map_err(|failure| cannot_write(failure.error))?;
        sync_path(parent(name))
    }

    fn publish(&self) -> Result<()> {
        if let Some(layers) = self.layers_in_draft() {
            let record = self.unfinished.layers.join(NEW_RECORD);
            if record.exists() {
                rename(&record, &layers.join(RECORD))?;
            }
            rename(&layers, &self.flat.finished.layers)?;
        }
        self.unfinished.group()?.remove()?;
        rename(&self.unfinished.data, &self.flat.finished.data)
    }
}

impl AssemblyWriter {
    fn gone(&self) -> Error {
        let name = self.assembly.flat.finished.data.display();
        Error::failed(format!("the unfinished files of {name} were removed"))
    }
}

impl Drafted for AssemblyWriter {
    fn draft(&self) -> Option<&Writer> {
        self.draft.as_ref()
    }

    fn to_draft(&self, call: &dyn Fn(&Writer) -> Result<()>) -> Result<()> {
        let outcome = self.draft.as_ref().map_or_else(|| Err(self.gone()), call);
        outcome.or_else(|error| match self.assembly.stage() {
            Ok(Stage::Assembled | Stage::Finished) => Ok(()),
            _ => Err(error),
        })
    }

    fn is_finished(&self) -> bool {
        matches!(self.assembly.stage(), Ok(Stage::Finished))
    }

    fn finish(
        &self,
        closing: Option<&Closing>,
        check_cancelled: &dyn Fn() -> Result<()>,
    ) -> Result<()> {
        let assembly = &self.assembly;
        match (assembly.stage()?, &self.draft) {
            (Stage::Finished, _) => return Ok(()),
            (Stage::Assembled, _) => {}
            (Stage::Drafting(_), Some(draft)) => {
                assembly.ensure_free()?;
                draft.finish_with(closing, check_cancelled)?;
                assembly.assemble(closing, check_cancelled)?;
            }
            _ => return Err(self.gone()),
        }
        assembly.ensure_free()?;
        assembly.publish()
    }
}
