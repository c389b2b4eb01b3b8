//! A variable's map grid, from its CF grid mapping and its coordinates.
//!
//! A file's global `geotransform` is never used: EMIT's belongs to the orthorectified grid, and
//! not to the swath that is stored.

use super::spacing::Spacing;
use super::{AVIRIS_LOOKUP, Tree, TreeAttributes, Variable, projection, values};
use crate::cube::{Crs, DataType, MapGrid};
use crate::formats::array::{Axes, Axis};
use crate::formats::geo::{self, system};

/// What grid mappings are called by rioxarray and by AVIRIS-3.
const USUAL_MAPPINGS: [&str; 2] = ["spatial_ref", "transverse_mercator"];
/// CF tells a longitude by these.
const LONGITUDE_UNITS: [&str; 6] =
    ["degrees_east", "degree_east", "degree_E", "degrees_E", "degreeE", "degreesE"];
/// GDAL's transform for an image without one, which rioxarray writes down.
const NO_TRANSFORM: [f64; 6] = [0.0, 1.0, 0.0, 0.0, 0.0, 1.0];

/// The attributes of a variable's grid mapping.
pub fn mapping<'a>(tree: &'a Tree, variable: &Variable) -> Option<&'a TreeAttributes> {
    let named = variable.attributes.text("grid_mapping");
    // CF allows a path before the name, and after a colon the coordinates that it is for.
    let name = named.as_deref().and_then(|text| text.split(':').next()?.rsplit('/').next());
    let names = if name.is_some() { name.as_slice() } else { &USUAL_MAPPINGS[..] };
    tree.nearest(variable, names, |mapping| Some(&mapping.attributes))
}

pub fn grid(tree: &Tree, variable: &Variable, axes: &Axes) -> Option<MapGrid> {
    let mapping = mapping(tree, variable);
    let [across, along] = coordinate_lists(tree, variable, axes);
    let in_kilometres =
        across.as_ref().and_then(|(list, _)| values::units(list)).is_some_and(|units| {
            units.eq_ignore_ascii_case("km") || units.to_lowercase().starts_with("kilomet")
        });
    let metres = if in_kilometres { 1000.0 } else { 1.0 };
    let crs = mapping
        .and_then(system_of)
        .or_else(|| gdal_system(&variable.attributes))
        .or_else(|| named_system(tree, variable))
        .or_else(|| projection::system(mapping?, metres));
    let stated =
        mapping.and_then(|mapping| <[f64; 6]>::try_from(mapping.numbers("GeoTransform")?).ok());
    if stated == Some(NO_TRANSFORM) && crs.is_none() {
        return None;
    }

    let coordinates = across.as_ref().zip(along.as_ref());
    let in_degrees = coordinates.is_some_and(|((list, _), _)| {
        list.name().starts_with("lon")
            || values::units(list).is_some_and(|units| LONGITUDE_UNITS.contains(&units.as_str()))
    });
    let is_mapped = |list: &Variable| {
        list.name() == "easting" || list.attributes.text("standard_name").is_some()
    };
    // Without a sign of a map, coordinates may only count pixels.
    if mapping.is_none()
        && crs.is_none()
        && !in_degrees
        && !coordinates.is_some_and(|((list, _), _)| is_mapped(list))
    {
        return None;
    }
    // CF allows kilometres beside a system in another unit.
    let unit = crs.as_ref().and_then(system::wkt).and_then(|text| system::unit(&text));
    let factor = if in_kilometres { metres / unit.unwrap_or(1.0) } else { 1.0 };
    let transform = match (coordinates, stated) {
        // Beside AVIRIS-3's swath, the mapping is that of the lookup table.
        (None, _) if tree.groups.contains_key(AVIRIS_LOOKUP) => return None,
        (None, stated) => stated?,
        (_, Some(stated)) if !geo::is_unrotated(&stated) => stated,
        // Cutting a cube in xarray changes its coordinates, and leaves the stated transform behind.
        (Some((east, north)), stated) => {
            let axis = |(list, centres): &(&Variable, Vec<f64>), edge: usize, step: usize| {
                let stated = stated.map(|terms| Spacing { edge: terms[edge], step: terms[step] });
                let is_single =
                    list.array.as_ref().is_ok_and(|it| it.data_type == DataType::Float32);
                let found =
                    Spacing::of(centres, is_single, stated.map(|it| it.times(factor.recip())));
                found.map(|found| found.times(factor))
            };
            let Spacing { edge: x, step: width } = axis(east, 0, 1)?;
            let Spacing { edge: y, step: height } = axis(north, 3, 5)?;
            [x, width, 0.0, y, 0.0, height]
        }
    };
    geo::grid(transform, crs.unwrap_or(Crs { epsg: in_degrees.then_some(4326), ..Crs::default() }))
}

/// Names a projection whose parameters gave no coordinate system.
pub fn unread_projection(tree: &Tree, variable: &Variable, grid: &MapGrid) -> Option<String> {
    let name = mapping(tree, variable)?.text("grid_mapping_name")?;
    (grid.crs == Crs::default()).then(|| format!("the coordinate system `{name}`"))
}

/// The coordinates across and along the image, each with its values.
fn coordinate_lists<'a>(
    tree: &'a Tree,
    variable: &Variable,
    axes: &Axes,
) -> [Option<(&'a Variable, Vec<f64>)>; 2] {
    [Axis::Sample, Axis::Line].map(|axis| {
        let place = axes.position(axis)?;
        let name = variable.dimensions.get(place).filter(|name| !is_sensor_axis(name))?;
        tree.nearest(variable, &[name], |list| {
            Some((list, values::list(list, variable.dims[place])?))
        })
    })
}

/// xarray's users often keep the system in a plain attribute.
fn named_system(tree: &Tree, variable: &Variable) -> Option<Crs> {
    let mut places = [&variable.attributes].into_iter().chain(tree.groups.get(""));
    let crs = system::parse(&places.find_map(|attributes| attributes.text("crs"))?);
    (crs != Crs::default()).then_some(crs)
}

/// Coordinates along such an axis only count pixels, whatever mapping the file has.
fn is_sensor_axis(name: &str) -> bool {
    ["track", "line", "sample"].iter().any(|end| name.trim_end_matches('s').ends_with(end))
}

fn system_of(mapping: &TreeAttributes) -> Option<Crs> {
    let code = ["epsg_code", "EPSG_code", "epsg"].into_iter().find_map(|name| {
        let text = mapping.text(name).or_else(|| Some(mapping.number(name)?.to_string()));
        Some(system::parse(&text?))
    });
    let mut crs = mapping
        .text("crs_wkt")
        .or(mapping.text("spatial_ref"))
        .map(|text| system::parse(&text))
        .or(code.clone())?;
    crs.epsg = crs.epsg.or(code.and_then(|code| code.epsg));
    // An empty text, as for an image that is on no map, leaves the parameters to speak.
    Some(crs).filter(|crs| *crs != Crs::default())
}

fn gdal_system(attributes: &TreeAttributes) -> Option<Crs> {
    let forms = attributes.0.get("_CRS")?;
    let text = forms["wkt"].as_str().or_else(|| forms["url"].as_str()?.rsplit('/').next())?;
    Some(system::parse(text))
}
