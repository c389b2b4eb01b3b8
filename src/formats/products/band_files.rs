//! A file for each band, in one folder, with names that differ only in a number.

use std::collections::BTreeMap;
use std::path::Path;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::stack::{self, StackedCube};
use super::{OpenFile, hyperion, listed, listing, without_repeats};
use crate::cube::{Error, Result};
use crate::formats::text::read_text;
use crate::formats::{Input, Location, geo};

const SUFFIXES: [&str; 3] = [".tif", ".tiff", ".hdr"];
/// Some of USGS's MTL files have their product's level for a suffix.
const MTL_SUFFIXES: [&str; 4] = [".TXT", ".L1T", ".L1G", ".L1GST"];

/// The files whose names have the same text before and after a number, ascending by that.
struct Series<'a> {
    before: &'a str,
    after: &'a str,
    files: Vec<(f64, &'a str)>,
}

/// What the names of a scene's files begin with, if `name` is its MTL file.
pub fn scene_of(name: &str) -> Option<&str> {
    let upper = name.to_ascii_uppercase();
    let stem = MTL_SUFFIXES.into_iter().find_map(|suffix| upper.strip_suffix(suffix))?;
    stem.rfind("_MTL").map(|end| &name[..end])
}

/// `path` is the folder, or the scene's MTL file.
pub fn open(path: &Path, open: OpenFile) -> Result<Option<Input>> {
    let name = path.file_name().and_then(|name| name.to_str());
    let scene = name.and_then(scene_of).filter(|_| path.is_file());
    if scene.is_none() && !path.is_dir() {
        return Ok(None);
    }
    let (folder, mut names) = listing(path)?;
    names.retain(|name| name.starts_with(scene.unwrap_or("")));
    let is_image = |name: &&str| SUFFIXES.iter().any(|end| name.to_lowercase().ends_with(end));
    let images: Vec<_> = names.iter().map(String::as_str).filter(is_image).collect();
    let Some(series) = longest_series(&images)? else {
        let refusal = || Error::refused("no files of its bands lie beside it");
        return scene.map_or(Ok(None), |_| Err(refusal()));
    };

    // Each file stays open, and a few such lines pass the usual limit of 1,024.
    let most = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
    let mut parts = Vec::<StackedCube>::new();
    let mut files = Vec::new();
    for &(_, name) in &series.files {
        let input = open(&folder.join(name)).map_err(|error| error.context(name))?;
        let own = input.reader.metadata();
        if own.shape.bands > 1 {
            return Err(Error::refused(format!(
                "a folder is one cube with a file for each band, but {name} has {} bands; name \
                 the files to take each as a cube",
                own.shape.bands
            )));
        }
        if let Some(first) = parts.first()
            && !geo::agree(first.cube.metadata().grid.as_ref(), own.grid.as_ref())
        {
            return Err(Error::refused(format!("{} and {name} lie on other grids", first.name)));
        }
        files.extend(input.files);
        parts.push(StackedCube {
            mask: input.mask,
            ..StackedCube::whole(name.into(), input.reader)
        });
    }

    let mut metadata = stack::describe(&parts)?;
    let numbers: Vec<_> = series.files.iter().map(|file| file.0).collect();
    let stem = |name: &str| name.rsplit_once('.').map_or(name, |(stem, _)| stem).to_owned();
    metadata.band_names.get_or_insert_with(|| series.files.iter().map(|it| stem(it.1)).collect());
    if series.after.trim_start_matches([' ', '_']).starts_with("nm") {
        metadata.wavelengths.get_or_insert(numbers.clone());
        metadata.wavelength_units.get_or_insert("Nanometers".into());
    }
    let is_ours = |name: &&String| scene_of(name).is_some_and(|it| series.before.starts_with(it));
    let mut format = "a file for each band";
    let mut notes = String::new();
    if let Some(name) = names.iter().find(is_ours) {
        notes = read_text(&folder.join(name)).map_err(|error| error.context(name))?;
        files.insert(0, Location::Local(folder.join(name)));
    }
    if hyperion::describe(series.before, &numbers, &notes, &mut metadata)? {
        format = "Hyperion";
    } else if !notes.is_empty() {
        metadata.unread.push("what its MTL file says, such as the scale".into());
    }
    let is_read = |name: &&str| files.iter().any(|file| file.name() == *name);
    let others: Vec<_> = images.iter().copied().filter(|name| !is_read(name)).collect();
    metadata.unread.extend(listed("other images", &others));
    Ok(Some(Input { files: without_repeats(files), ..stack::join(format, parts, metadata)? }))
}

fn longest_series<'a>(names: &[&'a str]) -> Result<Option<Series<'a>>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for &name in names {
        for (start, end) in numbers_in(name) {
            let file = name[start..end].parse::<f64>().map(|number| (number, name));
            all.entry((&name[..start], &name[end..])).or_default().extend(file);
        }
    }
    let all = all.into_iter().map(|((before, after), files)| Series { before, after, files });
    let mut all: Vec<_> = all.filter(|series| series.files.len() > 1).collect();
    // A header beside each TIFF makes a second series of the same bands.
    let has_tiffs = all.iter().any(|it| it.after.to_lowercase().contains(".tif"));
    all.retain(|it| !has_tiffs || !it.after.to_lowercase().ends_with(".hdr"));
    all.sort_by_key(|series| series.files.len());
    let Some(mut longest) = all.pop() else { return Ok(None) };
    let stranger = all
        .iter()
        .flat_map(|it| &it.files)
        .find(|(_, name)| longest.files.iter().all(|(_, own)| own != name));
    if let Some((_, stranger)) = stranger {
        return Err(Error::refused(format!(
            "it holds several series of files, as {} and {stranger}; give each a folder, or name \
             its MTL file",
            longest.files[0].1
        )));
    }
    longest.files.sort_by(|a, b| a.0.total_cmp(&b.0));
    // In x7.1.tif to x7.12.tif the point is no decimal one, and the order would be wrong.
    if let Some(pair) = longest.files.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Err(Error::refused(format!(
            "{} and {} have the same number; expected one for each band, in their order",
            pair[0].1, pair[1].1
        )));
    }
    Ok(Some(longest))
}

/// Where each number begins and ends. A point between digits belongs to it.
fn numbers_in(name: &str) -> Vec<(usize, usize)> {
    let is_digit = |at: usize| name.as_bytes().get(at).is_some_and(u8::is_ascii_digit);
    let mut found = Vec::<(usize, usize)>::new();
    for at in (0..name.len()).filter(|&at| is_digit(at)) {
        match found.last_mut() {
            Some((_, end)) if matches!(&name[*end..at], "" | ".") => *end = at + 1,
            _ => found.push((at, at + 1)),
        }
    }
    found
}
