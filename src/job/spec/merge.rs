//! Builds a configuration from layers of TOML: defaults, a preset, a file, then flags.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use toml::{Table, Value};

use super::config::Config;
use super::no_data::NoData;
use crate::cube::{Error, Result};
use crate::formats::decode_text;

const DEFAULTS: &[&str] = &[
    include_str!("../../../configs/default.toml"),
    include_str!("../../../configs/fast.toml"),
    include_str!("../../../configs/printed.toml"),
    include_str!("../../../configs/deep.toml"),
];

/// Tables that say where jobs run, not what they do. Their commands read them with [`Layers::section`].
const LAUNCH_TABLES: [&str; 2] = ["slurm", "kubernetes"];

/// An instrument whose facts are compiled in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Sensor {
    AvirisNg,
    Emit,
    Neon,
}

/// Settings by dotted key. A later layer overrides an earlier one.
#[derive(Clone, Debug)]
pub struct Layers(Table);

impl Layers {
    pub fn defaults() -> Self {
        static PARSED: LazyLock<Layers> = LazyLock::new(|| {
            let mut layers = Layers(Table::new());
            for text in DEFAULTS {
                layers.add_text(text).expect("the compiled-in defaults are TOML");
            }
            layers
        });
        PARSED.clone()
    }

    pub fn add_preset(&mut self, sensor: Sensor) -> Result<()> {
        self.add_text(match sensor {
            Sensor::AvirisNg => include_str!("../../../configs/aviris-ng.toml"),
            Sensor::Emit => include_str!("../../../configs/emit.toml"),
            Sensor::Neon => include_str!("../../../configs/neon.toml"),
        })
    }

    pub fn add_text(&mut self, text: &str) -> Result<()> {
        merge(&mut self.0, text.parse().map_err(Error::refused)?);
        Ok(())
    }

    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let bytes = std::fs::read(path).map_err(Error::refused);
        (bytes.and_then(|bytes| self.add_text(&decode_text(&bytes))))
            .map_err(|error| error.context(format!("configuration {}", path.display())))
    }

    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        let nest =
            |value, name: &str| Value::Table(Table::from_iter([(name.trim().into(), value)]));
        if let Value::Table(table) = key.rsplit('.').fold(value.into(), nest) {
            merge(&mut self.0, table);
        }
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        let mut names = key.split('.');
        let first = self.0.get(names.next()?)?;
        names.try_fold(first, |table, name| table.get(name))
    }

    /// Gives a key its default again, or unsets it if it has none.
    pub fn reset(&mut self, key: &str) {
        let mut tables: Vec<_> = key.split('.').collect();
        let name = tables.pop().unwrap_or_default();
        let table =
            tables.iter().try_fold(&mut self.0, |table, name| table.get_mut(*name)?.as_table_mut());
        table.and_then(|table| table.remove(name));
        Self::defaults().get(key).inspect(|&value| self.set(key, value.clone()));
    }

    /// Applies `--set KEY=VALUE`. A value that is not TOML is text, so it needs no quotes.
    pub fn assign(&mut self, assignment: &str) -> Result<()> {
        let (key, value) = (assignment.split_once('='))
            .ok_or_else(|| Error::refused(format!("--set {assignment}: expected KEY=VALUE")))?;
        let value = value.trim();
        // No key takes a time, and TOML would read the range 10:20 as one.
        let typed = value.parse().ok().filter(|typed: &Value| !typed.is_datetime());
        self.set(key, typed.unwrap_or_else(|| Value::from(value)));
        Ok(())
    }

    pub fn config(&self) -> Result<Config> {
        let mut table = self.0.clone();
        table.retain(|key, _| !LAUNCH_TABLES.contains(&key));
        let mut config: Config = read(table, "")?;
        // Non-finite samples are always missing, and JSON could not carry such a value.
        config.damage.nodata.take_if(|it| matches!(it, NoData::Value(value) if !value.is_finite()));
        config.validate()?;
        Ok(config)
    }

    /// One top-level table, which counts as empty where no layer has it.
    pub fn section<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        let table = self.0.get(name).cloned().unwrap_or_else(|| Table::new().into());
        read(table, &format!("{name}."))
    }
}

/// Reads a configuration that was stored as JSON or TOML. Keys that it lacks get their defaults,
/// since it may come from an earlier release.
pub fn stored_config<'de, D: Deserializer<'de>>(stored: D) -> Result<Config, D::Error> {
    /// JSON has null for an unset key, and only TOML has NaN.
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum Stored {
        Table(BTreeMap<String, Option<Stored>>),
        Value(Value),
    }
    fn table(stored: BTreeMap<String, Option<Stored>>) -> Table {
        let value = |stored| match stored {
            Stored::Table(inner) => table(inner).into(),
            Stored::Value(value) => value,
        };
        stored.into_iter().filter_map(|(key, stored)| Some((key, value(stored?)))).collect()
    }
    let Layers(mut all) = Layers::defaults();
    merge(&mut all, table(Deserialize::deserialize(stored)?));
    // Up to release 0.2.0 these shaped the small networks of `--denoise`.
    if let Some(Value::Table(denoise)) =
        all.get_mut("fast").and_then(|fast| fast.get_mut("denoise"))
    {
        denoise.retain(|key, _| !["steps", "channels", "rate"].contains(&key));
    }
    read(all, "").map_err(serde::de::Error::custom)
}

