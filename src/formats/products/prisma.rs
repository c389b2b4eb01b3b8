//! PRISMA L1 and L2: a cube for each detector in one HDF-EOS5 file, described by its attributes.

use super::stack::{self, StackedCube};
use super::variables::Variables;
use crate::cube::{Crs, Error, MapGrid, Result, Shape, Window};
use crate::formats::marks::{Mark, marks};
use crate::formats::tree::{Tree, TreeAttributes};
use crate::formats::{Input, OpenOptions, geo};

/// The swath of each level in which the detectors are co-registered.
const SWATHS: [(&str, &str); 4] = [
    ("PRS_L1_HCO", "PRISMA L1"),
    ("PRS_L2B_HCO", "PRISMA L2B"),
    ("PRS_L2C_HCO", "PRISMA L2C"),
    ("PRS_L2D_HCO", "PRISMA L2D"),
];
/// L1's other swath, in which each detector's columns are its own.
const UNREGISTERED: &str = "PRS_L1_HRC";
/// The places of so many lines and samples tell which way the track runs.
const PROBED_PIXELS: usize = 256;
/// The cosine of the orbit's inclination, 97.85 degrees.
const COS_INCLINATION: f64 = -0.1366;
const PIXEL_METRES: f64 = 30.0;

pub fn open(tree: &mut Tree, options: &OpenOptions) -> Result<Option<Input>> {
    let mut file = Variables::new(tree, options);
    let fields = |swath: &str| format!("HDFEOS/SWATHS/{swath}/Data Fields");
    let asked = options.variable.as_deref();
    let mut swaths = SWATHS.into_iter().chain([(UNREGISTERED, SWATHS[0].1)]);
    let Some((swath, format)) = swaths.find(|(swath, _)| {
        asked.is_none_or(|name| name == *swath)
            && file.find(&format!("{}/VNIR_Cube", fields(swath))).is_some()
    }) else {
        return Ok(None);
    };
    let fields = fields(swath);
    let is_l1 = swath.starts_with("PRS_L1");
    let root = file.tree.groups.get("").cloned().unwrap_or_default();
    let places = format!("HDFEOS/SWATHS/{swath}/Geolocation Fields");
    let mut axes = "y,band,x";
    if options.axes.is_none() && !swath.contains("L2D") && is_across_first(&mut file, &places)? {
        axes = "x,band,y";
        let tables = file.tree.variables.iter_mut().filter(|it| it.group() == places);
        for table in tables.filter(|it| it.dims.len() == 2) {
            table.dimensions = vec!["x".into(), "y".into()];
        }
    }

    let (mut parts, mut bands) = (Vec::new(), Vec::new());
    for (detector, name) in [("VNIR", "Vnir"), ("SWIR", "Swir")] {
        let cube = file.open(&format!("{fields}/{detector}_Cube"), axes)?;
        let count = cube.metadata().shape.bands;
        let list = |key: &str| root.numbers(key).filter(|list| list.len() == count);
        let key = format!("List_Cw_{name}");
        let centres = list(&key).ok_or_else(|| {
            Error::refused(format!("`{key}` must have a number for each of {count} bands"))
        })?;
        let widths = list(&format!("List_Fwhm_{name}"));
        let (gain, offset) = scale(&root, name, is_l1)?;
        // Bands that were not acquired hold zeros, and have no wavelength or a flag of 0.
        let flags = list(&format!("{key}_Flags")).unwrap_or_else(|| vec![1.0; count]);
        let mut acquired: Vec<_> =
            (0..count).filter(|&band| centres[band] > 0.0 && flags[band] != 0.0).collect();
        acquired.sort_by(|&a, &b| centres[a].total_cmp(&centres[b]));
        for &band in &acquired {
            bands.push((centres[band], widths.as_ref().map(|all| all[band]), gain, offset));
        }
        let errors = if is_l1 { "PIXEL_SAT_ERR_MATRIX" } else { "PIXEL_L2_ERR_MATRIX" };
        let codes = file.open_if_present(&format!("{fields}/{detector}_{errors}"), axes)?;
        let meaning = if is_l1 { meaning_in_l1 } else { meaning_in_l2 };
        let mask = codes.map(|codes| marks(codes, meaning));
        parts.push(StackedCube { name: format!("{detector}_Cube"), cube, bands: acquired, mask });
    }

    let mut metadata = stack::describe(&parts)?;
    metadata.wavelengths = Some(bands.iter().map(|band| band.0).collect());
    metadata.wavelength_units = Some("Nanometers".into());
    metadata.fwhm = bands.iter().map(|band| band.1).collect();
    metadata.gains = Some(bands.iter().map(|band| band.2).collect());
    metadata.offsets = Some(bands.iter().map(|band| band.3).collect());
    metadata.units = (is_l1 || swath.contains("L2B")).then(|| "W m-2 sr-1 um-1".into());
    if swath.contains("L2D") {
        metadata.no_data = Some(0.0);
        metadata.grid = grid(&root, metadata.shape);
        let lost = "the georeferencing, whose `Epsg_Code` or corners are missing or do not fit";
        metadata.unread.extend(metadata.grid.is_none().then(|| lost.into()));
    }
    file.name_the_rest(&mut metadata);
    stack::join(format, parts, metadata).map(Some)
}

