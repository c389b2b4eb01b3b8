//! The syntax of an ENVI header: keys and values, whatever they mean.

use crate::cube::{Error, Result};
use crate::formats::text::excerpt;

/// Keys with their values, in the file's order. A list keeps its braces.
pub type Keys = Vec<(String, String)>;

/// Values in braces that are not lists, so their commas and line breaks stay.
const PROSE: [&str; 2] = ["description", "coordinate system string"];
/// GDAL gives up on a line of 10,000 bytes, so longer lists than this are wrapped.
const LONGEST_LINE: usize = 1000;
const LONGEST_FOR_GDAL: usize = 9990;
const WRAPPED_LINE: usize = 100;

/// The form in which keys are compared. GDAL, too, takes `_` for a blank.
pub fn canonical(key: &str) -> String {
    single_spaced(key).to_lowercase().replace('_', " ")
}

fn single_spaced(key: &str) -> String {
    key.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// The value of the key with a canonical `name`, unless it is blank.
pub fn value<'a>(keys: &'a [(String, String)], name: &str) -> Option<&'a str> {
    let (_, value) = keys.iter().rfind(|(key, _)| canonical(key) == name)?;
    Some(unbraced(value)).filter(|value| !value.is_empty())
}

/// The items of a list, without the empty ones.
pub fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}

pub fn braced(items: impl IntoIterator<Item: AsRef<str>>) -> String {
    let items: Vec<_> = items.into_iter().collect();
    format!("{{{}}}", items.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(", "))
}

fn unbraced(value: &str) -> &str {
    value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(value).trim()
}

pub fn parse(text: &str) -> Result<Keys> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n").replace('\0', "");
    let mut lines = text.trim_start().lines().peekable();
    let first = lines.next().unwrap_or_default();
    if !first.get(..4).is_some_and(|word| word.eq_ignore_ascii_case("ENVI")) {
        let is_esri = text.to_uppercase().contains("NROWS");
        let likeness = if is_esri { ", and it looks like an ESRI header" } else { "" };
        return Err(Error::refused(format!(
            "it is not an ENVI header: its first line is {}, not \"ENVI\"{likeness}",
            excerpt(first)
        )));
    }
    let mut keys = Keys::new();
    while let Some(line) = lines.next() {
        let Some((key, mut value)) = line.split_once('=').filter(|_| !is_comment(line)) else {
            continue;
        };
        let key = single_spaced(key);
        if value.trim().is_empty() {
            while lines.next_if(|line| line.trim().is_empty()).is_some() {}
            value = lines.next_if(|line| line.trim_start().starts_with('{')).unwrap_or_default();
        }
        let value = match value.trim_start().strip_prefix('{') {
            Some(first) => in_braces(&key, std::iter::once(first).chain(&mut lines))?,
            None => value.trim().into(),
        };
        if !key.is_empty() {
            keys.push((key, value));
        }
    }
    Ok(keys)
}

/// Takes lines up to the brace that closes a value, and gives the value in its braces.
fn in_braces<'a>(key: &str, lines: impl Iterator<Item = &'a str>) -> Result<String> {
    let is_prose = PROSE.contains(&canonical(key).as_str());
    let mut text = String::new();
    let mut depth = 1;
    for line in lines.filter(|line| is_prose || !is_comment(line) || line.trim_end().ends_with('}'))
    {
        depth += line.matches('{').count() as isize - line.matches('}').count() as isize;
        match line.rsplit_once('}') {
            // Other readers end a value with any line that ends in a brace, balanced or not.
            Some((last, after)) if depth <= 0 || after.trim().is_empty() => {
                text += if is_prose || text.is_empty() || !is_comment(last) { last } else { "" };
                return Ok(if is_prose { format!("{{{text}}}") } else { braced(items(&text)) });
            }
            _ => text.extend([line, "\n"]),
        }
    }
    Err(Error::refused(format!("the value of {} opens a brace that is never closed", excerpt(key))))
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(';')
}

