//! Absorption spectra that `--keep` names: a wavelength and an absorption on each line of a CSV.

use std::fs;

use ndarray::Array3;

use super::array;
use crate::cube::{Error, Metadata, Result};
use crate::formats::{Input, Location, TextRow, TextTable, decode_text, drop_index};

/// Far above any spectral library's. A larger file is a cube given by mistake, and is not read.
const MOST_BYTES: u64 = 64 << 20;
/// A band's absorption is averaged over its width where the table has so many rows there.
const LEAST_ROWS_IN_BAND: usize = 3;

/// The file as an input of one pixel, and its absorption in each of the cube's bands.
pub fn open(location: &Location, cube: &Metadata) -> Result<(Input, Vec<f32>)> {
    let absorptions = read(location, cube)?;
    let pixel = Array3::from_shape_fn((1, absorptions.len(), 1), |(_, band, _)| absorptions[band]);
    Ok((Input { files: vec![location.clone()], ..array::input(pixel)? }, absorptions))
}

/// Scaled so that the largest is one in size.
fn read(location: &Location, cube: &Metadata) -> Result<Vec<f32>> {
    let refuse = |why: String| Error::refused(format!("--keep {location} {why}"));
    let Location::Local(path) = location else {
        return Err(refuse("is on S3; copy it to a disk".into()));
    };
    let facts = fs::metadata(path).map_err(|cause| refuse(format!("cannot be read: {cause}")))?;
    if !facts.is_file() || facts.len() > MOST_BYTES {
        return Err(refuse("is no table; expected a CSV of wavelength and absorption".into()));
    }
    let bytes = fs::read(path).map_err(|cause| refuse(format!("cannot be read: {cause}")))?;
    let rows = rows(&decode_text(&bytes)).map_err(refuse)?;
    let centres = (cube.nanometres().filter(|centres| centres.len() == cube.shape.bands))
        .ok_or_else(|| {
            refuse("needs the wavelengths of the bands, which the input lacks".into())
        })?;
    let absorptions: Vec<f64> =
        (0..centres.len()).map(|band| in_band(&rows, &centres, band)).collect();
    let largest = absorptions.iter().fold(0.0, |most: f64, it| most.max(it.abs()));
    if largest == 0.0 {
        let first = rows[0].0;
        let last = rows[rows.len() - 1].0;
        return Err(refuse(format!(
            "covers {first} to {last} nm, and absorbs in none of the input's bands"
        )));
    }
    Ok(absorptions.iter().map(|absorption| (absorption / largest) as f32).collect())
}

/// Nanometres and absorptions, ascending. Lines before the first pair of numbers are headings.
fn rows(text: &str) -> Result<Vec<(f64, f64)>, String> {
    const TOO_FEW: &str = "has fewer than two rows of a wavelength and an absorption";
    let is_data = |row: &TextRow, separator| numbers(row, separator).is_some_and(|it| it.len() > 1);
    let TextTable { separator, rows: mut headings } =
        TextTable::read(text, is_data).ok_or(TOO_FEW)?;
    let first = headings.iter().take_while(|row| !is_data(row, separator)).count();
    let mut data = headings.split_off(first);
    data.retain(|row| !row.is_comment());
    let is_wide = |row: &TextRow| numbers(row, separator).is_some_and(|all| all.len() > 2);
    if let Some(heading) = headings.last_mut().filter(|_| data.iter().all(is_wide)) {
        drop_index(heading, &mut data);
    }
    let pair = |row: &TextRow| match numbers(row, separator).as_deref() {
        Some(&[wavelength, absorption]) if wavelength > 0.0 => Ok((wavelength, absorption)),
        _ => Err(format!(
            "has {:?} on line {}; expected two numbers, a wavelength and an absorption",
            row.cells, row.number
        )),
    };
    let mut rows = data.iter().map(pair).collect::<Result<Vec<_>, _>>()?;
    if rows.len() < 2 {
        return Err(TOO_FEW.into());
    }
    if are_wavenumbers(&headings) {
        rows.iter_mut().for_each(|row| row.0 = 1e7 / row.0);
    } else if rows.iter().all(|row| row.0 < 100.0) {
        // No imaging spectrometer works below 100 nm, so these are micrometres.
        rows.iter_mut().for_each(|row| row.0 *= 1000.0);
    }
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(rows)
}

