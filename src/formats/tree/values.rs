//! What a variable's attributes say about its own values: their sign, scale, units and no-data.

use super::{TreeAttributes, Variable};
use crate::cube::{DataType, Metadata, Validity};
use crate::formats::array::{data_type_of, kind_of};
use crate::formats::limits;

/// Where a reader notes the value that its format implies for no-data. Any declared one wins.
pub const IMPLIED_FILL: &str = "_ImpliedFill";
/// Where it notes NetCDF's value for unwritten samples, which holds beside any declared one.
const DEFAULT_FILL: &str = "_DefaultFill";
const LIMITS: [&str; 3] = ["valid_range", "valid_min", "valid_max"];
/// The attributes that give no-data, in the order in which they count.
const NO_DATA: [&str; 9] = [
    "_FillValue",
    "missing_value",
    "Data_Ignore_Value",
    "data_ignore_value",
    "data ignore value",
    "nodata",
    "nodatavals",
    DEFAULT_FILL,
    IMPLIED_FILL,
];

/// Notes what NetCDF stores in unwritten samples, where no `_FillValue` is given. Bytes have too
/// few values to spare one.
pub fn note_default_fill(variable: &mut Variable) {
    let fill = match variable.array.as_ref().map(|array| array.data_type) {
        Ok(DataType::Int16) => -32767.0,
        Ok(DataType::Uint16) => 65535.0,
        Ok(DataType::Int32) => -2_147_483_647.0,
        Ok(DataType::Uint32) => 4_294_967_295.0,
        Ok(DataType::Float32 | DataType::Float64) => 9.969_209_968_386_869e36,
        _ => return,
    };
    // With `_Unsigned` it would fall in the middle of the range.
    if ["_FillValue", "_Unsigned"].iter().all(|name| !variable.attributes.0.contains_key(*name)) {
        variable.attributes.0.insert(DEFAULT_FILL.into(), fill.into());
    }
}

/// Classic NetCDF has only signed integers, so `_Unsigned` says how the bits are meant. It
/// survives into NetCDF-4 and Zarr, with no-data still spelled in the stored type.
pub fn apply_sign(variable: &mut Variable) {
    let (Some(word), Ok(array)) = (variable.attributes.text("_Unsigned"), &mut variable.array)
    else {
        return;
    };
    let size = array.data_type.size();
    let span = 256f64.powi(size as i32);
    let (kind, lowest) = match (word.to_lowercase().as_str(), kind_of(array.data_type)) {
        ("true", 'i') => ('u', 0.0),
        ("false", 'u') => ('i', -span / 2.0),
        _ => return,
    };
    array.data_type = data_type_of(kind, size).unwrap_or(array.data_type);
    for name in NO_DATA.into_iter().chain(LIMITS) {
        let is_stored = !LIMITS.contains(&name) || variable.attributes.holds_integers(name);
        if let Some(values) = variable.attributes.numbers(name).filter(|_| is_stored) {
            let meant = |value: f64| (value - span * ((value - lowest) / span).floor()) as i128;
            let meant = values.into_iter().map(meant).map(serde_json::Number::from_i128);
            variable.attributes.0.insert(name.into(), meant.flatten().collect());
        }
    }
}

/// Adds no-data, units and scale, which all differ between the variables of a file.
pub fn describe(variable: &Variable, bare: Metadata) -> Metadata {
    let attributes = &variable.attributes;
    let bands = bare.shape.bands;
    let mut declared = NO_DATA.iter().filter_map(|name| attributes.number(name));
    // NaN counts as missing anyway, and xarray adds it as a fill value to any float.
    let no_data = declared.clone().find(|value| !value.is_nan()).or(declared.next());
    let for_bands = |name| match attributes.numbers(name)? {
        list if list.len() == bands => Some(list),
        list => (list.len() == 1).then(|| list.repeat(bands)),
    };
    // NEON divides by its `Scale_Factor`. Others who spell it so multiply, by less than 1.
    let capitalised = attributes.number("Scale_Factor").filter(|scale| scale.is_normal());
    let fraction = capitalised.filter(|&scale| scale < 1.0).map(|gain| vec![gain; bands]);
    Metadata {
        no_data,
        validity: validity(attributes, no_data, bare.data_type),
        units: units(variable),
        // Where bands differ, rioxarray lists them all under other names.
        gains: for_bands("scales").or(for_bands("scale_factor")).or(fraction),
        offsets: for_bands("offsets").or(for_bands("add_offset")),
        reflectance_scale: capitalised.filter(|&scale| scale > 1.0),
        ..bare
    }
}

pub fn has_only_default_fill(variable: &Variable) -> bool {
    NO_DATA.iter().find(|name| variable.attributes.0.contains_key(**name)) == Some(&DEFAULT_FILL)
}

fn validity(attributes: &TreeAttributes, no_data: Option<f64>, data_type: DataType) -> Validity {
    let others = ["missing_value", DEFAULT_FILL].map(|name| attributes.numbers(name));
    let mut missing_values: Vec<f64> = others.into_iter().flatten().flatten().collect();
    missing_values.retain(|&value| !value.is_nan() && Some(value) != no_data);
    let gain = attributes.number("scale_factor").unwrap_or(1.0);
    let offset = attributes.number("add_offset").unwrap_or(0.0);
    let limit = |name: &str, place: usize| {
        let limit = attributes.numbers(name)?.get(place).copied().filter(|it| it.is_finite())?;
        // CF wants limits in the stored type. Beside packed integers, floats are unpacked values.
        match data_type.is_float() || attributes.holds_integers(name) {
            true => Some(limit),
            false => Some(((limit - offset) / gain).round()).filter(|_| gain > 0.0),
        }
    };
    let least = limit("valid_range", 0).or_else(|| limit("valid_min", 0));
    let most = limit("valid_range", 1).or_else(|| limit("valid_max", 0));
    if least.zip(most).is_some_and(|(least, most)| least >= most) {
        return Validity { missing_values, ..Validity::default() };
    }
    Validity { missing_values, least, most, by_band: Vec::new() }
}

/// The values of a list, which MATLAB stores as a matrix of one row, and CF may pack.
pub fn list(variable: &Variable, length: usize) -> Option<Vec<f64>> {
    let fits = variable.long_axes() <= 1 && limits::product(variable.dims.clone()) == length as u64;
    let stored = variable.array.as_ref().ok().filter(|_| fits)?.numbers().ok()?;
    let gain = variable.attributes.number("scale_factor").unwrap_or(1.0);
    let offset = variable.attributes.number("add_offset").unwrap_or(0.0);
    Some(stored.into_iter().map(|value| value * gain + offset).collect())
}

pub fn units(variable: &Variable) -> Option<String> {
    variable.attributes.text("units").or(variable.attributes.text("Units"))
}