pub fn render(keys: &[(String, String)]) -> String {
    let mut entries = Vec::new();
    for (key, value) in keys {
        // Not with a blank or `_`, which could turn a stranger's key into one that has a meaning.
        let is_syntax = |letter: char| "={};".contains(letter) || letter.is_control();
        let key = single_spaced(key).replace(is_syntax, "-");
        let value = if PROSE.contains(&canonical(&key).as_str()) {
            sealed(value)
        } else {
            wrapped(sealed(value))
        };
        entries.push(format!("{key} = {value}").trim_end().to_owned() + "\n");
    }
    // What cannot be wrapped goes last, where GDAL's giving up loses nothing else.
    entries.sort_by_key(|entry| entry.lines().any(|line| line.len() > LONGEST_FOR_GDAL));
    format!("ENVI\n{}", entries.concat())
}

/// A value from any format, made unable to end early or to run on into the next key.
fn sealed(value: &str) -> String {
    let value = value.trim().replace('\r', "\n");
    let defuse = |text: &str| text.replace('{', "(").replace('}', ")");
    match value.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')) {
        Some(inner)
            if inner.contains('\n') || inner.matches('{').count() != inner.matches('}').count() =>
        {
            format!("{{{}}}", defuse(inner))
        }
        Some(_) => value,
        None if value.starts_with('{') || !value.contains('}') => defuse(&value).replace('\n', " "),
        None => value.replace('\n', " "),
    }
}

fn wrapped(value: String) -> String {
    if value.len() <= LONGEST_LINE || !value.starts_with('{') || value[1..].contains('{') {
        return value;
    }
    let mut text = String::new();
    let mut width = 0;
    for item in value.split_inclusive(", ") {
        if width > 0 && width + item.len() > WRAPPED_LINE && !is_comment(item) {
            text.pop();
            text += "\n ";
            width = 0;
        }
        text += item;
        width += item.len();
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn keys(text: &str) -> Keys {
        parse(&format!("ENVI\n{text}")).unwrap()
    }

    #[test]
    fn tokens_stay_as_typed_and_lists_lose_their_empty_items() {
        let found = keys(
            "Band  Names\t=\n{\n,a b\n; no\n, 1.50e+00 ,\n} ; yes\n;x = 1\nblank =\ndescription = {\n n = 3,, m}",
        );
        let expected =
            [("Band Names", "{a b, 1.50e+00}"), ("blank", ""), ("description", "{\n n = 3,, m}")];
        assert_eq!(found, expected.map(|(key, value)| (key.into(), value.into())));
    }

    #[test]
    fn an_open_brace_is_refused_by_its_key() {
        assert!(parse("ENVI\nfwhm = {1, 2\nlines = 3").unwrap_err().to_string().contains("fwhm"));
    }

    #[test]
    fn a_long_list_is_wrapped_and_reads_back() {
        let long = vec![("wavelength".into(), braced((0..5000).map(|n| n.to_string())))];
        let text = render(&long);
        assert!(text.lines().all(|line| line.len() < 200));
        assert_eq!(parse(&text).unwrap(), long);
    }

    #[test]
    fn a_line_that_stops_gdal_comes_after_all_others_and_stays_whole() {
        let (long, short) =
            (("history".into(), "x,".repeat(6000) + "x"), ("bbl".into(), "{1}".into()));
        assert_eq!(parse(&render(&[long.clone(), short.clone()])).unwrap(), [short, long]);
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(2000))]
        #[test]
        fn no_key_becomes_another(key in "[ \t;]?byte[ _=;{\t\n\x00\x7f\u{85}\u{a0}]{1,2}order ?") {
            let written = [(key, "1".to_owned())];
            let read = parse(&render(&written)).unwrap();
            prop_assert_eq!(value(&read, "byte order"), value(&written, "byte order"));
        }

        #[test]
        fn no_value_reaches_another_key(key in "description|note", text in "\\{?[{}=;,a \n\r]{0,12}\\}?") {
            let written = render(&[(key, text), ("lines".into(), "3".into())]);
            let read = parse(&written).unwrap();
            prop_assert_eq!((read.len(), value(&read, "lines")), (2, Some("3")), "{}", written);
        }
    }
}