/// A row's cells, if all that are not empty are numbers. A comma within one is the decimal mark.
fn numbers(row: &TextRow, separator: u8) -> Option<Vec<f64>> {
    let number = |cell: &String| {
        let text = if separator == b',' { cell.clone() } else { cell.replace(',', ".") };
        text.replace('\u{2212}', "-").parse().ok().filter(|it: &f64| it.is_finite())
    };
    row.cells.iter().filter(|cell| !cell.is_empty()).map(number).collect()
}

/// The lowest heading that names a unit decides, by the first that it names: a later one may be
/// that of an absorption coefficient, which is also per centimetre.
fn are_wavenumbers(headings: &[TextRow]) -> bool {
    const WAVENUMBERS: [&str; 7] =
        ["wavenumber", "wave number", "cm-1", "cm^-1", "cm^{-1", "cm⁻¹", "1/cm"];
    const WAVELENGTHS: [&str; 7] = ["wavelength", "lambda", "nm", "nanomet", "µm", "micro", "um)"];
    let verdict = |heading: &TextRow| {
        let text = heading.cells.join(" ").to_lowercase();
        let first = |words: [&str; 7]| words.iter().filter_map(|word| text.find(word)).min();
        match [WAVENUMBERS, WAVELENGTHS].map(first) {
            [Some(number), Some(length)] => Some(number < length),
            [number, length] => number.or(length).map(|_| number.is_some()),
        }
    };
    headings.iter().rev().find_map(verdict).unwrap_or(false)
}

/// Zero outside the table. A band is taken to be as wide as the step to its nearest neighbour.
fn in_band(rows: &[(f64, f64)], centres: &[f64], band: usize) -> f64 {
    let centre = centres[band];
    let beside =
        [band.wrapping_sub(1), band + 1].into_iter().filter_map(|other| centres.get(other));
    let width = beside.map(|other| (other - centre).abs()).reduce(f64::min).unwrap_or(0.0);
    let from = |nanometres: f64| rows.partition_point(|row| row.0 < nanometres);
    if from(centre + width / 2.0) >= from(centre - width / 2.0) + LEAST_ROWS_IN_BAND {
        let near = &rows[from(centre - 1.5 * width)..from(centre + 1.5 * width)];
        let response = |row: &(f64, f64)| 0.5f64.powf((2.0 * (row.0 - centre) / width).powi(2));
        return near.iter().map(|row| response(row) * row.1).sum::<f64>()
            / near.iter().map(response).sum::<f64>();
    }
    match (from(centre).checked_sub(1).map(|at| rows[at]), rows.get(from(centre))) {
        (_, Some(&(at, absorption))) if at == centre => absorption,
        (Some(below), Some(above)) => {
            below.1 + (above.1 - below.1) * (centre - below.0) / (above.0 - below.0)
        }
        _ => 0.0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_reads_the_same_however_it_was_saved() {
        for text in [
            "nm,absorption\n2200,-0.5\n2300,0.25\n",
            "# methane\r\nA title\r\n\r\n\"2300\",\"0.25\",\r\n2200, -5e-1,\r\n,,\r\n",
            "µm;absorption\n2,2;-0,5\n2,3;0,25",
            "2200\t-0.5\n2300\t0.25\n",
            "# wavelength absorption (cm-1)\n  2.2e+03   -0.5\n  2.3e+03 \t 0.25\n",
            ",nm,absorption\n0,2200,-0.5\n1,2300,0.25\n",
        ] {
            assert_eq!(rows(text), Ok(vec![(2200.0, -0.5), (2300.0, 0.25)]), "{text}");
        }
        let wavenumbers = rows("Wavenumber (cm-1),depth\n4000,1\n5000,2");
        assert_eq!(wavenumbers, Ok(vec![(2000.0, 2.0), (2500.0, 1.0)]));
        assert!(rows("2200,-0.5\n2250,n/a\n2300,1").unwrap_err().contains("line 2"));
        assert!(rows("1,2200,-0.5\n2,2300,1").unwrap_err().contains("line 1"));
    }

    #[test]
    fn a_coarse_table_is_interpolated_and_a_fine_one_averaged() {
        let centres = [2190.0, 2200.0, 2210.0, 2400.0];
        let coarse = [(2100.0, 0.0), (2300.0, 2.0)];
        assert_eq!([1, 3].map(|band| in_band(&coarse, &centres, band)), [1.0, 0.0]);
        let fine: Vec<_> = (2100..2300).map(|nm| (f64::from(nm), f64::from(nm % 2))).collect();
        assert!((in_band(&fine, &centres, 1) - 0.5).abs() < 0.01);
    }
}
