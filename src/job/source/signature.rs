//! Absorption spectra that `--keep` names: a wavelength and an absorption on each line of a CSV.

use std::fs;

use ndarray::Array3;

use super::array;
use crate::cube::{Error, Metadata, Result};
use crate::formats::{Input, Location, decode_text};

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
        let (first, last) = (rows[0].0, rows[rows.len() - 1].0);
        return Err(refuse(format!(
            "covers {first} to {last} nm, and absorbs in none of the input's bands"
        )));
    }
    Ok(absorptions.iter().map(|absorption| (absorption / largest) as f32).collect())
}

/// Nanometres and absorptions, ascending. Lines before the first pair of numbers are headings.
fn rows(text: &str) -> Result<Vec<(f64, f64)>, String> {
    let last = text.lines().rfind(|line| line.contains(|letter: char| letter.is_ascii_digit()));
    let delimiter = [b';', b'\t']
        .into_iter()
        .find(|&it| last.is_some_and(|line| line.trim().as_bytes().contains(&it)));
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).flexible(true).comment(Some(b'#')).trim(csv::Trim::All);
    let mut rows = Vec::new();
    for record in reader.delimiter(delimiter.unwrap_or(b',')).from_reader(text.as_bytes()).records()
    {
        let record = record.map_err(|cause| format!("is no CSV: {cause}"))?;
        let fields: Vec<&str> = record.iter().filter(|field| !field.is_empty()).collect();
        // Where semicolons part the fields, a comma is the decimal mark.
        let mark = if delimiter == Some(b';') { "," } else { "." };
        let number =
            |field: &str| field.replace(mark, ".").parse().ok().filter(|it: &f64| it.is_finite());
        let numbers: Vec<Option<f64>> = fields.iter().map(|field| number(field)).collect();
        match numbers[..] {
            [] => {}
            [Some(wavelength), Some(absorption)] if wavelength > 0.0 => {
                rows.push((wavelength, absorption))
            }
            [None, ..] if rows.is_empty() => {}
            _ => {
                return Err(format!(
                    "has {fields:?} on line {}; expected two numbers, a wavelength and an absorption",
                    record.position().map_or(0, csv::Position::line)
                ));
            }
        }
    }
    if rows.len() < 2 {
        return Err("has fewer than two rows of a wavelength and an absorption".into());
    }
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    // No imaging spectrometer works below 100 nm, so these are micrometres.
    if rows.iter().all(|row| row.0 < 100.0) {
        rows.iter_mut().for_each(|row| row.0 *= 1000.0);
    }
    Ok(rows)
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
        ] {
            assert_eq!(rows(text), Ok(vec![(2200.0, -0.5), (2300.0, 0.25)]), "{text}");
        }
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
