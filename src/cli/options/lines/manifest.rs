//! Reads a manifest: a table with a row for each line, as an editor or a spreadsheet saves it.

use std::path::Path;

use super::typed::Typed;
use crate::cli::options::job::JobOptions;
use crate::cube::{Error, Result};
use crate::formats::{Location, TextRow, TextTable, decode_text, drop_index};

const OWN_COLUMNS: [&str; 3] = ["input", "output", "priority"];
/// For people, and not read.
const NOTES: &str = "notes";

#[derive(Debug, PartialEq)]
pub struct ManifestRow {
    /// As an editor counts lines.
    pub number: u64,
    pub input: Location,
    pub output: Option<Location>,
    pub priority: Option<i32>,
    /// Long names or keys of the configuration, with their values. Empty cells are left out.
    pub options: Vec<(String, String)>,
}

pub fn read(path: &Path) -> Result<Vec<ManifestRow>> {
    let bytes =
        std::fs::read(path).map_err(|cause| Error::refused(format!("cannot read it: {cause}")));
    bytes
        .and_then(|bytes| parse(&decode_text(&bytes)))
        .map_err(|error| error.context(path.display()))
}

fn parse(text: &str) -> Result<Vec<ManifestRow>> {
    let is_header = |row: &TextRow| row.cells.iter().any(|cell| column(cell) == "input");
    let refusal = || Error::refused("expected a CSV file whose header has the column `input`");
    let TextTable { separator, rows } =
        TextTable::read(text, |row, _| is_header(row)).ok_or_else(refusal)?;
    // Rows above the header are a title.
    let mut rows = rows.into_iter().skip_while(|row| !is_header(row));
    let mut header = rows.next().ok_or_else(refusal)?;
    let mut rows: Vec<_> =
        rows.filter(|row| !row.is_comment() && row.cells != header.cells).collect();
    drop_index(&mut header, &mut rows);
    let mut columns: Vec<_> = header.cells.iter().map(|cell| column(cell)).collect();
    check_columns(&mut columns)?;
    let rows = rows.into_iter().map(|TextRow { number, cells }| {
        row(number, &columns, cells, separator)
            .map_err(|error| error.context(format!("row {number}")))
    });
    let rows = rows.collect::<Result<Vec<_>>>()?;
    if rows.is_empty() { Err(Error::refused("it lists no line")) } else { Ok(rows) }
}

/// `Bad Mask`, `bad_mask` and `--bad-mask` are one option. A key of the configuration has a dot.
fn column(cell: &str) -> String {
    let name = cell.trim_start_matches('-').to_lowercase();
    if name.contains('.') {
        name
    } else {
        name.replace(|it: char| it == '_' || it.is_whitespace(), "-")
    }
}

/// A column that is no option holds notes, unless it is so like one that it may be meant as that.
fn check_columns(columns: &mut [String]) -> Result<()> {
    let mut known = Typed::<JobOptions>::names();
    known.extend(OWN_COLUMNS.map(String::from));
    for at in 0..columns.len() {
        // R turns the hyphens and blanks of a column's name into dots.
        let undotted = columns[at].replace(['.', '_'], "-");
        if known.contains(&undotted) {
            columns[at] = undotted;
        }
        let name = &columns[at];
        if name.is_empty() || name == NOTES {
            continue;
        }
        if columns[..at].contains(name) && !["set", "keep"].contains(&name.as_str()) {
            return Err(Error::refused(format!("the column `{name}` is there twice")));
        }
        if known.contains(name) || name.contains('.') {
            continue;
        }
        let is_like = |option: &&String| {
            strsim::damerau_levenshtein(option, name) <= option.len() / 4
                || option.split('-').any(|word| word == name)
                || name.starts_with(&format!("{option}-"))
        };
        if let Some(option) = known.iter().find(is_like) {
            return Err(Error::refused(format!(
                "the column `{name}` is no option; did you mean `{option}`? A column `{NOTES}` is not read"
            )));
        }
        tracing::warn!("the manifest's column `{name}` is no option, and is not read");
        columns[at] = NOTES.into();
    }
    Ok(())
}

