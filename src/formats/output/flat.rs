//! Outputs that are one file of samples at fixed offsets: ENVI, NPY and GeoTIFF.
//!
//! Each part is made under a name with the job's token, and finishing only renames: the layers,
//! the samples, the header. So which names exist tells how far a killed writer got, and a late
//! writer, which makes nothing new, can do no harm.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use rustix::fs::{FallocateFlags, fallocate};

use super::{Format, uncached};
use crate::cube::{Block, Error, Interleave, Metadata, Result, lock};
use crate::formats::array::{BoxInBuffer, reorder};
use crate::formats::checksum::{self, Checksum, FileRole};
use crate::formats::names::LAYERS_SUFFIX;
use crate::formats::store::{parent, remove_file, sync_path};
use crate::formats::zarr::{Group, GroupWriter, Version};
use crate::formats::{Closing, Layout, Location, envi, npy, tiff};

const UNFINISHED: [&str; 3] = [".unfinished-header", ".unfinished-data", ".unfinished-layers"];

/// Where the parts of an output lie, finished or not.
#[derive(Clone)]
pub struct OutputPaths {
    /// Only ENVI has one.
    pub header: Option<PathBuf>,
    pub data: PathBuf,
    pub layers: PathBuf,
}

impl OutputPaths {
    pub fn group(&self) -> Result<Group> {
        Group::new(Location::Local(self.layers.clone()))
    }

    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.header.iter().chain([&self.data, &self.layers])
    }

    /// The part that appears last, and so stands for the whole.
    fn last(&self) -> &Path {
        self.header.as_ref().unwrap_or(&self.data)
    }

    pub fn remove(&self) -> Result<()> {
        self.header.iter().chain([&self.data]).try_for_each(|file| remove_file(file))?;
        if self.layers.is_symlink() { remove_file(&self.layers) } else { self.group()?.remove() }
    }
}

#[derive(Clone)]
pub struct Flat {
    format: Format,
    version: Version,
    pub finished: OutputPaths,
}

/// How far the writers of one token have come.
#[derive(PartialEq)]
enum Stage {
    /// Not begun, or something is gone.
    Absent,
    Writing,
    /// All is written, and some of it has been renamed.
    Renaming,
    Finished,
}

impl Flat {
    pub fn new(path: &Path, format: Format, version: Version) -> Self {
        Self { format, version, finished: Self::parts(path, format) }
    }

    pub fn parts(path: &Path, format: Format) -> OutputPaths {
        let stem = path.with_extension("");
        let (header, data) = match format {
            Format::Envi if stem.extension().is_some_and(|suffix| suffix == "img") => {
                (Some(path.into()), stem)
            }
            Format::Envi => (Some(path.into()), path.with_extension("img")),
            _ => (None, path.into()),
        };
        OutputPaths { header, data, layers: suffixed(path, LAYERS_SUFFIX) }
    }

    pub fn is_finished(&self) -> bool {
        self.finished.last().exists()
    }

    pub fn is_occupied(&self, token: &str) -> Result<bool> {
        let unfinished = self.unfinished(token);
        let is_ours =
            || !unfinished.data.exists() && unfinished.header.is_some_and(|header| header.exists());
        Ok((self.finished.data.exists() && !is_ours())
            || self.finished.group()?.is_foreign(token)?
            || self.is_finished())
    }

    pub fn unfinished(&self, token: &str) -> OutputPaths {
        let [header, data, layers] =
            UNFINISHED.map(|kind| suffixed(self.finished.last(), &format!(".{token}{kind}")));
        OutputPaths { header: self.finished.header.as_ref().map(|_| header), data, layers }
    }

