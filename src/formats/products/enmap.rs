//! EnMAP L1B, L1C and L2A: images that `SCENE-METADATA.XML` describes, and a mask of defects.

use std::path::Path;

use super::enmap_xml::EnmapMetadata;
use super::stack::{self, StackedCube};
use super::{OpenFile, listed, listing, without_repeats};
use crate::cube::{Error, Result};
use crate::formats::envi::header::canonical;
use crate::formats::geo::map_info;
use crate::formats::marks::{Mark, marks};
use crate::formats::names::OURS;
use crate::formats::{Input, Location};

const METADATA: &str = "METADATA";
const IMAGE: &str = "SPECTRAL_IMAGE";
const MASK: &str = "QL_PIXELMASK";
/// What follows the role of an L1B file.
const DETECTORS: [&str; 2] = ["_VNIR", "_SWIR"];
/// The other files of a product.
const OTHERS: [&str; 10] = [
    "QL_QUALITY_CIRRUS",
    "QL_QUALITY_CLASSES",
    "QL_QUALITY_CLOUD",
    "QL_QUALITY_CLOUDSHADOW",
    "QL_QUALITY_HAZE",
    "QL_QUALITY_SNOW",
    "QL_QUALITY_TESTFLAGS",
    "QL",
    "HISTORY",
    "LOG",
];
/// Of two files in one role, the one with the earlier suffix is read.
const SUFFIXES: [&str; 9] = ["XML", "TIF", "TIFF", "GEOTIFF", "BSQ", "BIL", "BIP", "HDR", "JP2"];
/// The mask's code where the image has no data.
const BACKGROUND: i64 = 255;

/// The parts of a file's name: `SCENE-ROLE[_VNIR|_SWIR][_COG].SUFFIX`.
#[derive(Clone, Copy)]
struct Member<'a> {
    name: &'a str,
    scene: &'a str,
    role: &'static str,
    detector: &'static str,
    suffix: usize,
}

impl<'a> Member<'a> {
    fn of(name: &'a str) -> Option<Self> {
        let (scene, rest) = name.rsplit_once('-')?;
        let rest = rest.to_uppercase();
        let (stem, suffix) = rest.split_once('.')?;
        let stem = stem.strip_suffix("_COG").unwrap_or(stem);
        let detector = DETECTORS.into_iter().find(|end| stem.ends_with(end)).unwrap_or("");
        let mut roles = [METADATA, IMAGE, MASK].into_iter().chain(OTHERS);
        let role = roles.find(|role| stem.strip_suffix(detector) == Some(role))?;
        let suffix = SUFFIXES.iter().position(|known| *known == suffix)?;
        Some(Self { name, scene, role, detector, suffix })
    }

    fn is_metadata(&self) -> bool {
        (self.role, self.suffix) == (METADATA, 0)
    }
}

/// What the names of a product's files begin with, if `name` opens one.
pub fn scene_of(name: &str) -> Option<&str> {
    Member::of(name).filter(|it| it.is_metadata() || it.role == IMAGE).map(|it| it.scene)
}

