//! Cuts a cube's metadata to fit a part of it.

use super::Subset;
use super::picked::Picked;
use crate::cube::{BandTag, MapGrid, Metadata, Table};
use crate::formats::envi::header::{braced, canonical, items};
use crate::formats::geo::map_info;
use crate::formats::text::{parse_number, spell_number};

/// Keys whose values name pixels of the whole image.
const BY_PIXEL: [&str; 2] = ["geo points", "rpc info"];
/// Keys whose lists say nothing about bands, however long they are.
const NOT_BY_BAND: [&str; 4] = ["description", "pixel size", "z plot range", "class names"];

impl Subset {
    pub(super) fn describe(&self, whole: &Metadata) -> Metadata {
        let mut part = Metadata {
            shape: self.shape(),
            wavelengths: whole.wavelengths.as_deref().map(|all| self.of_bands(all)),
            fwhm: whole.fwhm.as_deref().map(|all| self.of_bands(all)),
            good_bands: whole.good_bands.as_deref().map(|all| self.of_bands(all)),
            band_names: whole.band_names.as_deref().map(|all| self.of_bands(all)),
            gains: whole.gains.as_deref().map(|all| self.of_bands(all)),
            offsets: whole.offsets.as_deref().map(|all| self.of_bands(all)),
            band_tags: (whole.band_tags.iter())
                .map(|tag| BandTag { name: tag.name.clone(), values: self.of_bands(&tag.values) })
                .collect(),
            grid: whole.grid.as_ref().map(|grid| self.moved(grid)),
            keys: Vec::new(),
            tables: Vec::new(),
            ..whole.clone()
        };
        let mut lose =
            |what: String| part.unread.push(format!("{what}, which fits only the whole"));
        for (key, value) in &whole.keys {
            match self.value_of(&canonical(key), value) {
                Some(value) => part.keys.push((key.clone(), value)),
                None => lose(format!("the key `{key}`")),
            }
        }
        for table in &whole.tables {
            match self.table(table) {
                Some(table) => part.tables.push(table),
                None => lose(format!("the table `{}`", table.name)),
            }
        }
        // HySpex keeps a calibration there for each band and column.
        let keeps_frames =
            (part.shape.samples, part.shape.bands) == (self.whole.samples, self.whole.bands);
        if !keeps_frames && !std::mem::take(&mut part.preamble).is_empty() {
            lose("what lay before the samples".into());
        }
        part
    }

    fn moved(&self, grid: &MapGrid) -> MapGrid {
        let line = self.lines.start as f64;
        let sample = self.samples.start as f64;
        let [east, a, b, north, c, d] = grid.transform;
        let east = east + sample * a + line * b;
        let north = north + sample * c + line * d;
        MapGrid { transform: [east, a, b, north, c, d], crs: grid.crs.clone() }
    }

    /// None for a key that would be wrong for the part.
    fn value_of(&self, key: &str, value: &str) -> Option<String> {
        let shifted = |by: usize| Some(spell_number(parse_number(value)? + by as f64));
        let list = value.trim().strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
        let list: Vec<_> = list.into_iter().flat_map(items).collect();
        match key {
            "x start" if self.samples.start > 0 => shifted(self.samples.start),
            "y start" if self.lines.start > 0 => shifted(self.lines.start),
            _ if BY_PIXEL.contains(&key) => {
                (self.lines.start + self.samples.start == 0).then(|| value.into())
            }
            _ if self.bands.len() == self.whole.bands => Some(value.into()),
            _ if NOT_BY_BAND.contains(&key) || map_info::KEYS.contains(&key) => Some(value.into()),
            "default bands" => {
                let renumbered = |item: &&str| {
                    let band = (parse_number(item)? as usize).checked_sub(1)?;
                    Some((self.bands.binary_search(&band).ok()? + 1).to_string())
                };
                list.iter().map(renumbered).collect::<Option<Vec<_>>>().map(braced)
            }
            _ if list.len() == self.whole.bands => Some(braced(self.of_bands(&list))),
            _ => Some(value.into()),
        }
    }

    /// A lookup table points at pixels of the whole, so it stays only if all of those do.
    fn table(&self, table: &Table) -> Option<Table> {
        let is_on_ortho_grid = table.dimensions.iter().any(|name| name == "ortho_y");
        if is_on_ortho_grid && self.shape().region() != self.whole.region() {
            return None;
        }
        let own = table.reader.metadata().shape;
        let unnamed = std::iter::repeat_n("", 3 - table.dimensions.len());
        let mut names = unnamed.chain(table.dimensions.iter().map(String::as_str));
        let [bands, lines, samples] =
            [own.bands, own.lines, own.samples].map(|length| match names.next() {
                Some("band") => self.bands.clone(),
                Some("y") => self.lines.clone().collect(),
                Some("x") => self.samples.clone().collect(),
                _ => (0..length).collect(),
            });
        let reader = Picked::new(table.reader.clone(), [lines, bands, samples]);
        Some(Table { reader: std::sync::Arc::new(reader), ..table.clone() })
    }
}