    /// The unfinished files of every job.
    pub fn all_unfinished(&self) -> Result<Vec<OutputPaths>> {
        let mut tokens = BTreeSet::new();
        let folder = parent(self.finished.last());
        let name = self.finished.last().file_name().unwrap_or_default();
        for entry in folder.read_dir().map_err(|cause| Error::io("list", folder, cause))?.flatten()
        {
            let found = entry.file_name();
            let rest = found
                .as_bytes()
                .strip_prefix(name.as_bytes())
                .and_then(|rest| str::from_utf8(rest).ok());
            let token = rest.and_then(|rest| {
                UNFINISHED.iter().find_map(|kind| rest.strip_prefix('.')?.strip_suffix(kind))
            });
            if let Some(token) = token.filter(|token| token.chars().all(char::is_alphanumeric)) {
                tokens.insert(token.to_owned());
            }
        }
        Ok(tokens.iter().map(|token| self.unfinished(token)).collect())
    }

    pub fn begin(&self, layout: &Layout) -> Result<()> {
        let unfinished = self.unfinished(&layout.token);
        let plan = self.plan(&layout.metadata);
        if self.stage(layout, &plan)? != Stage::Absent {
            return Ok(());
        }
        // Left from an output of ours that was deleted. Asking before the next check keeps a caller
        // that stalls here from removing layers that have been finished meanwhile.
        let has_old_layers = self.finished.group()?.is_owned_by(&layout.token)?;
        if self.is_occupied(&layout.token)? {
            return Err(self.taken());
        }
        if has_old_layers {
            self.finished.group()?.remove()?;
        }
        let data = write_start(&unfinished.data, &plan.head)?;
        if let Some(header) = &unfinished.header {
            write_start(header, envi::header_text(&layout.metadata)?.as_bytes())?;
        }
        if layout.has_layers() {
            GroupWriter::new(unfinished.group()?, layout.clone(), self.version, false).claim()?;
        }
        // The full length comes last: it is what tells that all parts were made.
        data.set_len(plan.length).map_err(|cause| Error::io("write", &unfinished.data, cause))?;
        sync_path(parent(&unfinished.data))
    }

    pub fn resume(&self, layout: &Layout) -> Result<Option<FlatWriter>> {
        let unfinished = self.unfinished(&layout.token);
        let plan = self.plan(&layout.metadata);
        // Opened before the look at the stage, so that a rename in between does not matter.
        let data = File::options().write(true).open(&unfinished.data);
        let (data, layers) = match self.stage(layout, &plan)? {
            Stage::Absent => return Ok(None),
            Stage::Writing => (
                Some(data.map_err(|cause| Error::io("open", &unfinished.data, cause))?),
                layout.has_layers().then_some(GroupWriter::new(
                    unfinished.group()?,
                    layout.clone(),
                    self.version,
                    false,
                )),
            ),
            Stage::Renaming | Stage::Finished => (None, None),
        };
        Ok(Some(FlatWriter {
            flat: self.clone(),
            layout: layout.clone(),
            plan,
            unfinished,
            data,
            layers,
            checksums: Mutex::default(),
        }))
    }

    /// Looks at each part's unfinished name before its final one, so that no rename hides it.
    fn stage(&self, layout: &Layout, plan: &FileLayout) -> Result<Stage> {
        let unfinished = self.unfinished(&layout.token);
        let token = &layout.token;
        let is_whole = |data: &Path| data.metadata().is_ok_and(|facts| facts.len() == plan.length);
        let layers_wait = layout.has_layers() && unfinished.group()?.is_owned_by(token)?;
        let has_layers =
            !layout.has_layers() || layers_wait || self.finished.group()?.is_owned_by(token)?;
        let data_waits = is_whole(&unfinished.data);
        let header_waits = unfinished.header.as_ref().map(|header| header.exists());
        Ok(match (data_waits, header_waits) {
            _ if !has_layers => Stage::Absent,
            (true, None | Some(true)) if layers_wait || !layout.has_layers() => Stage::Writing,
            (true, None | Some(true)) => Stage::Renaming,
            _ if !is_whole(&self.finished.data)
                || unfinished.data.exists()
                || unfinished.layers.exists() =>
            {
                Stage::Absent
            }
            (_, Some(true)) => Stage::Renaming,
            _ if self.is_finished() => Stage::Finished,
            _ => Stage::Absent,
        })
    }

    pub fn takes_single_frames(&self, metadata: &Metadata) -> bool {
        metadata.interleave != Interleave::Bsq
            && self.plan(metadata).interleave == metadata.interleave
    }

