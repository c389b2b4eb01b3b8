//! A map grid as the CF conventions hold it: a grid mapping, and the centres of the pixels.

use serde_json::{Value, json};

use super::node::Node;
use crate::cube::{DataType, MapGrid, Shape};
use crate::formats::geo::is_unrotated;
use crate::formats::geo::system::{self, Known};
use crate::formats::names::GRID_MAPPING;
use crate::formats::text::spell_number;

/// The arrays, each with its values.
pub fn map_coordinates(grid: &MapGrid, shape: Shape) -> Vec<(Node, Vec<u8>)> {
    let terms = grid.transform;
    let wkt = system::wkt(&grid.crs);
    let scalar = json!({
        "GeoTransform": terms.map(spell_number).join(" "), "crs_wkt": wkt,
        "spatial_ref": wkt.clone().or(grid.crs.epsg.map(|code| format!("EPSG:{code}"))),
        "epsg_code": grid.crs.epsg.map(|code| format!("EPSG:{code}")),
    });
    let (mut mapping, value) = Node::list(GRID_MAPPING, "", DataType::Int32, &[0; 4], scalar);
    (mapping.dimensions, mapping.dims, mapping.chunk) = Default::default();
    let known = Known::of(&grid.crs);
    if let Some(known) = &known {
        mapping.label(mapping_parameters(known));
    }
    let in_metres = system::wkt(&grid.crs).and_then(|text| system::unit(&text)) == Some(1.0);
    let mut arrays = vec![(mapping, value)];
    if is_unrotated(&terms) {
        let axes = [
            ("x", shape.samples, terms[0], terms[1], "longitude", "degrees_east"),
            ("y", shape.lines, terms[3], terms[5], "latitude", "degrees_north"),
        ];
        for (name, count, start, step, angle, degrees) in axes {
            let centres: Vec<_> =
                (0..count).map(|index| start + (index as f64 + 0.5) * step).collect();
            let labels = if system::is_geographic(&grid.crs) {
                json!({"standard_name": angle, "units": degrees})
            } else {
                json!({"standard_name": format!("projection_{name}_coordinate"), "units": in_metres.then_some("m")})
            };
            arrays.push(Node::floats(name, name, &centres, labels));
        }
    }
    arrays
}

fn mapping_parameters(known: &Known) -> Value {
    let (Known::Geographic(datum) | Known::Utm { datum, .. }) = known;
    let mut parameters = match *known {
        Known::Geographic(_) => json!({"grid_mapping_name": "latitude_longitude"}),
        Known::Utm { zone, south, .. } => {
            let [latitude, longitude, easting, northing, scale] =
                system::utm_parameters(zone, south);
            json!({
                "grid_mapping_name": "transverse_mercator", "latitude_of_projection_origin": latitude,
                "longitude_of_central_meridian": longitude, "scale_factor_at_central_meridian": scale,
                "false_easting": easting, "false_northing": northing,
            })
        }
    };
    parameters["semi_major_axis"] = datum.ellipsoid.1.into();
    parameters["inverse_flattening"] = datum.ellipsoid.2.into();
    parameters
}
