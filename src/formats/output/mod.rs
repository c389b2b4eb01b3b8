//! Writes a cube and its quality layers, so that an unfinished output never looks finished.

mod assembled;
mod encoding;
mod flat;
mod losses;
mod replace;
mod uncached;
mod verify;
mod writer;

pub use encoding::Encoding;
pub use replace::{bytes_on_disk, check_free};
pub use writer::Writer;

use super::store::parent;
use super::zarr::{Group, GroupWriter, Version};
use super::{Layout, Location, envi, gdal, limits, netcdf, tiff, zarr};
use crate::cube::{Block, Error, Metadata, Result};
use assembled::Assembly;
use flat::Flat;
use writer::Sink;

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Envi,
    NetCdf,
    Npy,
    Tiff,
    Zarr,
}

impl Format {
    fn of(location: &Location) -> Option<Self> {
        match location.name().to_lowercase().rsplit_once('.')?.1 {
            "hdr" => Some(Self::Envi),
            "tif" | "tiff" => Some(Self::Tiff),
            "zarr" => Some(Self::Zarr),
            "nc" | "nc4" => Some(Self::NetCdf),
            "npy" => Some(Self::Npy),
            _ => None,
        }
    }
}

/// A place for a cube and its quality layers. The suffix picks the format.
pub struct Output {
    location: Location,
    format: Format,
    version: Version,
    encoding: Encoding,
    /// The files of any format but Zarr.
    flat: Option<Flat>,
    /// The Zarr output itself, or the layers beside another.
    group: Group,
}

/// The token of an output that is written in one go, and never resumed.
pub const NO_JOB: &str = "whole";

/// Writes a whole cube without quality layers, replacing what is there.
pub fn save(location: &Location, metadata: &Metadata, block: &Block) -> Result<()> {
    let output = Output::new(location, 3)?;
    let metadata =
        Metadata { shape: block.shape(), data_type: block.data_type(), ..metadata.clone() };
    output.check(&metadata)?;
    output.remove()?;
    let layout = Layout {
        strip_lines: metadata.shape.lines,
        metadata,
        token: NO_JOB.into(),
        with_quality: false,
        is_denoised: false,
    };
    let writer = output.begin(layout)?;
    writer.write(0, block)?;
    writer.finish(None)
}

impl Output {
    /// An output with the default encoding. Any finished one can be read and removed through it.
    pub fn new(location: &Location, zarr_format: u8) -> Result<Self> {
        Self::encoded(location, Encoding { zarr_format, ..Encoding::default() })
    }

    /// Refuses an unknown suffix, an encoding that it lacks or a missing folder. Touches nothing.
    pub fn encoded(location: &Location, encoding: Encoding) -> Result<Self> {
        let refuse =
            |problem: &str| Err(Error::refused(format!("the output {location} {problem}")));
        let Some(format) = Format::of(location) else {
            return refuse("has no known suffix; expected .hdr (ENVI), .tif, .zarr, .nc or .npy");
        };
        encoding.check(format).map_err(|error| error.context(location))?;
        let version = match encoding.zarr_format {
            2 => Version::V2,
            3 => Version::V3,
            other => {
                return Err(Error::refused(format!("--zarr-format is {other}; expected 2 or 3")));
            }
        };
        let flat = match location {
            Location::S3 { .. } if format != Format::Zarr => {
                return refuse("is on S3, where only .zarr can be written");
            }
            Location::Local(path) if !parent(path).is_dir() => {
                return refuse(&format!(
                    "lies in the folder {}, which does not exist",
                    parent(path).display()
                ));
            }
            Location::Local(path) if path.exists() && path.is_dir() != (format == Format::Zarr) => {
                return refuse(if path.is_dir() {
                    "is a folder; expected a file"
                } else {
                    "is a file; expected a folder"
                });
            }
            Location::Local(path) if format != Format::Zarr => {
                Some(Flat::new(path, format, version))
            }
            _ => None,
        };
        let group = flat
            .as_ref()
            .map_or_else(|| Group::new(location.clone()), |flat| flat.finished.group())?;
        Ok(Self { location: location.clone(), format, version, encoding, flat, group })
    }

    /// Refuses a cube that the format cannot hold, and gives warnings of what it cannot keep.
    pub fn check(&self, metadata: &Metadata) -> Result<Vec<String>> {
        let name = &self.location;
        let mut warnings = Vec::new();
        limits::check_shape(metadata.shape, metadata.data_type)
            .map_err(|error| error.context(name))?;
        if let Some(parts) = self.flat.as_ref().map(|flat| &flat.finished)
            && let Some(header) = &parts.header
        {
            envi::header_text(metadata).map_err(|error| error.context(name))?;
            let stale = gdal::Sidecar::read(&parts.data, metadata.shape.bands).ok().flatten();
            warnings.extend(stale.map(|stale| {
                format!("{} lies beside {name}, and will be applied to it", stale.path.display())
            }));
            for rival in envi::files::candidates(header, &envi::files::DATA_SUFFIXES)
                .iter()
                .filter(|file| **file != parts.data)
            {
                warnings.push(format!(
                    "{} lies beside {name}, and may be taken for its data file",
                    rival.display()
                ));
            }
        }
        if let (Format::Tiff, Location::Local(path)) = (self.format, name) {
            for stale in tiff::sidecars(path, metadata.shape.bands) {
                warnings.push(format!(
                    "{} lies beside {name}, and will be applied to it",
                    stale.display()
                ));
            }
        }
        let lost = losses::losses(metadata, self.format);
        warnings
            .extend((!lost.is_empty()).then(|| format!("{name} cannot keep: {}", lost.join("; "))));
        if self.holds_layers()
            && metadata.units.is_some()
            && zarr::uniform_scaling(metadata).is_none()
        {
            warnings.push(format!(
                "the bands of {name} differ in scale, which xarray and GDAL will not apply: its \
                 values have their units only after `data_gain` and `data_offset`"
            ));
        }
        Ok(warnings)
    }

