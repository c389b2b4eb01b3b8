//! What an experiment gives: a part of the page, and its numbers for a CSV file.

use std::fmt;

use serde::Serialize;

use crate::cube::{Error, Result};
use crate::report::Plot;

#[derive(Default, Serialize)]
pub struct Section {
    pub title: String,
    pub note: String,
    pub tables: Vec<PageTable>,
    pub plots: Vec<Figure>,
    /// Rows of pictures, each under its name.
    pub galleries: Vec<(String, Vec<Figure>)>,
    pub sheet: Sheet,
}

/// A plot's markup or a picture's data, with its caption.
#[derive(Serialize)]
pub struct Figure {
    pub content: String,
    pub caption: String,
}

/// Figures for people. The first column names the row.
#[derive(Serialize)]
pub struct PageTable {
    pub caption: String,
    pub header: Vec<&'static str>,
    pub rows: Vec<Vec<String>>,
}

/// Figures for programs, a row for each observation.
#[derive(Default, Serialize)]
pub struct Sheet {
    pub file: String,
    #[serde(skip)]
    rows: Vec<Vec<String>>,
}

impl Section {
    /// Its numbers go to `NAME.csv`, under the comma-separated `columns`.
    pub fn new(name: &str, columns: &str, title: &str, note: &str) -> Self {
        let rows = vec![columns.split(',').map(String::from).collect()];
        let sheet = Sheet { file: format!("{name}.csv"), rows };
        Self { title: title.into(), note: note.into(), sheet, ..Self::default() }
    }

    /// A number that is not finite leaves its cell empty.
    pub fn record(&mut self, labels: &[&dyn fmt::Display], numbers: &[f64]) {
        let cell = |&it: &f64| if it.is_finite() { (it as f32).to_string() } else { String::new() };
        let labels = labels.iter().map(|label| label.to_string());
        self.sheet.rows.push(labels.chain(numbers.iter().map(cell)).collect());
    }

    pub fn plot(&mut self, plot: &Plot, caption: &str) -> Result<()> {
        self.plots.push(Figure { content: plot.html()?, caption: caption.into() });
        Ok(())
    }
}

impl Sheet {
    pub fn csv(&self) -> Result<Vec<u8>> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        self.rows.iter().try_for_each(|row| writer.write_record(row)).map_err(Error::failed)?;
        writer.into_inner().map_err(Error::failed)
    }
}

impl fmt::Display for PageTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header: Vec<String> = self.header.iter().map(|&name| name.into()).collect();
        let rows = || [&header].into_iter().chain(&self.rows);
        writeln!(f, "{}", self.caption)?;
        for row in rows() {
            for (column, cell) in row.iter().enumerate() {
                let width = rows().map(|row| row[column].chars().count()).max().unwrap_or(0);
                match column {
                    0 => write!(f, "{cell:<width$}")?,
                    _ => write!(f, "  {cell:>width$}")?,
                }
            }
            writeln!(f)?;
        }
        Ok(())
    }
}
