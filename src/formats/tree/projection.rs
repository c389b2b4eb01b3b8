//! The coordinate system of a CF grid mapping that gives only parameters (CF, Appendix F).

use super::TreeAttributes;
use crate::cube::Crs;
use crate::formats::geo::system::{self, DATUMS, Datum, Ellipsoid};
use crate::formats::text::spell_number;

/// CF's names for the central meridian, of which each projection has one.
const MERIDIANS: [&str; 3] = [
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "straight_vertical_longitude_from_pole",
];
const SCALES: [&str; 2] = ["scale_factor_at_central_meridian", "scale_factor_at_projection_origin"];

/// The false easting and northing are in the coordinates' unit, which is so many `metres`.
pub fn system(mapping: &TreeAttributes, metres: f64) -> Option<Crs> {
    let name = mapping.text("grid_mapping_name")?.to_lowercase();
    let (base, flattening) = geographic(mapping)?;
    if name == "latitude_longitude" {
        return Some(system::parse(&base));
    }
    let any = |names: &[&str]| names.iter().find_map(|name| mapping.number(name));
    let latitude = mapping.number("latitude_of_projection_origin");
    let origin = ("Latitude_Of_Origin", latitude.unwrap_or(0.0));
    let parallels = mapping.numbers("standard_parallel").unwrap_or_default();
    let parallel = parallels.first().map(|&first| ("Standard_Parallel_1", first));
    let cone = || Some(vec![origin, parallel?, ("Standard_Parallel_2", *parallels.last()?)]);
    let scale = ("Scale_Factor", any(&SCALES).unwrap_or(1.0));
    let cylinder = || {
        let of_scale = ("Standard_Parallel_1", parallel_of_scale(scale.1, flattening));
        Some(vec![parallel.unwrap_or(of_scale)]).filter(|all| all[0].1.is_finite())
    };
    let (method, mut parameters) = match name.as_str() {
        "transverse_mercator" => ("Transverse_Mercator", vec![origin, scale]),
        "lambert_conformal_conic" => ("Lambert_Conformal_Conic", cone()?),
        "albers_conical_equal_area" => ("Albers", cone()?),
        "lambert_azimuthal_equal_area" => ("Lambert_Azimuthal_Equal_Area", vec![origin]),
        "azimuthal_equidistant" => ("Azimuthal_Equidistant", vec![origin]),
        "polar_stereographic" if parallel.is_some() => {
            let is_north = latitude.or(parallels.first().copied())? > 0.0;
            let pole =
                if is_north { "Stereographic_North_Pole" } else { "Stereographic_South_Pole" };
            (pole, vec![parallel?])
        }
        "polar_stereographic" | "stereographic" => ("Stereographic", vec![origin, scale]),
        "mercator" => ("Mercator", cylinder()?),
        "lambert_cylindrical_equal_area" => ("Cylindrical_Equal_Area", cylinder()?),
        "sinusoidal" => ("Sinusoidal", Vec::new()),
        _ => return None,
    };
    let false_origin = |name| metres * mapping.number(name).unwrap_or(0.0);
    parameters.extend([
        ("Central_Meridian", any(&MERIDIANS)?),
        ("False_Easting", false_origin("false_easting")),
        ("False_Northing", false_origin("false_northing")),
    ]);
    let title = mapping.text("projected_crs_name").unwrap_or(name);
    Some(system::parse(&system::projected_wkt(&title, &base, method, parameters)))
}

/// The text of the geographic system, and its flattening. As in GDAL, that is WGS 84 where no
/// figure of the Earth is given.
fn geographic(mapping: &TreeAttributes) -> Option<(String, f64)> {
    if mapping.number("longitude_of_prime_meridian").is_some_and(|longitude| longitude != 0.0) {
        return None;
    }
    let figure =
        mapping.number("semi_major_axis").or(mapping.number("earth_radius")).map(|major| {
            match (mapping.number("inverse_flattening"), mapping.number("semi_minor_axis")) {
                (Some(inverse), _) => Ellipsoid("Unknown", major, inverse),
                (None, minor) => system::ellipsoid(major, minor.unwrap_or(major)),
            }
        });
    let wgs_84 = &DATUMS[0];
    let is_wgs_84 = |Ellipsoid(_, major, inverse): &Ellipsoid| {
        *major == wgs_84.ellipsoid.1 && (inverse - wgs_84.ellipsoid.2).abs() < 1e-6
    };
    let named = mapping.text("horizontal_datum_name").and_then(|name| Datum::named(&name));
    let datum = match (named, figure.filter(|figure| !is_wgs_84(figure))) {
        (None, Some(figure)) => Err(figure),
        (named, _) => Ok(named.unwrap_or(wgs_84)),
    };
    let Ellipsoid(_, _, inverse) = datum.map_or_else(|bare| bare, |datum| datum.ellipsoid);
    let mut text = system::geographic_wkt(datum);
    if let Some(shift) = mapping.numbers("towgs84").filter(|_| datum.is_err()) {
        let terms: Vec<_> = shift.into_iter().map(spell_number).collect();
        text.insert_str(text.find("],PRIMEM")?, &format!(",TOWGS84[{}]", terms.join(",")));
    }
    Some((text, if inverse == 0.0 { 0.0 } else { inverse.recip() }))
}

/// The latitude at which a cylinder that has this scale at the equator is true to scale.
fn parallel_of_scale(scale: f64, flattening: f64) -> f64 {
    let squared_eccentricity = flattening * (2.0 - flattening);
    let squared_sine = (1.0 - scale * scale) / (1.0 - scale * scale * squared_eccentricity);
    squared_sine.sqrt().asin().to_degrees()
}
