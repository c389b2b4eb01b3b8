//! NEON's HDF5: its own names for the map and the bad bands, and radiance stored in two parts.

use std::ops::Range;
use std::sync::Arc;

use super::{Tree, Variable, values};
use crate::cube::{DataType, Error, Metadata, Number, Result, with_number};
use crate::formats::array::{Array, StoredArray};
use crate::formats::geo::map_info;
use crate::formats::store::key_in;

const PARTS: [&str; 2] = ["RadianceIntegerPart", "RadianceDecimalPart"];
/// The name under which the two parts appear joined.
const JOINED: &str = "Radiance";
/// NEON's own tools mark joined radiance with this.
const NO_DATA: f32 = -9999.0;

pub fn is_neon(variable: &Variable) -> bool {
    variable.group().split('/').any(|part| part == "Reflectance" || part == "Radiance")
}

pub fn refuse_part(name: &str) -> Result<()> {
    match PARTS.iter().find(|part| name.ends_with(*part)) {
        Some(part) => Err(Error::refused(format!(
            "`{part}` holds only half of each number; leave out --variable, or use --variable {JOINED}"
        ))),
        None => Ok(()),
    }
}

/// Replaces the parts of radiance by their sum.
pub fn join_radiance(tree: &mut Tree) {
    let mut take = |part| {
        tree.variables
            .iter()
            .position(|variable| variable.name() == part)
            .map(|place| tree.variables.remove(place))
    };
    let whole = take(PARTS[0]);
    let fraction = take(PARTS[1]);
    let array = match whole.as_ref().zip(fraction.as_ref()) {
        Some((whole, fraction)) => joined(whole, fraction, tree),
        None => Err(Error::refused(format!("only one of {} and {} is there", PARTS[0], PARTS[1]))),
    };
    if let Some(mut variable) = whole.or(fraction) {
        variable.path = key_in(variable.group(), JOINED);
        variable.attributes.0.retain(|name, _| !name.starts_with("Scale"));
        variable.attributes.0.insert("Data_Ignore_Value".into(), NO_DATA.into());
        tree.variables.push(Variable { array, ..variable });
    }
}

fn joined(whole: &Variable, fraction: &Variable, tree: &Tree) -> Result<Array> {
    let places = [Some(&fraction.attributes), tree.groups.get(fraction.group())];
    let scale = places
        .into_iter()
        .flatten()
        .find_map(|attributes| attributes.number("Scale_Factor").or(attributes.number("Scale")));
    let scale = scale
        .filter(|scale| scale.is_normal())
        .ok_or_else(|| Error::refused(format!("{} has no `Scale_Factor` or `Scale`", PARTS[1])))?;
    if whole.dims != fraction.dims {
        return Err(Error::refused(format!(
            "its parts have the shapes {:?} and {:?}; expected one",
            whole.dims, fraction.dims
        )));
    }
    let ignored = [whole, fraction].map(|part| part.attributes.number("Data_Ignore_Value"));
    let parts = [whole.array.clone()?, fraction.array.clone()?];
    let like = parts[0].clone();
    Ok(Array {
        data_type: DataType::Float32,
        source: Arc::new(Joined { parts, ignored, scale }),
        ..like
    })
}

struct Joined {
    parts: [Array; 2],
    ignored: [Option<f64>; 2],
    scale: f64,
}

impl Joined {
    /// A part's ignore value can be one that it also takes in earnest, such as 255. Then it marks
    /// a sample only together with the other part's.
    fn is_missing(&self, whole: f64, fraction: f64) -> bool {
        match [
            self.ignored[0].map(|value| value == whole),
            self.ignored[1].map(|value| value == fraction),
        ] {
            [Some(true), Some(true) | None] | [None, Some(true)] => true,
            [Some(true), _] => whole < 0.0,
            [_, Some(true)] => !(0.0..self.scale).contains(&fraction),
            _ => false,
        }
    }
}

impl StoredArray for Joined {
    fn decodes_whole_chunks(&self) -> bool {
        self.parts.iter().any(|part| part.source.decodes_whole_chunks())
    }

    fn read(&self, ranges: &[Range<usize>], out: &mut [u8]) -> Result<()> {
        let out = out.as_chunks_mut::<4>().0;
        let read = |part: &Array| -> Result<Vec<f32>> {
            with_number!(part.data_type, T => {
                let mut values = vec![T::default(); out.len()];
                part.source.read(ranges, bytemuck::cast_slice_mut(&mut values))?;
                Ok(values.into_iter().map(T::to_f32).collect())
            })
        };
        let wholes = read(&self.parts[0])?;
        let fractions = read(&self.parts[1])?;
        for (sample, (whole, fraction)) in out.iter_mut().zip(wholes.into_iter().zip(fractions)) {
            let whole = f64::from(whole);
            let fraction = f64::from(fraction);
            let sum = if self.is_missing(whole, fraction) {
                NO_DATA
            } else {
                (whole + fraction / self.scale) as f32
            };
            *sample = sum.to_ne_bytes();
        }
        Ok(())
    }
}

/// Adds the map and the water-vapour windows.
pub fn describe(tree: &Tree, variable: &Variable, metadata: &mut Metadata) {
    let text = |name| {
        tree.nearest(variable, &[name], |entry| {
            entry.texts.first().cloned().or_else(|| Some(values::list(entry, 1)?[0].to_string()))
        })
    };
    let found = ["Map_Info", "Coordinate_System_String", "", "EPSG Code"].map(text);
    let value = |key| {
        found[map_info::KEYS.iter().position(|known| *known == key)?]
            .as_deref()
            .map(|text| text.trim_matches(['{', '}']))
    };
    metadata.grid = metadata.grid.take().or_else(|| map_info::read(value));

    let window = |number| {
        tree.groups.get(variable.group())?.numbers(&format!("Band_Window_{number}_Nanometers"))
    };
    let windows: Vec<_> = [1, 2]
        .into_iter()
        .filter_map(|number| <[f64; 2]>::try_from(window(number)?).ok())
        .collect();
    if let Some(centres) =
        metadata.nanometres().filter(|_| !windows.is_empty() && metadata.good_bands.is_none())
    {
        let is_clear =
            |centre: &f64| !windows.iter().any(|[low, high]| (low..=high).contains(&centre));
        metadata.good_bands = Some(centres.iter().map(is_clear).collect());
    }
}
