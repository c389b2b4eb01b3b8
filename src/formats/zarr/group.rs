//! Writes a Zarr group strip by strip. It is unfinished for as long as it has no root metadata.

use std::collections::HashSet;
use std::sync::{Mutex, MutexGuard};

use serde_json::{Value, json};

use super::conventions::{Describer, band_layer};
use super::keys;
use super::node::{Document, Node, Version, ZSTD_LEVEL, group_documents, root_documents};
use super::quality::{Quality, StripQuality};
use crate::cube::{Block, Error, Interleave, Result, Shape, Table, lock};
use crate::formats::array::{BoxInBuffer, copy_box};
use crate::formats::checksum::{self, Checksum, FileRole};
use crate::formats::names::{OURS, is_taken};
use crate::formats::store::{key_in, remove_file};
use crate::formats::{Closing, Layout, Location, Store};

/// The version of the group's layout.
const LAYOUT_VERSION: u32 = 1;
/// Holds the token of the job that writes the group.
const OWNER: &str = "swathmend/owner";
/// The owner of a group that is being removed.
const NOBODY: &str = "";
pub const RECORD: &str = "swathmend/record.json";
/// What makes a folder open as Zarr. The first two mark it as finished.
const ROOT_KEYS: [&str; 3] = ["zarr.json", ".zgroup", ".zmetadata"];
/// How many of a strip's chunks are compressed and sent at once.
const CHUNKS_AT_ONCE: usize = 4;

/// A place for a group.
#[derive(Clone)]
pub struct Group {
    store: Store,
    location: Location,
}

impl Group {
    pub fn new(location: Location) -> Result<Self> {
        Ok(Self { store: Store::open(&location)?, location })
    }

    pub fn store(&self) -> &Store {
        &self.store
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    pub fn is_finished(&self) -> Result<bool> {
        Ok(self.store.size_of(ROOT_KEYS[0])?.is_some()
            || self.store.size_of(ROOT_KEYS[1])?.is_some())
    }

    pub fn is_owned_by(&self, token: &str) -> Result<bool> {
        Ok(self.store.get(OWNER)?.is_some_and(|owner| owner == token.as_bytes()))
    }

    /// Whether it holds anything that a writer of `token` did not put there.
    pub fn is_foreign(&self, token: &str) -> Result<bool> {
        // Listed first, so that a claim made in between is not taken for a stranger's files.
        Ok(!self.store.list("")?.is_empty() && !self.is_owned_by(token)?)
    }

    pub fn record(&self) -> Result<Option<Vec<u8>>> {
        if self.is_finished()? { self.store.get(RECORD) } else { Ok(None) }
    }

    /// A file in it that is no part of a Zarr store, or is part of another store.
    pub fn foreign_file(&self) -> Result<Option<Location>> {
        let keys = self.store.list("")?;
        let is_ours = keys.iter().any(|key| key == OWNER);
        let has_root = keys.iter().any(|key| keys::is_metadata(key) && !key.contains('/'));
        let belongs = |key: &str| match keys::array_of_chunk(key) {
            _ if [OWNER, RECORD].contains(&key) || keys::is_cache(key) => true,
            _ if key.contains(".zarr/") => false,
            // An unfinished group has no metadata, and a late writer may outlive the owner's mark.
            Some(array) if is_taken(array) && !array.is_empty() => true,
            Some(array) if is_ours && key.rsplit_once('/').is_some_and(|it| it.0 == array) => {
                !array.contains('/')
            }
            Some(array) => (keys::ARRAY_METADATA.iter())
                .any(|name| keys.binary_search(&key_in(array, name)).is_ok()),
            None => keys::is_metadata(key) && (is_ours || has_root),
        };
        // A store that is being removed has been found to hold nothing else.
        let is_going = self.is_owned_by(NOBODY)?;
        let is_left = |key: &str| keys::array_of_chunk(key).is_some() || keys::is_metadata(key);
        let foreign = keys.iter().find(|key| !(belongs(key) || is_going && is_left(key)));
        Ok(foreign.map(|key| self.location.join(key)))
    }

    /// At no moment of this does the group look finished, or fit to be resumed, with parts gone.
    /// The owner's mark goes last, so that what a kill leaves is still known to be a store.
    pub fn remove(&self) -> Result<()> {
        let link = match &self.location {
            Location::Local(path) => Some(path.components().as_path()).filter(|it| it.is_symlink()),
            Location::S3 { .. } => None,
        };
        if let Some(link) = link
            && (!link.is_dir() || self.is_finished()?)
        {
            return remove_file(link);
        }
        let children = self.store.children("")?;
        if !(children.objects.is_empty() && children.folders.is_empty()) {
            // Being empty, the mark fits on a full disk. Where even that fails, it just goes.
            self.store.put(OWNER, NOBODY.as_bytes()).or_else(|_| self.store.delete(OWNER))?;
        }
        let objects = children.objects.iter().map(String::as_str);
        ROOT_KEYS.into_iter().rev().chain(objects).try_for_each(|key| self.store.delete(key))?;
        let mut arrays = children.folders.iter().filter(|name| *name != OURS);
        arrays.try_for_each(|name| self.store.delete_all(name))?;
        // A link to a folder on another disk stays, and the next output is written through it.
        self.store.delete_all(if link.is_some() { OURS } else { "" })
    }
}

pub struct GroupWriter {
    group: Group,
    layout: Layout,
    version: Version,
    with_cube: bool,
    unsynced: Mutex<Vec<String>>,
    checksums: Mutex<Vec<Checksum>>,
}

impl GroupWriter {
    /// Touches nothing.
    pub fn new(group: Group, layout: Layout, version: Version, with_cube: bool) -> Self {
        Self {
            group,
            layout,
            version,
            with_cube,
            unsynced: Mutex::default(),
            checksums: Mutex::default(),
        }
    }

