//! Tanager: radiance or reflectance in HDF-EOS5, as a swath or on a grid.

use super::stack::{self, StackedCube};
use super::variables::Variables;
use crate::cube::Result;
use crate::formats::marks::{Mark, marks};
use crate::formats::tree::Tree;
use crate::formats::{Input, OpenOptions};

const CUBES: [&str; 2] = ["surface_reflectance", "toa_radiance"];
const AXES: &str = "band,y,x";

pub fn open(tree: &mut Tree, options: &OpenOptions) -> Result<Option<Input>> {
    let mut file = Variables::new(tree, options);
    let groups = ["SWATHS", "GRIDS"].map(|kind| format!("HDFEOS/{kind}/HYP/Data Fields"));
    let mut choices = groups.iter().flat_map(|group| CUBES.map(|name| (group, name)));
    let Some((group, name, units)) = choices.find_map(|(group, name)| {
        let cube = file.find(&format!("{group}/{name}"))?;
        // A file that was saved again in another order goes by the usual rules.
        let centres = cube.attributes.numbers("wavelengths");
        if options.axes.is_none() && centres.map(|all| all.len()) != cube.dims.first().copied() {
            return None;
        }
        let asked = options.variable.as_deref().map(|it| it.trim_matches('/'));
        (asked.is_none_or(|asked| asked == name || asked == cube.path))
            .then(|| (group, name, cube.attributes.text("Unit")))
    }) else {
        return Ok(None);
    };
    let cube = file.open(&format!("{group}/{name}"), AXES)?;
    let codes = file.open_if_present(&format!("{group}/nodata_pixels"), AXES)?;
    let meaning = |code| if code == 1 { Mark::NoData } else { Mark::Sound };
    let mask = codes.map(|codes| marks(codes, meaning));
    let parts = vec![StackedCube { mask, ..StackedCube::whole(name.into(), cube) }];
    let mut metadata = stack::describe(&parts)?;
    metadata.units = metadata.units.or(units);
    file.name_the_rest(&mut metadata);
    stack::join("Tanager", parts, metadata).map(Some)
}
