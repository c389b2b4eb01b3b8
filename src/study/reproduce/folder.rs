//! Reads the cases of `--data`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use ndarray::Axis;

use super::cases::Case;
use crate::cube::{Error, Result};
use crate::formats::Location;
use crate::job::{Config, Source};

/// Every case of a folder, by number.
pub fn read_cases(folder: &Path, config: &Config) -> Result<Vec<Case>> {
    let refuse =
        |problem: String| Error::refused(format!("--data {}: {problem}", folder.display()));
    let listing = std::fs::read_dir(folder).and_then(|entries| {
        entries.map(|entry| Ok(entry?.path())).collect::<std::io::Result<BTreeSet<PathBuf>>>()
    });
    let files = listing.map_err(|cause| refuse(cause.to_string()))?;
    let stem = |path: &Path| Some(path.file_name()?.to_str()?.split('.').next()?.to_lowercase());
    let number = |path: &PathBuf| {
        let digits = stem(path)?.strip_suffix("_clean")?.to_owned();
        Some((digits.parse::<u64>().ok()?, digits))
    };
    let find = |name: String| {
        let is_header =
            |path: &&PathBuf| path.extension().is_some_and(|it| it.eq_ignore_ascii_case("hdr"));
        let named = || files.iter().filter(|path| stem(path).as_ref() == Some(&name));
        let found = named().find(is_header).or_else(|| named().next());
        found.cloned().map(Location::Local).ok_or_else(|| refuse(format!("found no cube {name}")))
    };
    let numbers: BTreeSet<_> = files.iter().filter_map(number).collect();
    if numbers.is_empty() {
        let expected = "expected cubes such as 1_clean.hdr, 1_damaged.hdr and 1_bad.hdr";
        return Err(refuse(format!("found no case; {expected}")));
    }
    let case = |(number, digits): (u64, String)| {
        let [clean, damaged, bad] =
            ["clean", "damaged", "bad"].map(|it| find(format!("{digits}_{it}")));
        read(number.to_string(), [clean?, damaged?, bad?], config)
    };
    numbers.into_iter().map(case).collect()
}

fn read(name: String, [clean, damaged, bad]: [Location; 3], config: &Config) -> Result<Case> {
    let whole = |source: &Source| source.read(&source.metadata().shape.whole());
    let truth = whole(&Source::open(&clean, config)?)?;
    let mut masked = config.clone();
    masked.damage.bad_mask = Some(bad);
    let source = Source::open(&damaged, &masked)?;
    let frames = whole(&source)?;
    let expected = truth.block.shape();
    if frames.block.shape() != expected {
        let found = frames.block.shape();
        return Err(Error::refused(format!(
            "{damaged} has {found}; expected {clean}'s {expected}"
        )));
    }

    let is_good = source.metadata().band_is_good();
    let good: Vec<usize> = (0..expected.bands).filter(|&band| is_good[band]).collect();
    let absent = truth.missing.iter().filter(|&(_, band, _)| is_good[band]).count();
    if absent > 0 {
        return Err(Error::refused(format!(
            "{clean} lacks {absent} samples; expected a whole truth"
        )));
    }
    let lost = frames.missing.to_array().select(Axis(1), &good);
    let [truth, mut damaged] = [truth, frames].map(|it| it.block.to_f32().select(Axis(1), &good));
    damaged.zip_mut_with(&lost, |value, &lost| *value = if lost { 0.0 } else { *value });
    // The paper's scale is for data in [0, 1].
    let peak = truth.fold(1f32, |peak, value| peak.max(value.abs()));
    Case { name, truth: truth / peak, damaged: damaged / peak, lost }.checked()
}