fn meaning_in_l1(code: i64) -> Mark {
    match code {
        // A sample of lower radiometric confidence, 3, is still a measurement.
        0 | 3 => Mark::Sound,
        2 => Mark::Saturated,
        _ => Mark::Damaged,
    }
}

/// The atmospheric correction can give a value below the scale, 2, or above it, 3.
fn meaning_in_l2(code: i64) -> Mark {
    match code {
        0 => Mark::Sound,
        2 => Mark::Dark,
        3 => Mark::Saturated,
        _ => Mark::Damaged,
    }
}

/// Whether the first axis runs across the track, as in the swaths that ASI delivers.
///
/// Both axes have 1,000 pixels, so the latitudes must tell. They change most along the track,
/// except near the poles, where the orbit turns to run from east to west.
fn is_across_first(file: &mut Variables, places: &str) -> Result<bool> {
    let paths = ["Latitude_VNIR", "Latitude"].map(|name| format!("{places}/{name}"));
    let Some(path) = paths.iter().find(|path| file.find(path).is_some_and(|it| it.dims.len() == 2))
    else {
        return Ok(false);
    };
    let reader = file.open(path, "y,x")?;
    let Shape { lines, samples, .. } = reader.metadata().shape;
    let lines = 0..lines.min(PROBED_PIXELS);
    let samples = 0..samples.min(PROBED_PIXELS);
    let latitudes = reader.read(&Window { lines, samples, bands: 0..1 })?.to_f32();
    // A vote, so that the fill values of lost frames cannot decide.
    let mut votes = 0;
    for square in latitudes.windows((2, 1, 2)) {
        let latitude = square[[0, 0, 0]];
        let first = (square[[1, 0, 0]] - latitude).abs();
        let last = (square[[0, 0, 1]] - latitude).abs();
        // The sine of the angle between the track and the meridian.
        let westward = (COS_INCLINATION / f64::from(latitude).to_radians().cos()).abs();
        let vote = i32::from(last > first) - i32::from(first > last);
        votes += match westward {
            ..0.6 => vote,
            0.8.. => -vote,
            // The track runs diagonally, so the latitudes say nothing against the usual order.
            _ => 1,
        };
    }
    Ok(votes > 0)
}

/// A detector's gain and offset.
fn scale(root: &TreeAttributes, detector: &str, is_l1: bool) -> Result<(f64, f64)> {
    let number = |key: String| {
        (root.number(&key).filter(|number| number.is_finite()))
            .ok_or_else(|| Error::refused(format!("it has no number in `{key}`")))
    };
    let (gain, offset) = if is_l1 {
        let divisor = number(format!("ScaleFactor_{detector}"))?;
        (divisor.recip(), 0.0 - number(format!("Offset_{detector}"))?)
    } else {
        let least = number(format!("L2Scale{detector}Min"))?;
        ((number(format!("L2Scale{detector}Max"))? - least) / f64::from(u16::MAX), least)
    };
    if !gain.is_normal() {
        return Err(Error::refused(format!("the scale of its {detector} cube is {gain}")));
    }
    Ok((gain, offset))
}

/// The corners are the centres of pixels, in float32, which is good to a quarter of a metre.
fn grid(root: &TreeAttributes, shape: Shape) -> Option<MapGrid> {
    let axis = |name: &str, count: usize, nominal: f64| {
        let first = root.number(&format!("Product_ULcorner_{name}"))?;
        let steps = count as f64 - 1.0;
        let span = root.number(&format!("Product_LRcorner_{name}")).map(|last| last - first);
        let step = match span {
            Some(span) if (span - steps * nominal).abs() > 1.0 => span / steps,
            _ => nominal,
        };
        Some((first - step / 2.0, step))
    };
    let (east, width) = axis("easting", shape.samples, PIXEL_METRES)?;
    let (north, height) = axis("northing", shape.lines, -PIXEL_METRES)?;
    let crs = Crs { epsg: Some(root.number("Epsg_Code")? as u32), ..Crs::default() };
    geo::grid([east, width, 0.0, north, 0.0, height], crs)
}
