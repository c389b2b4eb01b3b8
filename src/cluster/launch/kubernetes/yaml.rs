//! Writes manifests with every text in quotes.
//!
//! `kubectl` reads YAML 1.1, where a bare `yes` or `on` is a truth value. The YAML crates write
//! 1.2, and leave those bare.

use serde_json::Value;

pub fn document(value: &Value) -> String {
    format!("---{}\n", block(value, ""))
}

/// What follows a key's colon or an item's dash.
fn block(value: &Value, indent: &str) -> String {
    let deeper = format!("{indent}  ");
    match value {
        Value::Object(map) if !map.is_empty() => (map.iter())
            .map(|(name, value)| format!("\n{indent}{}:{}", key(name), block(value, &deeper)))
            .collect(),
        Value::Array(items) if !items.is_empty() => (items.iter())
            .map(|item| format!("\n{indent}- {}", block(item, &deeper).trim_start()))
            .collect(),
        Value::String(text) => format!(" {}", quoted(text)),
        other => format!(" {other}"),
    }
}

fn key(name: &str) -> String {
    const NOT_TEXT: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let is_plain = name.starts_with(|letter: char| letter.is_ascii_alphabetic())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || "./-".contains(letter))
        && !NOT_TEXT.contains(&name.to_lowercase().as_str());
    if is_plain { name.into() } else { quoted(name) }
}

fn quoted(text: &str) -> String {
    let escape = |letter: char| match letter {
        '"' | '\\' => format!("\\{letter}"),
        _ if letter == ' ' || letter.is_ascii_graphic() || letter.is_alphanumeric() => {
            letter.into()
        }
        _ => format!("\\U{:08x}", u32::from(letter)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn words_that_yaml_1_1_takes_for_truth_values_are_quoted() {
        assert_eq!(document(&json!({"on": "yes", "a": [1]})), "---\n\"on\": \"yes\"\na:\n  - 1\n");
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(200))]

        #[test]
        fn any_text_reads_back(key in "(?s).{0,12}", text in "(?s).{0,24}") {
            let value = json!({"a": [{key: text, "b": [[text], [], {}]}, text], "c": {"d": null}});
            prop_assert_eq!(serde_norway::from_str::<Value>(&document(&value)).unwrap(), value);
        }
    }
}
