//! A first run: a small synthetic line, damaged, repaired, scored and shown.

use std::path::Path;
use std::sync::atomic::AtomicBool;

use super::arrays::{read_whole, with_nan};
use super::degrade::Degradation;
use super::score::{Score, score};
use super::synthetic::{DamageAmounts, Defects, Scene};
use crate::cube::{Error, Result, Shape};
use crate::formats::Location;
use crate::job::control::{self, Resources};
use crate::job::{JobSpec, Layers, Summary, colour_bands};
use crate::report::{self, Picture};

const SHAPE: Shape = Shape { lines: 192, samples: 240, bands: 105 };

fn damage() -> DamageAmounts {
    DamageAmounts {
        elements: 0.005,
        lines: 0.04,
        columns: 0.012,
        holes: 0.015,
        stripes: 0.03,
        spikes: 0.0003,
        blinks: 0.001,
        ..DamageAmounts::default()
    }
}

/// What the demo made and measured.
pub struct Demo {
    pub summary: Summary,
    pub before: Score,
    pub after: Score,
    pub picture: Location,
    pub report: Location,
}

/// Replaces the files of an earlier demo in `folder`, whose names all start with `demo_`.
pub fn run(folder: &Path, seed: u64, resources: Resources) -> Result<Demo> {
    std::fs::create_dir_all(folder).map_err(|cause| Error::io("make", folder, cause))?;
    let [truth, damaged, repaired, picture] =
        ["truth.hdr", "damaged.hdr", "repaired.hdr", "before_and_after.png"]
            .map(|name| Location::Local(folder.join(format!("demo_{name}"))));
    let scene = Scene::new(SHAPE, seed).into_input();
    let output = damaged.clone();
    let overwrite = true;
    let declared =
        Degradation { damage: damage(), seed, output, truth: Some(truth.clone()), overwrite }
            .write(&scene)?;

    let mut config = Layers::defaults().config()?;
    config.damage.bad_mask = declared.mask;
    // As `--clean` sets them. Only the lost pixels are declared: the job finds all else itself.
    let mut job = config.clone();
    (job.damage.detect_elements, job.clean.destripe, job.clean.outliers) = (true, true, true);
    job.damage.detect_saturation = true;
    config.damage.bad_elements = declared.elements;
    let spec = JobSpec::new(&damaged, &repaired, &job, overwrite)?;
    let summary = control::run(&spec, resources, &AtomicBool::new(false))?;

    let values = read_whole(&repaired)?;
    let bands = colour_bands(scene.reader.metadata());
    let stretch = Picture::stretch(values.view(), bands);
    let lost =
        Defects::new(DamageAmounts { elements: 0.0, ..damage() }, SHAPE, seed).mask(0..SHAPE.lines);
    let panels = [with_nan(read_whole(&damaged)?, &lost), values]
        .map(|cube| Picture::of(cube.view(), bands, stretch));
    report::publish(&picture, Picture::beside(&panels, 4).enlarged(2).png()?)?;
    Ok(Demo {
        summary,
        before: score(&truth, &damaged, &config, None)?,
        after: score(&truth, &repaired, &config, None)?,
        picture,
        report: report::write_beside(&repaired)?,
    })
}
