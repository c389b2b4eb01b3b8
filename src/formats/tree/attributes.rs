//! The attributes of a variable or a group, as JSON values whatever the format.

use serde_json::{Map, Value};

use crate::cube::DataType;
use crate::formats::envi::header::{Keys, braced, canonical};
use crate::formats::envi::meaning::STRUCTURE;
use crate::formats::text::{parse_number, spell_number};

/// Attributes that mean something to CF, xarray or the container, or that are read into fields.
/// EMIT's `geotransform` and `spatial_ref` describe another grid than the cube's.
const RESERVED: &str = "add offset, ancillary variables, band names, bounds, class, conventions, \
    coordinates, data ignore value, dimension labels, dimension list, dtype, fwhm, fwhm units, \
    geotransform, good wavelengths, grid mapping, matlab class, missing value, name, nodata, \
    nodatavals, offsets, reference list, scale, scale factor, scales, spatial ref, units, \
    valid max, valid min, valid range, wavelength, wavelengths, wavelengths units";
/// Stands before a header key that has a reserved name.
const KEY_PREFIX: &str = "header ";
/// NetCDF allows no slash in a name, so it is spelled as in a URL.
const SLASH: &str = "%2F";

/// The attribute in which a header key is kept. NetCDF allows its name.
pub fn attribute_name(key: String) -> String {
    let name = key.replace('/', SLASH).replace(char::is_control, " ");
    let prefix = if needs_prefix(&key) { KEY_PREFIX } else { "" };
    format!("{prefix}{}", name.trim_end())
}

fn needs_prefix(key: &str) -> bool {
    is_reserved(key) || key.starts_with(|first: char| first.is_ascii() && !first.is_alphanumeric())
}

fn is_reserved(name: &str) -> bool {
    let known = canonical(name);
    name.starts_with('_') || RESERVED.split(", ").chain(STRUCTURE).any(|reserved| reserved == known)
}

#[derive(Clone, Default)]
pub struct TreeAttributes(pub Map<String, Value>);

impl TreeAttributes {
    /// JSON has no NaN, so a number that is not finite is kept as text.
    pub fn number_value(number: f64) -> Value {
        if number.is_finite() { number.into() } else { spell_number(number).into() }
    }

    /// A value or a list of them, by its exact name.
    fn items(&self, name: &str) -> &[Value] {
        match self.0.get(name) {
            Some(Value::Array(items)) => items,
            value => value.map(std::slice::from_ref).unwrap_or_default(),
        }
    }

    /// Whether its type is one of integers, which 1.0 as a float is not.
    pub fn holds_integers(&self, name: &str) -> bool {
        self.items(name).iter().all(|item| !item.is_f64())
    }

    /// Numbers that were stored in this type.
    pub fn typed_value(numbers: Vec<f64>, data_type: DataType) -> Value {
        let value = |number: f64| match data_type.is_float() || number >= i64::MAX as f64 {
            true => Self::number_value(number),
            false => (number as i64).into(),
        };
        numbers.into_iter().map(value).collect()
    }

    pub fn text(&self, name: &str) -> Option<String> {
        Some(self.items(name).first()?.as_str()?.trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        self.items(name).iter().map(|item| item.as_str().unwrap_or_default().into()).collect()
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name)?.first().copied()
    }

    /// A list of numbers, which may be spelled out in one string.
    pub fn numbers(&self, name: &str) -> Option<Vec<f64>> {
        let mut numbers = Vec::new();
        for item in self.items(name) {
            match item.as_str() {
                Some(text) => numbers.extend(
                    text.split([' ', ',', '{', '}'])
                        .filter(|word| !word.is_empty())
                        .map(parse_number),
                ),
                None => numbers.push(item.as_f64()),
            }
        }
        numbers.into_iter().collect::<Option<Vec<_>>>().filter(|numbers| !numbers.is_empty())
    }

    /// The attributes that are only passed on, as header keys.
    pub fn to_keys(&self) -> Keys {
        let key = |name: &str| {
            let key = name.strip_prefix(KEY_PREFIX).filter(|key| needs_prefix(key));
            key.unwrap_or(name).replace(SLASH, "/")
        };
        self.0
            .iter()
            .filter(|(name, _)| !is_reserved(name))
            .map(|(name, value)| (key(name), spell(value)))
            .collect()
    }
}

fn spell(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.is_f64() => {
            spell_number(number.as_f64().unwrap_or_default())
        }
        Value::Array(items) if items.len() == 1 => spell(&items[0]),
        Value::Array(items) => braced(items.iter().map(spell)),
        other => other.to_string(),
    }
}
