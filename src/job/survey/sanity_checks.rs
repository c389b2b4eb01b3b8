//! Reads a few whole frames to catch the mistakes that people make in declaring damage.

use ndarray::Array2;

use crate::cube::{Error, PixelKind, PixelMap, Region, Result, Tile};
use crate::formats::spread_runs;
use crate::job::source::Source;
use crate::job::spec::Config;

/// Damage follows brightness if most of so many samples beside it lie in their band's top tenth.
const LEAST_BESIDE_DAMAGE: usize = 40;

pub struct SanityChecks {
    /// By band and sample: how often the sample was missing in a measured pixel.
    pub partial: Array2<u32>,
    /// The share of such samples.
    pub partial_share: f64,
    /// The measured pixel that lacks the most bands.
    pub worst_pixel: Option<(usize, usize)>,
    /// Whether most of the damage that comes and goes lies on the brightest ground.
    pub follows_brightness: bool,
    pub warnings: Vec<String>,
}

impl SanityChecks {
    /// Refuses a line with no measured pixel.
    pub fn take(source: &Source, pixels: &PixelMap, config: &Config) -> Result<Self> {
        let measured = pixels.count(PixelKind::Measured);
        if measured == 0 {
            let hint = other_polarity(config).unwrap_or("check --nodata and --saturation");
            return Err(Error::refused(format!(
                "the input has no valid pixel to repair from; {hint}"
            )));
        }
        let frames = read_runs(source, pixels)?;
        let (partial, worst_pixel) = partial_damage(&frames);
        let seen = frames
            .iter()
            .flat_map(|run| &run.pixels)
            .filter(|&&kind| kind == PixelKind::Measured)
            .count();
        let missing: f64 = partial.iter().copied().map(f64::from).sum();
        let partial_share = missing / (seen * partial.nrows()).max(1) as f64;

        let swath = source.metadata().shape.pixels() - pixels.count(PixelKind::Outside);
        let damaged = 1.0 - (1.0 - partial_share) * measured as f64 / swath as f64;
        let too_much = (damaged > 0.5).then(|| {
            let hint =
                other_polarity(config).unwrap_or("check --nodata, --saturation and --bad-elements");
            format!("about {:.0} % of the cube counts as damaged; {hint}", 100.0 * damaged)
        });
        let needs_lookup =
            (source.elements().is_some() || config.clean.destripe || source.flat_field().is_some())
                && config.damage.glt.is_none()
                && source.metadata().is_orthorectified();
        let on_a_map = needs_lookup.then(|| {
            "the input lies on a map grid; if it is orthorectified, its columns are not the \
             detector's, and bad elements and stripes need --glt"
                .to_owned()
        });
        let follows_brightness = damage_follows_brightness(&frames, &partial);
        let warnings = [too_much, on_a_map].into_iter().flatten().collect();
        Ok(Self { partial, partial_share, worst_pixel, follows_brightness, warnings })
    }
}

fn other_polarity(config: &Config) -> Option<&'static str> {
    match (&config.damage.bad_mask, &config.damage.valid_mask) {
        (Some(_), _) => Some("if non-zero means good in the mask, use --valid-mask"),
        (_, Some(_)) => Some("if non-zero means bad in the mask, use --bad-mask"),
        (None, None) => None,
    }
}

fn read_runs(source: &Source, pixels: &PixelMap) -> Result<Vec<Tile>> {
    let shape = source.metadata().shape;
    let read = |lines| {
        let region = Region { lines, samples: 0..shape.samples };
        Ok(source.read(&region.window(shape.bands))?.tile(pixels.crop(&region)))
    };
    spread_runs(shape).map(read).collect()
}

fn partial_damage(frames: &[Tile]) -> (Array2<u32>, Option<(usize, usize)>) {
    let shape = frames[0].shape();
    let mut by_element = Array2::zeros((shape.bands, shape.samples));
    let mut worst = (0, None);
    // From the middle on, so that of equal pixels one with surroundings is shown.
    for run in frames.iter().cycle().skip(frames.len() / 2).take(frames.len()) {
        let mut by_pixel = Array2::<usize>::zeros(run.pixels.dim());
        for (line, band, sample) in
            run.missing.iter().filter(|&(y, _, x)| run.pixels[[y, x]] == PixelKind::Measured)
        {
            by_element[[band, sample]] += 1;
            by_pixel[[line, sample]] += 1;
            if by_pixel[[line, sample]] > worst.0 {
                worst = (by_pixel[[line, sample]], Some((run.region.lines.start + line, sample)));
            }
        }
    }
    (by_element, worst.1)
}

/// Judges by the measured bands next to missing ones. Dead elements do not count, since they lie
/// on whatever ground passes under them.
fn damage_follows_brightness(frames: &[Tile], partial: &Array2<u32>) -> bool {
    let bands = partial.nrows();
    let lines = frames.iter().map(|run| run.shape().lines).sum::<usize>();
    let measured = |run: &Tile, line: usize, band: usize, sample: usize| {
        let is_measured = run.pixels[[line, sample]] == PixelKind::Measured;
        (is_measured && !run.missing.contains(line, band, sample))
            .then(|| run.values[[line, band, sample]])
    };
    let mut beside = vec![Vec::new(); bands];
    for run in frames {
        let comes_and_goes =
            |&(_, band, x): &(usize, usize, usize)| 2 * partial[[band, x]] as usize <= lines;
        for (line, band, sample) in run.missing.iter().filter(comes_and_goes) {
            for (next, beside) in
                beside.iter_mut().enumerate().take(band + 2).skip(band.saturating_sub(1))
            {
                beside.extend(measured(run, line, next, sample));
            }
        }
    }
    let (mut count, mut bright) = (0, 0);
    for (band, beside) in beside.iter().enumerate().filter(|(_, it)| !it.is_empty()) {
        let mut all = Vec::new();
        for run in frames {
            let places = run.pixels.indexed_iter();
            all.extend(places.filter_map(|((y, x), _)| measured(run, y, band, x)));
        }
        let rank = all.len() * 9 / 10;
        let level = *all.select_nth_unstable_by(rank, f32::total_cmp).1;
        count += beside.len();
        bright += beside.iter().filter(|&&value| value > level).count();
    }
    count >= LEAST_BESIDE_DAMAGE && 2 * bright > count
}