    pub(super) fn is_netcdf(&self) -> bool {
        self.format == Format::NetCdf
    }

    /// Whether the quality layers and location tables lie inside it.
    pub(super) fn holds_layers(&self) -> bool {
        matches!(self.format, Format::Zarr | Format::NetCdf)
    }

    /// Whether it is copied from a draft at the end, and so needs its room twice.
    pub fn is_assembled(&self) -> bool {
        self.encoding.is_assembled(self.format)
    }

    /// Whether frames can be written one by one, as they were read.
    pub fn takes_single_frames(&self, metadata: &Metadata) -> bool {
        !self.is_assembled()
            && self.flat.as_ref().is_some_and(|flat| flat.takes_single_frames(metadata))
    }

    /// Whether all strips lie in one file. Two machines that write to it over a network can undo
    /// each other's pages.
    pub fn is_one_file(&self) -> bool {
        self.flat.is_some() && !self.is_netcdf()
    }

    /// Whether the header or root metadata is there.
    pub fn is_finished(&self) -> Result<bool> {
        self.flat.as_ref().map_or_else(|| self.group.is_finished(), |flat| Ok(flat.is_finished()))
    }

    /// Whether finishing would replace something that no unfinished writer of `token` made.
    pub fn is_occupied(&self, token: &str) -> Result<bool> {
        match &self.flat {
            Some(flat) => flat.is_occupied(token),
            None => Ok(self.group.is_foreign(token)? || self.group.is_finished()?),
        }
    }

    /// The run record of a finished output, if it has one.
    pub fn record(&self) -> Result<Option<serde_json::Value>> {
        let is_whole = self.flat.as_ref().is_none_or(|flat| match self.format {
            Format::NetCdf => flat.is_finished(),
            _ => flat.finished.paths().all(|path| path.exists()),
        });
        let text = if is_whole { self.record_text()? } else { None };
        text.map(|text| self.parse_record(&text)).transpose()
    }

    fn record_text(&self) -> Result<Option<Vec<u8>>> {
        match &self.flat {
            Some(flat) if self.is_netcdf() => netcdf::record(&flat.finished.data),
            _ => self.group.record(),
        }
    }

    fn parse_record(&self, text: &[u8]) -> Result<serde_json::Value> {
        serde_json::from_slice(text).map_err(|cause| {
            Error::refused(format!("the run record of {} is damaged: {cause}", self.location))
        })
    }

    /// Removes the unfinished files of `token`, and nothing else.
    pub fn abandon(&self, token: &str) -> Result<()> {
        match &self.flat {
            Some(flat) => flat.unfinished(token).remove(),
            None if self.group.is_owned_by(token)? && !self.group.is_finished()? => self.remove(),
            None => Ok(()),
        }
    }

    /// Makes the unfinished files. It never empties those of the same token: a worker that
    /// stalled may call it late.
    pub fn begin(&self, mut layout: Layout) -> Result<Writer> {
        self.encoding.describe_bands(&mut layout.metadata);
        self.check(&layout.metadata)?;
        match &self.flat {
            Some(flat) if self.is_assembled() => self.assembly(flat, &layout).begin()?,
            Some(flat) => flat.begin(&layout)?,
            None if self.group.is_foreign(&layout.token)? => {
                return Err(Error::refused(format!(
                    "{} belongs to another job; --overwrite replaces it",
                    self.location
                )));
            }
            None => self.group_writer(&layout).claim()?,
        }
        self.resume(layout)?.ok_or_else(|| {
            Error::failed(format!("{} was removed while it was being made", self.location))
        })
    }

    /// Opens what [`Self::begin`] made, also after a kill within [`Writer::finish`]. It makes
    /// nothing, and gives `None` where something is gone.
    pub fn resume(&self, mut layout: Layout) -> Result<Option<Writer>> {
        self.encoding.describe_bands(&mut layout.metadata);
        let sink = match &self.flat {
            Some(flat) if self.is_assembled() => self
                .assembly(flat, &layout)
                .resume()?
                .map(|writer| Sink::Assembled(Box::new(writer))),
            Some(flat) => flat.resume(&layout)?.map(|writer| Sink::Flat(Box::new(writer))),
            None => self
                .group
                .is_owned_by(&layout.token)?
                .then(|| Sink::Zarr(Box::new(self.group_writer(&layout)))),
        };
        Ok(sink.map(|sink| Writer::new(sink, &layout)))
    }

    fn assembly(&self, flat: &Flat, layout: &Layout) -> Assembly {
        Assembly::new(flat, self.format, self.encoding, layout)
    }

    fn group_writer(&self, layout: &Layout) -> GroupWriter {
        GroupWriter::new(self.group.clone(), layout.clone(), self.version, true)
    }
}