fn row(number: u64, columns: &[String], cells: Vec<String>, separator: u8) -> Result<ManifestRow> {
    let mut input = None;
    let mut output = None;
    let mut priority = None;
    let mut options = Vec::new();
    for (at, cell) in cells.into_iter().enumerate().filter(|(_, cell)| !cell.is_empty()) {
        match columns.get(at).map_or("", String::as_str) {
            "" => {
                return Err(Error::refused(format!("{cell:?} stands in a column without a name")));
            }
            "input" => input = Some(cell.parse()?),
            "output" => output = Some(cell.parse()?),
            "priority" => {
                let refusal =
                    || Error::refused(format!("`priority` is {cell:?}; expected a whole number"));
                priority = Some(plain(&cell, separator)?.parse().map_err(|_| refusal())?);
            }
            NOTES => {}
            // Their commas part the items of a list.
            name @ ("bands" | "bad-bands") => options.push((name.into(), cell)),
            name => options.push((name.into(), plain(&cell, separator)?)),
        }
    }
    let input = input.ok_or_else(|| Error::refused("its `input` is empty"))?;
    Ok(ManifestRow { number, input, output, priority, options })
}

/// A number or a truth value as the command line takes it, and any other text as it is.
fn plain(cell: &str, separator: u8) -> Result<String> {
    if ["true", "false"].contains(&cell.to_lowercase().as_str()) {
        return Ok(cell.to_lowercase());
    }
    let text = cell.replace('\u{2212}', "-").replace(',', ".");
    let Some(number) =
        text.parse::<f64>().ok().filter(|it| it.is_finite() && text.contains(['.', 'e', 'E', '-']))
    else {
        return Ok(cell.into());
    };
    // Where the comma may be the decimal mark, either mark may also part the thousands.
    let marks: &[char] = if separator == b';' { &[',', '.'] } else { &[','] };
    let is_grouped = |(whole, rest): (&str, &str)| {
        let whole = whole.trim_start_matches(['-', '+', '\u{2212}']);
        rest.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0')
    };
    if cell.split_once(marks).is_some_and(is_grouped) {
        return Err(Error::refused(format!(
            "{cell:?} may have a decimal mark or a separator of thousands; write it without the \
             separator, or with a fourth decimal"
        )));
    }
    Ok(if number.fract() == 0.0 && number.abs() < 1e15 { format!("{number:.0}") } else { text })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn facts(text: &str) -> Vec<String> {
        let fact = |ManifestRow { input, priority, options, .. }| {
            format!("{input} {priority:?} {options:?}")
        };
        parse(text).unwrap().into_iter().map(fact).collect()
    }

    #[test]
    fn a_spreadsheets_file_reads_like_a_clean_one() {
        let clean =
            facts("input,priority,nodata,max-gap,denoise\na b.hdr,2,-9999.5,8,true\nc.hdr,,,,\n");
        assert_eq!(
            clean[0],
            r#"a b.hdr Some(2) [("nodata", "-9999.5"), ("max-gap", "8"), ("denoise", "true")]"#
        );
        for saved in [
            "sep=;\r\nJune flights;;\r\n\r\nInput;Priority;NoData;Max Gap;Denoise;;\r\n\
             \"a b.hdr\";2,00;-9999,5;8,0;TRUE;;\r\n;;;;;;\r\nc.hdr\r\n",
            ",input,priority,nodata,max_gap,denoise\n0,a b.hdr,2.0,-9999.5,8.0,True\n1,c.hdr,,,,\n",
            "\"input\" \"priority\" \"nodata\" \"max.gap\" \"denoise\"\n\
             \"1\" \"a b.hdr\" 2 -9999.5 8 TRUE\n\"2\" \"c.hdr\" NA NA NA NA\n",
            "\tinput\t--priority\tnodata\tmax_gap\tdenoise\tWeather\r\t a b.hdr \t2\t\u{2212}9999.5\t8\ttrue\tcloudy\r\tc.hdr",
        ] {
            assert_eq!(facts(saved), clean);
        }
    }

    #[test]
    fn a_mistake_is_named_with_its_row() {
        for (text, words) in [
            ("line,output\na,b", "the column `input`"),
            ("input,bad-maks\na,b", "did you mean `bad-mask`"),
            ("input,mask\na,b", "did you mean `bad-mask`"),
            ("input,seed,Seed\na,1,2", "`seed` is there twice"),
            ("input,seed\n\na,1,2", "row 3: \"2\" stands in a column without a name"),
            ("input,seed\n,1", "row 2: its `input` is empty"),
            ("input;saturation\na;65.535", "separator of thousands"),
            ("input\n", "no line"),
        ] {
            let refusal = parse(text).unwrap_err().to_string();
            assert!(refusal.contains(words), "{refusal}");
        }
    }
}