fn merge(under: &mut Table, over: Table) {
    for (key, value) in over {
        match (under.get_mut(&key), value) {
            (Some(Value::Table(under)), Value::Table(over)) => merge(under, over),
            (_, value) => drop(under.insert(key, value)),
        }
    }
}

fn read<T: DeserializeOwned>(value: impl Into<Value>, prefix: &str) -> Result<T> {
    serde_path_to_error::deserialize(value.into()).map_err(|error| {
        let key = format!("{prefix}{}", error.path());
        let message = error.inner().message();
        Error::refused(match message.strip_prefix("unknown field") {
            Some(names) => format!("unknown configuration key `{key}`{}", suggestion(&key, names)),
            None => format!("configuration key `{key}`: {message}"),
        })
    })
}

/// `names` is serde's account: the unknown name, then those expected, each in backquotes.
fn suggestion(key: &str, names: &str) -> String {
    let (table, name) = key.split_at(key.rfind('.').map_or(0, |dot| dot + 1));
    let siblings = names.split('`').skip(3).step_by(2).map(|sibling| format!("{table}{sibling}"));
    let likeness = |known: &String| {
        let leaf = known.rsplit('.').next().unwrap_or_default();
        // A key in the wrong table is as likely as a misspelt one, but a sibling wins a tie.
        strsim::jaro_winkler(name, leaf) + 0.1 * strsim::jaro_winkler(key, known)
    };
    (siblings.chain(known_keys()).max_by(|a, b| likeness(a).total_cmp(&likeness(b))))
        .map_or_else(String::new, |nearest| format!("; did you mean `{nearest}`?"))
}

/// Every dotted key of a job, those without a default too.
fn known_keys() -> Vec<String> {
    fn walk(key: &str, value: &serde_json::Value) -> Vec<String> {
        match value.as_object() {
            Some(table) => table
                .iter()
                .flat_map(|(name, value)| walk(&format!("{key}.{name}"), value))
                .collect(),
            None => vec![key.trim_start_matches('.').into()],
        }
    }
    let defaults = Layers::defaults().0.try_into::<Config>().ok();
    walk("", &serde_json::to_value(defaults).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(assignment: &str) -> String {
        let mut layers = Layers::defaults();
        layers.assign(assignment).and_then(|()| layers.config()).unwrap_err().to_string()
    }

    #[test]
    fn an_unknown_key_suggests_the_nearest() {
        assert!(refusal("damage.max_gaps=3").ends_with("did you mean `damage.max_gap`?"));
        assert!(refusal("max_gap=3").ends_with("did you mean `damage.max_gap`?"));
        assert!(refusal("tiles.size=64").ends_with("did you mean `tile`?"));
        assert!(refusal("damage.no_data=0").ends_with("did you mean `damage.nodata`?"));
    }

    #[test]
    fn a_stored_configuration_gets_defaults_for_the_keys_and_tables_that_it_lacks() {
        let mut expected = Layers::defaults().config().unwrap();
        (expected.seed, expected.fast.gaps.steps) = (7, 3);
        let json = serde_json::json!({
            "seed": 7, "tile": { "size": null }, "fast": { "gaps": { "steps": 3 } }
        });
        assert_eq!(stored_config(&json).unwrap(), expected);
        assert_eq!(stored_config(serde_json::to_value(&expected).unwrap()).unwrap(), expected);
        let later = stored_config(serde_json::json!({ "of_a_later_release": 1 })).unwrap_err();
        assert!(later.to_string().contains("unknown configuration key `of_a_later_release`"));
    }

    #[test]
    fn a_wrong_value_names_its_key() {
        assert!(refusal("damage.max_gap=wide").contains("`damage.max_gap`"));
        assert!(refusal("tile.size=0").contains("tile.size"));
        assert!(refusal("seed").contains("KEY=VALUE"));
    }

    #[test]
    fn a_file_reads_the_same_however_it_was_saved() {
        let clean = "# µm\nseed = 7\n[damage]\nbad_mask = 'línea.hdr'\n";
        let windows = clean.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let saved: [Vec<u8>; 4] = [
            marked.clone().into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            windows.chars().map(|letter| letter as u8).collect(),
        ];
        for bytes in saved {
            let mut layers = Layers::defaults();
            layers.add_text(&decode_text(&bytes)).unwrap();
            let config = layers.config().unwrap();
            assert_eq!(
                (config.seed, config.damage.bad_mask.unwrap().name()),
                (7, "línea.hdr".into())
            );
        }
    }
}