    /// Makes the folders and marks the group as this job's, unless that has been done.
    pub fn claim(&self) -> Result<()> {
        let store = &self.group.store;
        let token = &self.layout.token;
        let names = self.strip_arrays(false).into_iter().map(|node| node.name);
        names.chain([OURS.into()]).try_for_each(|name| store.make_folder(&name))?;
        store.put_new(OWNER, token.as_bytes())?;
        store.sync(&[OWNER.into()])?;
        self.is_open().map(drop)
    }

    /// Whether this job has finished the group.
    pub fn is_finished(&self) -> bool {
        self.is_open() == Ok(false)
    }

    pub fn write_cube(&self, first_line: usize, block: &Block) -> Result<()> {
        self.write_array(&self.describer().cube(false), first_line, block)
    }

    /// Writes a strip of a quality layer from its values.
    pub fn write_layer(&self, name: &str, first_line: usize, block: &Block) -> Result<()> {
        let shape = Shape { lines: self.layout.metadata.shape.lines, ..block.shape() };
        let fits = |node: &Node| {
            (&*node.name, node.data_type, shape_of(&node.dims)) == (name, block.data_type(), shape)
        };
        let node = (self.strip_arrays(false).into_iter().find(fits))
            .ok_or_else(|| Error::refused(format!("the layer `{name}` does not fit the cube")))?;
        self.write_array(&node, first_line, block)
    }

