//! PACE OCI: L1B, with a cube for each of three detectors, and L2, with one among other arrays.

use super::stack::{self, StackedCube};
use super::variables::Variables;
use crate::cube::{Error, Result};
use crate::formats::array::Axis;
use crate::formats::marks::{Mark, marks};
use crate::formats::tree::{Tree, Variable};
use crate::formats::{Input, OpenOptions};

const DETECTORS: [&str; 3] = ["blue", "red", "SWIR"];
const L2_CUBES: [&str; 3] = ["Rrs", "rhos", "rhot"];
const L2_FLAGS: &str = "geophysical_data/l2_flags";
/// The flags that say a spectrum is wrong: the correction failed, or the sensor saturated.
const FAULTS: [&str; 2] = ["ATMFAIL", "HILT"];
/// The flags that say a pixel shows no open water. They explain any fault beside them.
const NOT_WATER: [&str; 3] = ["LAND", "CLDICE", "SEAICE"];
/// L1B's bits, for a file that does not list them. The second marks the faint striping of one side
/// of the mirror, whose samples are measurements.
const SATURATION: (&str, i64) = ("saturation", 1);
const MIRROR_SIDE: (&str, i64) = ("HAM-B_striping", 2);
/// L1B's code where none was written.
const UNWRITTEN: i64 = 255;

pub fn open(tree: &mut Tree, options: &OpenOptions) -> Result<Option<Input>> {
    let file = Variables::new(tree, options);
    let asked = options.variable.as_deref();
    let is_asked = |name: &&str| asked.is_none_or(|asked| asked.rsplit('/').next() == Some(name));
    let has_l1b = |name: &&str| file.find(&format!("observation_data/{name}_blue")).is_some();
    if let Some(quantity) = ["rhot", "Lt"].into_iter().filter(is_asked).find(has_l1b) {
        return open_l1b(file, quantity).map(Some);
    }
    let has_l2 = |name: &&str| {
        // The bands are `wavelength_3d` in earlier versions, and `wavelength` in later ones.
        let axes = [Axis::Line, Axis::Sample, Axis::Band].map(Some);
        file.find(&format!("geophysical_data/{name}"))
            .is_some_and(|cube| cube.dimensions.iter().map(|it| Axis::named(it)).eq(axes))
    };
    let name = L2_CUBES.into_iter().filter(is_asked).find(has_l2);
    name.map(|name| open_l2(file, name)).transpose()
}

fn open_l1b(mut file: Variables, quantity: &str) -> Result<Input> {
    const AXES: &str = "band,y,x";
    let (mut parts, mut centres) = (Vec::new(), Vec::new());
    for detector in DETECTORS {
        let name = format!("observation_data/{quantity}_{detector}");
        let cube = file.open(&name, AXES)?;
        let key = format!("sensor_band_parameters/{detector}_wavelength");
        let list = file.find(&key).and_then(|list| list.array.as_ref().ok()?.numbers().ok());
        let list = list.filter(|list| list.len() == cube.metadata().shape.bands);
        centres.extend(list.ok_or_else(|| {
            Error::refused(format!("`{key}` must have a number for each band of `{name}`"))
        })?);
        let quality = format!("observation_data/qual_{detector}");
        let [saturation, mirror_side] = [SATURATION, MIRROR_SIDE].map(|(name, usual)| {
            file.find(&quality).and_then(|flags| bits_of(flags, &[name])).unwrap_or(usual)
        });
        let meaning = move |code| match code {
            UNWRITTEN => Mark::Sound,
            _ if code & saturation != 0 => Mark::Saturated,
            _ if code & !mirror_side != 0 => Mark::Damaged,
            _ => Mark::Sound,
        };
        let mask = file.open_if_present(&quality, AXES)?.map(|codes| marks(codes, meaning));
        parts.push(StackedCube { mask, ..StackedCube::whole(name, cube) });
    }
    let mut metadata = stack::describe(&parts)?;
    (metadata.wavelengths, metadata.wavelength_units) = (Some(centres), Some("nm".into()));
    // It speaks of the first detector only.
    metadata.keys.retain(|(key, _)| key != "long_name");
    file.name_the_rest(&mut metadata);
    stack::join("PACE OCI L1B", parts, metadata)
}

fn open_l2(mut file: Variables, name: &str) -> Result<Input> {
    const AXES: &str = "y,x,band";
    let mut part =
        StackedCube::whole(name.into(), file.open(&format!("geophysical_data/{name}"), AXES)?);
    if let Some(flags) = file.find(L2_FLAGS) {
        let faults = bits_of(flags, &FAULTS).unwrap_or(0);
        let not_water = bits_of(flags, &NOT_WATER).unwrap_or(0);
        let meaning = move |flags| match flags {
            _ if flags & not_water != 0 => Mark::OtherGround,
            _ if flags & faults != 0 => Mark::Damaged,
            _ => Mark::Sound,
        };
        part.mask = Some(marks(file.open(L2_FLAGS, AXES)?, meaning));
    }
    let parts = vec![part];
    let mut metadata = stack::describe(&parts)?;
    file.name_the_rest(&mut metadata);
    stack::join("PACE OCI L2", parts, metadata)
}

/// The bits of the `wanted` flags, by the file's own list.
fn bits_of(flags: &Variable, wanted: &[&str]) -> Option<i64> {
    let names = flags.attributes.text("flag_meanings")?;
    let listed = names.split_whitespace().zip(flags.attributes.numbers("flag_masks")?);
    let found = listed.filter(|(name, _)| wanted.iter().any(|it| it.eq_ignore_ascii_case(name)));
    found.map(|(_, bit)| bit as i64).reduce(|all, bit| all | bit)
}
