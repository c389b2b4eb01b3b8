//! Looks over a line: which pixels are empty, where to learn from, and what seems amiss.

mod clipping;
pub mod detection;
mod empty_pixels;
mod sanity_checks;
mod scan;
mod slabs;
mod swath;
mod type_check;
mod zeros;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::cube::{Error, Mask, PixelKind, PixelMap, Region, Result, Tile, Tiling, Warning};
use crate::job::cleaning::{Cleaning, FirstLook};
use crate::job::quicklook::Selection;
use crate::job::source::{Ceilings, Source, good_bands};
use crate::job::spec::Config;
use crate::solver::{DamageKinds, Failure, Impulses, Part, Sample, Settings};
use crate::threads::{both, cores, side_by_side, thread_pool};
use scan::Scan;
pub use slabs::slab_height;

/// Measured pixels that a tile sees on the far side of the thickest gap.
const BEYOND_GAP: usize = 4;
const PATCH_READERS: usize = 4;

/// What every later stage knows of a line without reading it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Survey {
    pub tiling: Tiling,
    /// For a line whose strips are too large to hold: the lines that are mended at once.
    pub slab_height: Option<usize>,
    pub pixels: PixelMap,
    /// Good by the header, and neither constant nor a copy.
    pub band_is_good: Vec<bool>,
    pub cleaning: Cleaning,
    /// The absorptions of `--keep`, for workers that cannot reach its files.
    pub signatures: Vec<Vec<f32>>,
    /// Where the scene model is learned.
    pub regions: Vec<Region>,
    /// Where the large networks of `--method deep` are trained and checked.
    pub cells: Vec<Region>,
    /// For each of the regions, the pixels that the lookup table copied from another.
    pub duplicates: Option<Vec<Array2<bool>>>,
    /// The elements and the lines that `--bad-elements auto` found, and elements stuck at
    /// the level of `--saturation`.
    pub detected: Option<(Mask, Vec<usize>)>,
    /// The elements that it found to be bad for a stretch of the line only.
    pub failures: Vec<Failure>,
    pub impulses: Option<Impulses>,
    pub ceilings: Ceilings,
    /// Where saturated samples seem to have been blanked, each band's highest measured value.
    pub tops: Vec<Option<f64>>,
    /// Of the samples in measured pixels, the share that is missing, judged from some frames.
    pub partial_share: f64,
    pub selection: Selection,
    /// A PNG of the line as it came.
    pub preview: Vec<u8>,
    pub warnings: Vec<Warning>,
    pub seconds: f64,
}

impl Survey {
    /// Adds any damage that it detects to `source`. `check_cancelled` can end the survey with an error.
    pub fn take(
        source: &mut Source,
        config: &Config,
        check_cancelled: &(dyn Fn() -> Result<()> + Sync),
    ) -> Result<Self> {
        let began = std::time::Instant::now();
        let metadata = source.metadata().clone();
        if good_bands(&metadata).is_empty() {
            return Err(Error::refused("the input's bad-band list (bbl) marks every band as bad"));
        }
        let mut warnings = Vec::new();
        let declared = source.elements().cloned();
        type_check::of_input(source, check_cancelled)?;
        FirstLook::learn_impulses(source)?;
        clipping::look(source, config, &clipping::spread(source))?;
        let mut look = FirstLook::take(source)?;
        let mut detected = look.stuck.clone().map(|elements| (elements, Vec::new()));
        let mut found_elements = Vec::new();
        if config.damage.detect_elements {
            let mut found = detection::detect(&[source], &config.detect, check_cancelled)?;
            found.complete(&look);
            source.set_failures(found.keep_sound_stretches(metadata.shape.lines));
            found_elements = found.listed(source.failures());
            detected = Some((found.elements(), found.lines[0].dropped()));
            warnings.extend(found.warnings.into_iter().map(Warning::unmeasured));
        }
        if let Some((elements, lines)) = &detected {
            source.add_damage(elements, lines);
            look.refresh(source)?;
        }

        let mut spare_look = look.without_frames();
        let (flip, scanned) = both(
            || detection::flip_warning(source, declared.as_ref()),
            || scan_and_learn(source, look, config, check_cancelled),
        );
        warnings.splice(..0, flip?.map(Warning::unmeasured));
        let (mut scan, mut cleaning) = scanned?;
        if let Some(regions) = scan.bright.regions(source)
            && clipping::look(source, config, &regions)?
        {
            spare_look.refresh(source)?;
            (scan, cleaning) = scan_and_learn(source, spare_look, config, check_cancelled)?;
        }
        let is_level_known = source.saturation().is_some() || !source.ceilings().levels.is_empty();
        let tops = match scan.checks.follows_brightness && !is_level_known {
            true => clipping::tops(source, &scan.bright)?,
            false => Vec::new(),
        };
        let Scan { pixels, preview, checks, warnings: mut of_scan, .. } = scan;
        warnings.append(&mut of_scan);
        let source = &*source;
        type_check::of_flat_field(source, &cleaning.stripes, check_cancelled)?;
        warnings.append(&mut cleaning.findings.warnings);

        cleaning.findings.elements = found_elements;
        let found = &cleaning.findings;
        let changed = (config.denoise || found.destriped).then(|| found.worst_band(config.denoise));

        if let Some(model) = &source.model {
            warnings.extend(
                model.check(config, &metadata, source.band_is_usable())?.map(Warning::note),
            );
        }

        let solver = config.solver();
        let (pitch, overlap) = solver.tile_size();
        // A tile must see across a gap that lies on its edge, or it would fill from one side.
        let overlap = overlap.max(swath::thickest_gap(&pixels) + BEYOND_GAP);
        let regions = solver.sample_regions(&pixels, metadata.shape.bands);
        let duplicates = (regions.iter())
            .map(|region| Ok(source.lookup(&region.window(1))?.map(|lookup| lookup.duplicates)))
            .collect::<Result<_>>()?;
        let tiling = Tiling {
            shape: metadata.shape,
            pitch: config.tile.size.unwrap_or(pitch),
            overlap: config.tile.overlap.unwrap_or(overlap),
        };
        Ok(Self {
            tiling,
            slab_height: slabs::slab_height(&tiling, metadata.data_type),
            band_is_good: source.band_is_usable().to_vec(),
            cleaning,
            signatures: source.signatures(),
            regions,
            cells: solver.deep_cells(&pixels, 1),
            duplicates,
            detected,
            failures: source.failures().to_vec(),
            impulses: source.impulses().cloned(),
            tops,
            ceilings: source.ceilings().clone(),
            partial_share: checks.partial_share,
            selection: Selection::choose(
                &metadata,
                &pixels,
                &checks.partial,
                checks.worst_pixel,
                changed,
            ),
            pixels,
            preview: preview.png()?,
            warnings,
            seconds: began.elapsed().as_secs_f64(),
        })
    }