/// `path` is the product's folder, its metadata or an image. One of L1B's gives that detector.
pub fn open(path: &Path, open: OpenFile) -> Result<Option<Input>> {
    let name = path.file_name().and_then(|name| name.to_str()).filter(|_| !path.is_dir());
    let named = name.filter(|name| scene_of(name).is_some()).and_then(Member::of);
    if !path.is_dir() && (named.is_none() || !path.exists()) {
        return Ok(None);
    }
    let (folder, names) = listing(path)?;
    let mut members: Vec<_> = names.iter().filter_map(|name| Member::of(name)).collect();
    members.retain(|it| named.is_none_or(|named| named.scene == it.scene));
    let described = match members.iter().filter(|it| it.is_metadata()).collect::<Vec<_>>()[..] {
        [] => {
            return named
                .filter(|it| it.scene.starts_with("ENMAP"))
                .map(|_| alone(path, open))
                .transpose();
        }
        [&only] => only,
        [a, b, ..] => {
            let a = a.name;
            let b = b.name;
            return Err(Error::refused(format!("it holds several products; name one: {a}, {b}")));
        }
    };
    members.retain(|it| it.scene == described.scene);
    members.sort_by_key(|it| (Some(it.name) != name, it.suffix));
    let at = |member: &Member| folder.join(member.name);
    let read = |member: &Member| open(&at(member)).map_err(|error| error.context(member.name));
    let find =
        |role, detector| members.iter().find(|it| (it.role, it.detector) == (role, detector));

    let description = match EnmapMetadata::read(&at(&described)) {
        Ok(description) => description,
        // Other missions name their files alike, and those images open by themselves.
        Err(_)
            if !described.scene.starts_with("ENMAP")
                && named.is_some_and(|it| it.role == IMAGE) =>
        {
            return Ok(None);
        }
        Err(error) => return Err(error.context(described.name)),
    };
    let detectors = match named {
        Some(image) if image.role == IMAGE => vec![image.detector],
        _ if DETECTORS.iter().any(|detector| find(IMAGE, detector).is_some()) => DETECTORS.into(),
        _ => vec![""],
    };
    let mut parts = Vec::new();
    let mut files = vec![Location::Local(at(&described))];
    for &detector in &detectors {
        let lacking = |role| format!("{}-{role}{detector}.TIF is missing", described.scene);
        let image = find(IMAGE, detector).ok_or_else(|| Error::refused(lacking(IMAGE)))?;
        let cube = read(image)?;
        let codes = find(MASK, detector).map(read).transpose()?;
        // A repaired copy may have the image's name. Its defects have been filled.
        if name == Some(image.name) && cube.reader.metadata().keys.iter().any(|it| it.0 == OURS) {
            return Ok(Some(cube));
        }
        if codes.is_none() {
            tracing::warn!("{}, so its defective samples count as measured", lacking(MASK));
        }
        files.extend(cube.files.into_iter().chain(codes.iter().flat_map(|it| it.files.clone())));
        let mask = codes.map(|it| marks(it.reader, meaning));
        parts.push(StackedCube {
            mask: mask.or(cube.mask),
            ..StackedCube::whole(image.name.into(), cube.reader)
        });
    }
    // A second file in one role is a copy, such as this job's own output.
    let is_first =
        |it: &&Member| find(it.role, it.detector).is_some_and(|first| first.name == it.name);
    let mut own: Vec<_> = members.iter().filter(is_first).collect();
    own.sort_by_key(|it| it.name);
    files.extend(own.into_iter().map(|it| Location::Local(at(it))));

    let mut metadata = stack::describe(&parts)?;
    description
        .apply(&mut metadata, &detectors, described.scene)
        .map_err(|error| error.context(described.name))?;
    let is_l1b = detectors != [""];
    if detectors.len() > 1 {
        tracing::warn!(
            "{}: EnMAP L1B's detectors are joined as they are, and do not see the same ground in \
             a pixel; name one SPECTRAL_IMAGE file to repair that detector alone",
            path.display()
        );
    }
    // On a grid, the columns would not be taken for the detector's.
    if is_l1b && metadata.grid.take().is_some() {
        metadata.keys.retain(|(key, _)| !map_info::KEYS.contains(&canonical(key).as_str()));
        metadata.unread.push("the rough georeferencing of an L1B image".into());
    }
    let mut quality: Vec<_> =
        members.iter().map(|it| it.role).filter(|role| role.starts_with("QL_QUALITY")).collect();
    quality.sort();
    quality.dedup();
    metadata.unread.extend(listed("images", &quality));
    metadata.unread.push("what METADATA.XML says beyond the bands and the times".into());
    let format = match (is_l1b, metadata.units.is_some()) {
        (true, _) => "EnMAP L1B",
        (_, true) => "EnMAP L1C",
        _ => "EnMAP L2A",
    };
    Ok(Some(Input { files: without_repeats(files), ..stack::join(format, parts, metadata)? }))
}

/// The image's own no-data value marks its background.
fn meaning(code: i64) -> Mark {
    match code {
        0 | BACKGROUND => Mark::Sound,
        _ => Mark::Damaged,
    }
}

/// An image without its product. A repaired copy has wavelengths of its own.
fn alone(path: &Path, open: OpenFile) -> Result<Input> {
    let input = open(path)?;
    if input.reader.metadata().wavelengths.is_none() {
        tracing::warn!(
            "{}: no METADATA.XML lies beside it, so it has no wavelengths, scale or mask",
            path.display()
        );
    }
    Ok(input)
}