    fn write_array(&self, node: &Node, first_line: usize, block: &Block) -> Result<()> {
        if !self.is_open()? {
            return Ok(());
        }
        let strip = first_line / self.layout.strip_lines;
        let chunk = chunk_shape(node);
        let whole = block.shape();
        let groups = whole.bands.div_ceil(chunk.bands);
        let columns = whole.samples.div_ceil(chunk.samples);
        let write_share = |share: usize| {
            (share..groups * columns).step_by(CHUNKS_AT_ONCE).try_for_each(|number| {
                let (group, column) = (number / columns, number % columns);
                let bytes =
                    cut_chunk(block, [0, group * chunk.bands, column * chunk.samples], chunk);
                let index = &[group, strip, column][3 - node.dims.len()..];
                self.put_chunk(node, index, &compress(&bytes)?)
            })
        };
        std::thread::scope(|scope| {
            let shares: Vec<_> =
                (0..CHUNKS_AT_ONCE).map(|share| scope.spawn(move || write_share(share))).collect();
            shares.into_iter().try_for_each(|share| {
                share.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
    }

    pub fn write_quality(&self, first_line: usize, quality: &Quality) -> Result<()> {
        if !self.is_open()? {
            return Ok(());
        }
        let [flags, uncertainty, filled] = self.describer().layers(false);
        let number = first_line / self.layout.strip_lines;
        let strip = StripQuality::new(quality);
        let encoders = [StripQuality::flags, StripQuality::uncertainty];
        for (node, encode) in [flags, uncertainty].into_iter().zip(encoders) {
            let chunk = chunk_shape(&node);
            for (group, band) in (0..node.dims[0]).step_by(chunk.bands).enumerate() {
                self.put_chunk(&node, &[group, number, 0], &encode(&strip, band, chunk))?;
            }
        }
        if self.layout.is_denoised {
            let node = self.describer().denoised_sigma();
            let chunk = chunk_shape(&node);
            for (group, band) in (0..node.dims[0]).step_by(chunk.bands).enumerate() {
                let values = strip.denoised_sigma(band, chunk);
                self.put_chunk(
                    &node,
                    &[group, number, 0],
                    &compress(bytemuck::cast_slice(&values))?,
                )?;
            }
        }
        let counts = strip.filled(chunk_shape(&filled));
        self.put_chunk(&filled, &[number, 0], &compress(bytemuck::cast_slice(&counts))?)
    }

    /// Those of the objects written since the last call, sorted.
    pub fn take_checksums(&self) -> Vec<Checksum> {
        let mut all = std::mem::take(&mut *lock(&self.checksums));
        all.sort();
        all
    }

    pub fn sync(&self) -> Result<()> {
        // Held throughout, so that a second caller does not return while the first still syncs.
        let mut unsynced = self.unsynced();
        self.group.store.sync(&unsynced)?;
        unsynced.clear();
        Ok(())
    }

    /// Writes all that is not a strip, and last the root metadata.
    pub fn finish(&self, closing: Option<&Closing>) -> Result<()> {
        if !self.is_open()? {
            return Ok(());
        }
        let store = &self.group.store;
        self.strip_arrays(false).iter().try_for_each(|node| self.check_chunks(node))?;
        for (node, values) in self.small_arrays(closing) {
            store.make_folder(&node.name)?;
            self.put_chunk(&node, &vec![0; node.dims.len()], &compress(&values)?)?;
        }
        self.tables().try_for_each(|table| self.copy_table(table))?;
        let nodes = self.arrays(closing);
        let mut members: Vec<_> =
            nodes.iter().flat_map(|node| node.documents(self.version)).collect();
        members.extend(group_documents(
            self.version,
            OURS,
            json!({"layout_version": LAYOUT_VERSION}),
        ));
        members.iter().try_for_each(|document| self.put_document(document))?;

        let roots = root_documents(self.version, self.attributes(closing), &members).into_iter();
        let roots: Vec<_> = roots.map(|(key, document)| (key, format!("{document:#}\n"))).collect();
        if let Some(closing) = closing.filter(|closing| !closing.record.is_null()) {
            let of_roots = roots
                .iter()
                .map(|(key, text)| Checksum::of(FileRole::Key(key.clone()), text.as_bytes()));
            let own = self.take_checksums().into_iter().chain(of_roots);
            let record = checksum::added_to(&closing.record, own);
            self.put(RECORD.into(), checksum::sealed(record).as_bytes())?;
        }
        self.sync()?;
        store.sweep()?;
        roots.iter().try_for_each(|(key, text)| store.put_synced(key, text.as_bytes()))
    }

    /// Every array of the finished group.
    pub fn arrays(&self, closing: Option<&Closing>) -> Vec<Node> {
        let small = self.small_arrays(closing).into_iter().map(|(node, _)| node);
        let tables = self.tables().map(|table| self.describer().table(table));
        self.strip_arrays(denoised(closing).is_some())
            .into_iter()
            .chain(small)
            .chain(tables)
            .collect()
    }

    /// Those of the root.
    pub fn attributes(&self, closing: Option<&Closing>) -> Value {
        let source = concat!("Swathmend ", env!("CARGO_PKG_VERSION"));
        let mut attributes = json!({"Conventions": "CF-1.9", "source": source});
        if denoised(closing).is_some() {
            attributes["denoised"] = true.into();
        }
        attributes
    }

    /// The values of a chunk that has been written.
    pub fn read_chunk(&self, node: &Node, index: &[usize]) -> Result<Vec<u8>> {
        let key = node.chunk_key(self.version, index);
        let length = node.chunk.iter().product::<usize>() * node.data_type.size();
        (self.group.store.get(&key)?)
            .and_then(|stored| zstd::bulk::decompress(&stored, length).ok())
            .filter(|values| values.len() == length)
            .ok_or_else(|| {
                Error::failed(format!("{} is missing or damaged", self.group.location.join(&key)))
            })
    }

    /// The arrays of one chunk, each with its values.
    fn small_arrays(&self, closing: Option<&Closing>) -> Vec<(Node, Vec<u8>)> {
        let describer = self.describer();
        (describer.coordinates().into_iter())
            .chain(denoised(closing).map(|figures| describer.denoised_uncertainty(figures)))
            .chain(closing.iter().flat_map(|closing| &closing.stripes).map(band_layer))
            .collect()
    }

    fn tables(&self) -> impl Iterator<Item = &Table> {
        self.layout.metadata.tables.iter()
    }

    fn describer(&self) -> Describer<'_> {
        let Layout { metadata, strip_lines, .. } = &self.layout;
        Describer {
            metadata,
            strip_lines: *strip_lines,
            version: self.version,
            with_cube: self.with_cube,
        }
    }

    /// The arrays that are written strip by strip.
    fn strip_arrays(&self, denoised: bool) -> Vec<Node> {
        let describer = self.describer();
        let with_quality = self.layout.with_quality;
        let layers = describer.layers(denoised).into_iter().filter(|_| with_quality);
        let layers = layers.chain(self.layout.is_denoised.then(|| describer.denoised_sigma()));
        self.with_cube.then(|| describer.cube(with_quality)).into_iter().chain(layers).collect()
    }

    fn copy_table(&self, table: &Table) -> Result<()> {
        let node = self.describer().table(table);
        let whole = table.reader.metadata().shape;
        let chunk = chunk_shape(&node);
        self.group.store.make_folder(&node.name)?;
        for (strip, first) in (0..whole.lines).step_by(chunk.lines).enumerate() {
            let window = whole.frames(first..whole.lines.min(first + chunk.lines));
            let block = table.reader.read(&window)?;
            for band in 0..whole.bands {
                let index = &[band, strip, 0][3 - node.dims.len()..];
                self.put_chunk(&node, index, &compress(&cut_chunk(&block, [0, band, 0], chunk))?)?;
            }
        }
        Ok(())
    }

    /// Whether the group is still unfinished. It is an error if it is no longer this job's.
    fn is_open(&self) -> Result<bool> {
        if self.group.is_owned_by(&self.layout.token)? {
            return Ok(!self.group.is_finished()?);
        }
        Err(Error::failed(format!("{} was removed, or taken by another job", self.group.location)))
    }

    /// A reader would take a missing chunk for zeros, which in `flags` means measured.
    fn check_chunks(&self, node: &Node) -> Result<()> {
        let stored: HashSet<_> = self.group.store.list(&node.name)?.into_iter().collect();
        match node
            .chunks()
            .map(|index| node.chunk_key(self.version, &index))
            .find(|key| !stored.contains(key))
        {
            Some(key) => Err(Error::failed(format!(
                "{} is missing; remove {} to start again",
                self.group.location.join(&key),
                self.group.location
            ))),
            None => Ok(()),
        }
    }

    fn put_chunk(&self, node: &Node, index: &[usize], bytes: &[u8]) -> Result<()> {
        self.put(node.chunk_key(self.version, index), bytes)
    }

    fn put_document(&self, (key, document): &Document) -> Result<()> {
        self.put(key.clone(), format!("{document:#}\n").as_bytes())
    }

    fn put(&self, key: String, bytes: &[u8]) -> Result<()> {
        self.group.store.put_within(&key, bytes)?;
        let checksum = Checksum::of(FileRole::Key(key.clone()), bytes);
        lock(&self.checksums).push(checksum);
        self.unsynced().push(key);
        Ok(())
    }

    fn unsynced(&self) -> MutexGuard<'_, Vec<String>> {
        lock(&self.unsynced)
    }
}

fn denoised(closing: Option<&Closing>) -> Option<&[f32]> {
    closing?.denoised_uncertainty.as_deref()
}

/// The chunk of an array on `(band, y, x)` or on `(y, x)`.
fn chunk_shape(node: &Node) -> Shape {
    shape_of(&node.chunk)
}

fn shape_of(lengths: &[usize]) -> Shape {
    let from_end = |place: usize| lengths.iter().rev().nth(place).copied().unwrap_or(1);
    Shape { bands: from_end(2), lines: from_end(1), samples: from_end(0) }
}

/// The chunk whose corner is at `[line, band, sample]` of a block, with zeros beyond the block.
fn cut_chunk(block: &Block, corner: [usize; 3], chunk: Shape) -> Vec<u8> {
    let whole = block.shape();
    let size = block.data_type().size();
    let part = Shape {
        lines: chunk.lines.min(whole.lines - corner[0]),
        bands: chunk.bands.min(whole.bands - corner[1]),
        samples: chunk.samples.min(whole.samples - corner[2]),
    };
    let mut bytes = vec![0; chunk.count() * size];
    let from = (block.bytes(), BoxInBuffer::of(block.interleave(), whole).at(corner));
    copy_box(part, size, from, (&mut bytes, BoxInBuffer::of(Interleave::Bsq, chunk)));
    bytes
}

fn compress(bytes: &[u8]) -> Result<Vec<u8>> {
    zstd::bulk::compress(bytes, ZSTD_LEVEL)
        .map_err(|cause| Error::failed(format!("cannot compress a chunk: {cause}")))
}