    /// Tells a source that was opened again all that the survey found.
    pub fn apply_to(&self, source: &mut Source) {
        if let Some((elements, lines)) = &self.detected {
            source.add_damage(elements, lines);
        }
        source.set_failures(self.failures.clone());
        source.set_impulses(self.impulses.clone());
        source.set_ceilings(self.ceilings.clone());
    }

    /// About how many samples are missing from pixels that have other bands.
    pub fn partial_samples(&self) -> u64 {
        let measured = self.pixels.count(PixelKind::Measured) * self.tiling.shape.bands;
        (self.partial_share * measured as f64).round() as u64
    }

    pub fn settings(&self, config: &Config) -> Settings {
        Settings { signatures: self.signatures.clone(), ..config.solver() }
    }

    /// The parts of the scene model, in the rounds in which they are learned.
    pub fn rounds(&self, config: &Config) -> Vec<Vec<Part>> {
        config.solver().rounds(DamageKinds {
            gaps: self.pixels.count(PixelKind::Gap) > 0,
            elements: self.partial_share > 0.0 && !config.denoise,
        })
    }

    /// Reads the tiles of [`Self::regions`].
    pub fn read_patches(&self, source: &Source) -> Result<Vec<Tile>> {
        // On threads of its own, since a read that hangs would take shared ones from other lines.
        let pool = thread_pool(cores().min(PATCH_READERS))?;
        side_by_side(&pool, &self.regions, |region| self.read_patch(source, region))
    }

    pub fn read_patch(&self, source: &Source, region: &Region) -> Result<Tile> {
        let frames = source.read(&region.window(self.tiling.shape.bands))?;
        let mut patch = frames.tile(self.pixels.crop(region));
        self.cleaning.prepare(source, &mut patch).map(|()| patch)
    }

    pub fn sample(&self, patches: Vec<Tile>) -> Sample {
        Sample {
            patches,
            duplicates: self.duplicates.clone(),
            pixels: self.pixels.clone(),
            band_is_good: self.band_is_good.clone(),
        }
    }
}

/// The scan waits for the disk and the cleaning computes, so they run side by side.
fn scan_and_learn(
    source: &Source,
    look: FirstLook,
    config: &Config,
    check_cancelled: &(dyn Fn() -> Result<()> + Sync),
) -> Result<(Scan, Cleaning)> {
    let (scan, cleaning) = both(
        || Scan::take(source, config, check_cancelled),
        || Cleaning::learn(look, source, config, check_cancelled),
    );
    Ok((scan?, cleaning?))
}
