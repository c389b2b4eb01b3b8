//! Reads the ranges and lists of `--lines`, `--samples`, `--bands` and `--bad-bands`.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::cube::Metadata;

/// `A:B`, counted from 0 with the end left out. Either end may be absent.
pub fn range(text: &str, length: usize) -> Result<Range<usize>, String> {
    let number = |text: &str, default| match text.trim() {
        "" => Some(default),
        text => text.parse::<usize>().ok(),
    };
    let ends = text.split_once(':').and_then(|(a, b)| Some(number(a, 0)?..number(b, length)?));
    match ends {
        None => Err("expected FIRST:END, counted from 0 with the end left out".into()),
        Some(ends) if ends.end > length || ends.start >= length => {
            Err(format!("the input has only {length}, counted from 0"))
        }
        Some(ends) if ends.is_empty() => Err("that range is empty".into()),
        Some(ends) => Ok(ends),
    }
}

/// Numbers, ranges and nanometres, as in `0:3,104,1340nm:1445nm`. The bands come in the file's order.
pub fn bands(text: &str, metadata: &Metadata) -> Result<Vec<usize>, String> {
    let count = metadata.shape.bands;
    let mut chosen = BTreeSet::new();
    for item in text.to_lowercase().split(',').map(str::trim).filter(|item| !item.is_empty()) {
        match item.parse::<usize>() {
            Ok(band) => chosen.extend(range(&format!("{band}:{}", band.saturating_add(1)), count)?),
            _ if item.contains("nm") => {
                let centres = metadata.nanometres().ok_or("the input gives no wavelengths")?;
                chosen.extend(by_wavelength(item, &centres)?);
            }
            _ if item.contains(':') => chosen.extend(range(item, count)?),
            _ => return Err(EXPECTED.into()),
        }
    }
    Ok(chosen.into_iter().collect())
}

const EXPECTED: &str = "expected numbers, ranges or nanometres, as in 0:3,104,1340nm:1445nm";

/// The bands whose centres lie in a range, both ends included, or the one nearest to a wavelength.
fn by_wavelength(item: &str, centres: &[f64]) -> Result<Vec<usize>, String> {
    let nanometres = |text: &str, default: f64| match text.trim() {
        "" => Ok(default),
        text => (text.strip_suffix("nm").and_then(|number| number.trim().parse::<f64>().ok()))
            .filter(|number| number.is_finite())
            .ok_or(EXPECTED),
    };
    if let Some((low, high)) = item.split_once(':') {
        let low = nanometres(low, 0.0)?;
        let high = nanometres(high, f64::INFINITY)?;
        if low > high {
            return Err(format!("{item} is empty"));
        }
        // Centres that were converted from micrometres may be a rounding off.
        let within = low * (1.0 - 1e-7)..=high * (1.0 + 1e-7);
        return Ok((0..centres.len()).filter(|&band| within.contains(&centres[band])).collect());
    }
    let wanted = nanometres(item, 0.0)?;
    let distance = |band: &usize| (centres[*band] - wanted).abs();
    let nearest =
        (0..centres.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0);
    // By its neighbours in the file, since a band of another detector may lie as near as it likes.
    let step = |other: usize| Some((centres.get(other)? - centres[nearest]).abs());
    let steps = [nearest.wrapping_sub(1), nearest + 1].into_iter().filter_map(step);
    let nearest_step = steps.filter(|&step| step > 0.0).reduce(f64::min).unwrap_or(1.0);
    // Bands that are sorted across detectors have such a neighbour, so the usual step counts too.
    let mut all: Vec<f64> = centres.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    all.sort_by(f64::total_cmp);
    let spacing =
        nearest_step.max(all.get(all.len().saturating_sub(1) / 2).copied().unwrap_or(0.0));
    match distance(&nearest) <= spacing {
        true => Ok(vec![nearest]),
        false => Err(format!("no band is near {item}; the nearest is at {} nm", centres[nearest])),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cube::{DataType, Shape};

    fn listed(text: &str) -> Result<Vec<usize>, String> {
        let mut metadata = Metadata::new(Shape { lines: 1, samples: 1, bands: 6 }, DataType::Uint8);
        metadata.wavelengths = Some(vec![0.4, 0.41, 0.42, 1.34, 1.35, 1.001]);
        bands(text, &metadata)
    }

    #[test]
    fn a_list_takes_numbers_ranges_and_nanometres_in_any_order() {
        assert_eq!(listed("5, 0:2,1,"), Ok(vec![0, 1, 5]));
        assert_eq!(listed("1001nm:1340 NM"), Ok(vec![3, 5]));
        assert_eq!(listed("413nm,4:"), Ok(vec![1, 4, 5]));
        assert_eq!(listed(":405nm,2000nm:"), Ok(vec![0]));
    }

    #[test]
    fn where_detectors_overlap_a_wavelength_takes_the_nearest_band() {
        let mut centres = [940.0, 950.0, 960.0, 970.0, 951.0, 961.0, 971.0, 981.0];
        assert_eq!(by_wavelength("964nm", &centres), Ok(vec![5]));
        centres = [920.0, 930.0, 940.0, 950.0, 960.0, 961.0, 971.0, 981.0];
        assert_eq!(by_wavelength("964nm", &centres), Ok(vec![5]));
    }

    #[test]
    fn what_lies_outside_or_is_unclear_is_refused() {
        for wrong in ["6", "0:7", "3:3", "-1", "1-3", "400:410nm", "700nm", "9nm:1nm", "nannm"] {
            assert!(listed(wrong).is_err(), "{wrong}");
        }
        assert!(range("7", 10).is_err() && range("10:", 10).is_err());
    }
}