    fn plan(&self, metadata: &Metadata) -> FileLayout {
        let (head, interleave) = match self.format {
            Format::Envi => (metadata.preamble.clone(), metadata.interleave),
            Format::Npy => (npy::head(metadata), Interleave::Bip),
            _ => (tiff::head(metadata), Interleave::Bsq),
        };
        let length = (head.len() + metadata.shape.count() * metadata.data_type.size()) as u64;
        FileLayout { head, interleave, length }
    }

    pub fn taken(&self) -> Error {
        Error::refused(format!(
            "{} belongs to another job; --overwrite replaces it",
            self.finished.last().display()
        ))
    }
}

/// The bytes of a data file: `head`, and then the samples.
struct FileLayout {
    head: Vec<u8>,
    interleave: Interleave,
    length: u64,
}

pub struct FlatWriter {
    flat: Flat,
    layout: Layout,
    plan: FileLayout,
    unfinished: OutputPaths,
    /// Like `layers`, it is absent where all had been written before this writer came.
    data: Option<File>,
    pub layers: Option<GroupWriter>,
    checksums: Mutex<Vec<Checksum>>,
}

impl FlatWriter {
    pub fn write(&self, first_line: usize, block: &Block) -> Result<()> {
        let interleave = self.plan.interleave;
        let mut reordered = Block::default();
        let mut block = block;
        if block.interleave() != interleave {
            reorder(block, interleave, &mut reordered);
            block = &reordered;
        }
        let pieces = self.note(first_line, block).pieces as usize;
        let pieces = block.bytes().chunks(block.bytes().len() / pieces).enumerate();
        self.write_pieces(pieces.map(|(band, bytes)| ([first_line, band, 0], bytes)))
    }

    pub fn write_frames(
        &self,
        first_line: usize,
        block: &Block,
        runs: &[Range<usize>],
    ) -> Result<()> {
        assert_eq!(block.interleave(), self.plan.interleave, "frames are written as they lie");
        self.note(first_line, block);
        let piece =
            |run: &Range<usize>| ([first_line + run.start, 0, 0], block.frame_bytes(run.clone()));
        self.write_pieces(runs.iter().map(piece))
    }

    /// Those of the strips written since the last call.
    pub fn take_checksums(&self) -> Vec<Checksum> {
        let own = std::mem::take(&mut *lock(&self.checksums));
        own.into_iter().chain(self.layers.iter().flat_map(GroupWriter::take_checksums)).collect()
    }

    /// Keeps the checksum of a strip that is in the file's interleave.
    fn note(&self, first_line: usize, block: &Block) -> Checksum {
        let is_by_band = self.plan.interleave == Interleave::Bsq;
        let pieces = if is_by_band { block.shape().bands as u64 } else { 1 };
        let checksum = Checksum {
            offset: self.offset([first_line, 0, 0]),
            length: block.bytes().len() as u64 / pieces,
            pieces,
            stride: if is_by_band { self.offset([0, 1, 0]) - self.offset([0, 0, 0]) } else { 0 },
            ..Checksum::of(FileRole::Data, block.bytes())
        };
        lock(&self.checksums).push(checksum.clone());
        checksum
    }

    /// Where the sample at `[line, band, sample]` lies in the file.
    fn offset(&self, index: [usize; 3]) -> u64 {
        let FileLayout { head, interleave, .. } = &self.plan;
        let metadata = &self.layout.metadata;
        let place = BoxInBuffer::of(*interleave, metadata.shape).at(index);
        (head.len() + place.start * metadata.data_type.size()) as u64
    }

    /// With the checksums of the header, and of what comes before the samples.
    fn completed(&self, closing: &Closing) -> Result<Closing> {
        let mut own = vec![Checksum::of(FileRole::Data, &self.plan.head)];
        if let Some(path) = &self.unfinished.header {
            let text = fs::read(path).map_err(|cause| Error::io("read", path, cause))?;
            own.push(Checksum::of(FileRole::Header, &text));
        }
        Ok(Closing { record: checksum::added_to(&closing.record, own), ..closing.clone() })
    }

