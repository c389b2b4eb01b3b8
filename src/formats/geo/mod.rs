//! Georeferencing, and its translation between formats.

pub mod map_info;
pub mod system;

use crate::cube::{Crs, MapGrid};

/// Whether two files put their pixels in the same place.
pub fn agree(a: Option<&MapGrid>, b: Option<&MapGrid>) -> bool {
    let (Some(a), Some(b)) = (a, b) else { return a.is_none() && b.is_none() };
    same_transform(&a.transform, &b.transform) && same_system(&a.crs, &b.crs)
}

/// A format's `own` grid, with the system that was `told` beside it if it has none.
pub fn merge(own: Option<MapGrid>, told: Option<MapGrid>) -> Option<MapGrid> {
    match (own, told) {
        (Some(own), Some(told))
            if own.crs == Crs::default() && same_transform(&own.transform, &told.transform) =>
        {
            Some(MapGrid { crs: told.crs, ..own })
        }
        (own, told) => own.or(told),
    }
}

/// Equal but for the rounding of a printed number: a ten-thousandth of a pixel at the corner.
pub fn same_transform(a: &[f64; 6], b: &[f64; 6]) -> bool {
    let pixel = a[1].hypot(a[4]).min(a[2].hypot(a[5]));
    let tolerances = [1e-4, 1e-9, 1e-9, 1e-4, 1e-9, 1e-9];
    (0..6).all(|term| (a[term] - b[term]).abs() <= pixel * tolerances[term])
}

/// Whether lines run along the map's east and west.
pub fn is_unrotated(transform: &[f64; 6]) -> bool {
    transform[2] == 0.0 && transform[4] == 0.0
}

/// Moves a transform's origin from the centre of the first pixel to its corner.
pub fn centre_to_corner([east, a, b, north, c, d]: [f64; 6]) -> [f64; 6] {
    [east - (a + b) / 2.0, a, b, north - (c + d) / 2.0, c, d]
}

/// A grid, unless its pixels have no area or its numbers are not finite.
pub fn grid(transform: [f64; 6], crs: Crs) -> Option<MapGrid> {
    let area = transform[1] * transform[5] - transform[2] * transform[4];
    (area.is_normal() && transform.iter().all(|term| term.is_finite()))
        .then_some(MapGrid { transform, crs })
}

fn same_system(a: &Crs, b: &Crs) -> bool {
    a.epsg == b.epsg && (a.epsg.is_some() || a.wkt == b.wkt)
}
