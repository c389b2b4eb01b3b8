//! The map grid of an HDF-EOS5 product, such as Tanager's, which only its structural metadata holds.

use super::{Tree, Variable};
use crate::cube::{Crs, MapGrid, Shape};
use crate::formats::geo;
use crate::formats::text::{assignments, parse_number};

const GRIDS: &str = "HDFEOS/GRIDS/";
/// GCTP's number for the WGS 84 ellipsoid.
const WGS_84: &str = "12";

pub fn is_gridded(variable: &Variable) -> bool {
    variable.path.starts_with(GRIDS)
}

/// Only for UTM, whose corners are in metres, and only where the stated size is the cube's.
pub fn grid(tree: &Tree, variable: &Variable, shape: Shape) -> Option<MapGrid> {
    let name = variable.path.strip_prefix(GRIDS)?.split('/').next()?;
    let structure = tree.nearest(variable, &["StructMetadata.0"], |text| text.texts.first())?;
    let is_start = |(key, value): &(&str, &str)| (*key, *value) == ("GridName", name);
    let rest = assignments(structure).skip_while(|pair| !is_start(pair)).skip(1);
    let section: Vec<_> = rest.take_while(|(key, _)| *key != "GridName").collect();
    let value = |key: &str| section.iter().find(|pair| pair.0 == key).map(|pair| pair.1);
    let point = |key| {
        let (east, north) = value(key)?.trim_matches(['(', ')']).split_once(',')?;
        parse_number(east).zip(parse_number(north))
    };
    let size = (value("YDim")?.parse().ok()?, value("XDim")?.parse().ok()?);
    let starts_top_left = value("GridOrigin").is_none_or(|origin| origin.ends_with("_UL"));
    if !value("Projection")?.ends_with("GCTP_UTM")
        || size != (shape.lines, shape.samples)
        || !starts_top_left
    {
        return None;
    }
    let stated = tree.groups.get(&format!("{GRIDS}{name}")).and_then(|it| it.number("epsg_code"));
    let of_zone = || match (value("ZoneCode")?.parse::<i32>().ok()?, value("SphereCode")?) {
        (zone @ 1..=60, WGS_84) => Some(32600 + zone.unsigned_abs()),
        (zone @ -60..=-1, WGS_84) => Some(32700 + zone.unsigned_abs()),
        _ => None,
    };
    let crs =
        Crs { epsg: Some(stated.map(|code| code as u32).or_else(of_zone)?), ..Crs::default() };
    let (left, top) = point("UpperLeftPointMtrs")?;
    let (right, bottom) = point("LowerRightMtrs")?;
    let width = (right - left) / shape.samples as f64;
    let height = (bottom - top) / shape.lines as f64;
    geo::grid([left, width, 0.0, top, 0.0, height], crs)
}