    /// Each piece begins at a `[line, band, sample]`.
    fn write_pieces<'a>(
        &self,
        pieces: impl IntoIterator<Item = ([usize; 3], &'a [u8])>,
    ) -> Result<()> {
        let Some(data) = self.open_data() else {
            return self.ensure_written();
        };
        for (index, bytes) in pieces {
            let offset = self.offset(index);
            uncached::write_at(data, bytes, offset).map_err(|cause| self.cannot_write(cause))?;
        }
        Ok(())
    }

    /// It is only a hint: a file system may refuse, and a full disk shows in the writes.
    pub fn reserve(&self) {
        if let Some(data) = self.open_data() {
            let _ = fallocate(data, FallocateFlags::KEEP_SIZE, 0, self.plan.length);
        }
    }

    /// Fails if the file has been removed meanwhile, so that nothing is recorded as being in it.
    pub fn sync(&self) -> Result<()> {
        self.data.iter().try_for_each(File::sync_data).map_err(|cause| self.cannot_write(cause))?;
        self.layers.iter().try_for_each(GroupWriter::sync)?;
        self.open_data().map_or_else(|| self.ensure_written(), |_| Ok(()))
    }

    /// For a writer whose file is no longer unfinished: another must have completed it.
    fn ensure_written(&self) -> Result<()> {
        let is_written = matches!(self.stage()?, Stage::Renaming | Stage::Finished);
        if is_written { Ok(()) } else { Err(self.gone()) }
    }

    pub fn finish(&self, closing: Option<&Closing>) -> Result<()> {
        match self.stage()? {
            Stage::Absent => return Err(self.gone()),
            Stage::Finished => return Ok(()),
            _ if self.flat.is_occupied(&self.layout.token)? => return Err(self.flat.taken()),
            Stage::Renaming => {}
            Stage::Writing if self.open_data().is_none() => return Err(self.gone()),
            Stage::Writing => {
                self.sync()?;
                let closing = closing.map(|closing| self.completed(closing)).transpose()?;
                self.layers.iter().try_for_each(|layers| layers.finish(closing.as_ref()))?;
            }
        }
        let from = &self.unfinished;
        let to = &self.flat.finished;
        let layers = self.layout.has_layers().then_some((&from.layers, &to.layers));
        for (from, to) in layers
            .into_iter()
            .chain([(&from.data, &to.data)])
            .chain(from.header.iter().zip(&to.header))
        {
            rename(from, to)?;
        }
        Ok(())
    }

    pub fn is_finished(&self) -> bool {
        self.stage() == Ok(Stage::Finished)
    }

    /// The data file, unless it has been renamed or replaced. A finished output must not change.
    fn open_data(&self) -> Option<&File> {
        let named = self.unfinished.data.metadata().ok()?;
        self.data
            .as_ref()
            .filter(|data| data.metadata().is_ok_and(|open| open.ino() == named.ino()))
    }

    fn stage(&self) -> Result<Stage> {
        self.flat.stage(&self.layout, &self.plan)
    }

    fn gone(&self) -> Error {
        Error::failed(format!(
            "the unfinished files of {} were removed",
            self.flat.finished.last().display()
        ))
    }

    fn cannot_write(&self, cause: io::Error) -> Error {
        Error::io("write", &self.flat.finished.data, cause)
    }
}

/// It is no failure if another writer has done it.
pub fn rename(from: &Path, to: &Path) -> Result<()> {
    match fs::rename(from, to) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound || !to.exists() => {
            Err(Error::io("make", to, cause))
        }
        _ => sync_path(parent(to)),
    }
}

/// Makes a file begin with `bytes`. It is never emptied, since another writer may be ahead.
fn write_start(path: &Path, bytes: &[u8]) -> Result<File> {
    let file = File::options().write(true).create(true).truncate(false).open(path);
    (file
        .and_then(|file| file.write_all_at(bytes, 0).and_then(|()| file.sync_all()).map(|()| file)))
    .map_err(|cause| Error::io("write", path, cause))
}

fn suffixed(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
