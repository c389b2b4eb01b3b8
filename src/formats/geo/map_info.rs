//! ENVI's `map info` and the keys that go with it, read as GDAL reads them.

use super::system::{self, DATUMS, Datum, Known, METHODS};
use super::{grid, is_unrotated, same_transform};
use crate::cube::{Crs, MapGrid, tidy};
use crate::formats::text::{parse_number, spell_number};

/// The keys that together hold a grid. The last is ours, for a code that we cannot spell out.
pub const KEYS: [&str; 4] =
    ["map info", "coordinate system string", "projection info", "epsg code"];

/// The grid of a header whose keys `value` looks up.
pub fn read<'a>(value: impl Fn(&'static str) -> Option<&'a str>) -> Option<MapGrid> {
    let [map_info, text, projection, code] = KEYS.map(value);
    let (named, plain): (Vec<_>, Vec<_>) =
        map_info?.split(',').map(str::trim).partition(|item| item.contains('='));
    let option = |name: &str| {
        let mut pairs = named.iter().filter_map(|item| item.split_once('='));
        pairs
            .find(|(key, _)| key.trim().eq_ignore_ascii_case(name))
            .map(|(_, value)| value.trim().to_lowercase())
    };
    let numbers: Vec<_> =
        plain.get(1..7)?.iter().map(|item| parse_number(item)).collect::<Option<_>>()?;
    let [sample, line, east, north, width, height] = numbers.try_into().ok()?;
    let rotation = option("rotation").map_or(Some(0.0), |text| parse_number(&text))?;
    let corner = [east - (sample - 1.0) * width, north + (line - 1.0) * height];
    let units = option("units");
    let per_degree = match units.as_deref() {
        Some("minutes") => 60.0,
        Some("seconds") => 3600.0,
        Some("radians") => 1f64.to_radians(),
        _ => 1.0,
    };

    let in_metres = units.is_none_or(|units| units.starts_with("met"));
    // As in GDAL, a system's full text overrules the words of `map info`.
    let told = text.map(system::parse).filter(|crs| *crs != Crs::default());
    let mut crs =
        told.or_else(|| implied_system(&plain, projection, in_metres)).unwrap_or_default();
    crs.epsg = crs.epsg.or(code.and_then(|code| system::parse(code).epsg));
    grid(transform(corner, [width, height], rotation).map(|term| term / per_degree), crs)
}

fn transform([east, north]: [f64; 2], [width, height]: [f64; 2], rotation: f64) -> [f64; 6] {
    // GDAL writes and reads half a turn as a south-up image, whose samples still run east.
    if rotation.abs() == 180.0 {
        return [east, width, 0.0, north, 0.0, height];
    }
    let (sin, cos) = rotation.to_radians().sin_cos();
    [east, cos * width, sin * width, north, sin * height, -cos * height]
}

/// The system that the words of `map info`, or else `projection info`, stand for.
fn implied_system(items: &[&str], projection: Option<&str>, in_metres: bool) -> Option<Crs> {
    let datum = |place: usize, default: usize| {
        items.get(place).map_or(Some(&DATUMS[default]), |name| Datum::named(name))
    };
    let name = items[0].to_lowercase();
    let (epsg, wkt) = if name.starts_with("geographic") {
        (Some(datum(7, 0)?.geographic), None)
    } else if !in_metres {
        return None;
    } else if name.starts_with("utm") {
        let zone = parse_number(items.get(7)?).filter(|zone| (1.0..=60.0).contains(zone))? as u32;
        let south = items.get(8)?.eq_ignore_ascii_case("south");
        // ENVI's UTM is on the North American datum of 1927 unless another is named.
        let datum = datum(9, 3)?;
        let code = datum.utm_code(zone, south);
        (code, code.is_none().then(|| system::utm_wkt(datum, zone, south)))
    } else {
        (None, Some(projected(projection?, items[0])?))
    };
    Some(Crs { epsg, wkt, ..Crs::default() })
}

/// `projection info` holds a method's code, two semi-axes, the parameters and perhaps a datum.
fn projected(projection: &str, name: &str) -> Option<String> {
    let numbers: Vec<_> = projection.split(',').map_while(parse_number).collect();
    let [code, major, minor, values @ ..] = numbers.as_slice() else { return None };
    let method = METHODS
        .iter()
        .find(|method| f64::from(method.envi) == *code && values.len() >= 4 + method.extra.len())?;
    let datum =
        projection.split(',').find_map(Datum::named).ok_or(system::ellipsoid(*major, *minor));
    Some(method.wkt(name, &system::geographic_wkt(datum), values))
}

/// Pixel sizes and a rotation that give this transform. A sheared grid has none.
pub fn sizes_and_rotation(terms: &[f64; 6]) -> Option<([f64; 2], f64)> {
    if is_unrotated(terms) {
        return Some(([terms[1], -terms[5]], 0.0));
    }
    let angle = terms[2].atan2(terms[1]);
    let sizes = [terms[1].hypot(terms[2]), terms[4] * angle.sin() - terms[5] * angle.cos()];
    // Twelve digits hide what the sines added, and move no pixel.
    let sizes = sizes.map(tidy);
    let rotation = tidy(angle.to_degrees());
    same_transform(terms, &transform([terms[0], terms[3]], sizes, rotation))
        .then_some((sizes, rotation))
}

pub fn write(grid: &MapGrid) -> Vec<(String, String)> {
    let Some(([width, height], rotation)) = sizes_and_rotation(&grid.transform) else {
        return Vec::new();
    };
    let numbers =
        [grid.transform[0], grid.transform[3], width, height].map(spell_number).join(", ");
    let known = Known::of(&grid.crs);
    let mut map_info = match known {
        Some(Known::Geographic(datum)) => {
            format!("Geographic Lat/Lon, 1, 1, {numbers}, {}", datum.envi)
        }
        Some(Known::Utm { datum, zone, south }) => {
            let side = if south { "South" } else { "North" };
            format!("UTM, 1, 1, {numbers}, {zone}, {side}, {}, units=Meters", datum.envi)
        }
        None => format!("Arbitrary, 1, 1, {numbers}"),
    };
    if rotation != 0.0 {
        map_info += &format!(", rotation={}", spell_number(rotation));
    }
    let braced = |text: String| format!("{{{text}}}");
    // GDAL reads only these two kinds of text from a header, so others give way to their code's.
    let is_legible = |text: &String| text.starts_with("PROJCS") || text.starts_with("GEOGCS");
    let legible = Crs { wkt: grid.crs.wkt.clone().filter(is_legible), ..grid.crs.clone() };
    let text = system::wkt(&legible).or(grid.crs.wkt.clone());
    let code = grid.crs.epsg.filter(|_| text.is_none()).map(|code| code.to_string());
    let values = [Some(braced(map_info)), text.map(braced), None, code];
    KEYS.into_iter().zip(values).filter_map(|(key, value)| Some((key.into(), value?))).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn of(map_info: &str) -> MapGrid {
        read(|key| (key == "map info").then_some(map_info)).unwrap()
    }

    #[test]
    fn a_rotated_grid_lies_where_gdal_puts_it() {
        let grid = of(
            "UTM , 1.000 , 1.000 , 736600.089 , 4078126.750 , 2.7 , 2.7 , 12 , North , WGS-84 , units=Meters , rotation=-66.0",
        );
        let gdal = [
            736600.089,
            1.0981889363046606,
            -2.4665727356350224,
            4078126.75,
            -2.4665727356350224,
            -1.0981889363046606,
        ];
        assert!(same_transform(&grid.transform, &gdal), "{grid:?}");
        assert_eq!(grid.crs.epsg, Some(32612));
    }

    #[test]
    fn the_tie_point_may_be_any_pixel_and_half_a_turn_is_south_up() {
        assert_eq!(
            of("UTM, 2.5, 3, 100, 200, 2, 4, 33, South, WGS84").transform,
            [97.0, 2.0, 0.0, 208.0, 0.0, -4.0]
        );
        assert_eq!(
            of("Arbitrary, 1, 1, 100, 200, 2, 4, rotation=180").transform,
            [100.0, 2.0, 0.0, 200.0, 0.0, 4.0]
        );
    }

    #[test]
    fn a_systems_text_overrules_the_words_of_map_info() {
        let epsg = |text: String| {
            read(|key| {
                [Some("UTM, 1, 1, 0, 0, 1, 1, 11, North"), Some(&*text), None, None]
                    [KEYS.iter().position(|known| *known == key)?]
            })
            .unwrap()
            .crs
            .epsg
        };
        let zone_12 = system::utm_wkt(&DATUMS[2], 12, false);
        assert_eq!(epsg(String::new()), Some(26711));
        assert_eq!(epsg(zone_12.clone()), Some(26912));
        assert_eq!(epsg(zone_12.replace("0.9996", "0.9999")), None);
        assert_eq!(epsg(zone_12.replace("\"Meter\",1.0", "\"Foot\",0.3048")), None);
    }

    #[test]
    fn feet_are_not_taken_for_metres() {
        assert_eq!(of("UTM, 1, 1, 0, 0, 1, 1, 11, North, WGS-84, units=Feet").crs, Crs::default());
    }

    #[test]
    fn radians_become_degrees() {
        let grid = of("Geographic Lat/Lon, 1, 1, 0.5, 1, 1e-6, 1e-6, WGS-84, units=Radians");
        assert!((grid.transform[3] - 57.295_779_513).abs() < 1e-8, "{grid:?}");
    }

    #[test]
    fn the_british_grid_keeps_its_datum() {
        let projection = "3, 6377563.4, 6356256.9, 49, -2, 400000, -100000, 0.9996, \
            Ordnance Survey of Great Britain '36, British National Grid";
        let crs = implied_system(&["British National Grid"], Some(projection), true).unwrap();
        assert!(crs.wkt.unwrap().contains("D_OSGB_1936"));
    }

    #[test]
    fn a_text_of_the_second_version_is_written_in_the_first() {
        let crs = system::parse(r#"PROJCRS["OSGB36 / British National Grid",ID["EPSG",27700]]"#);
        let keys = write(&MapGrid { transform: [0.0, 1.0, 0.0, 0.0, 0.0, -1.0], crs });
        assert!(keys[1].1.starts_with("{PROJCS[") && keys[1].1.contains("27700"), "{keys:?}");
    }

    proptest! {
        #![proptest_config(crate::seeded_cases(256))]
        #[test]
        fn a_written_grid_reads_back(
            width in 0.1..90.0, height in -90.0..90.0, rotation in -179.0..179.0,
            epsg in prop::sample::select(vec![4326, 32611, 32755, 26917, 25832, 27700, 30999]),
        ) {
            let crs = Crs { epsg: Some(epsg), ..Crs::default() };
            let grid = MapGrid { transform: transform([5e5, 4e6], [width, height], rotation), crs };
            let keys = write(&grid);
            let back = read(|name| crate::formats::envi::header::value(&keys, name));
            prop_assert!(crate::formats::geo::agree(back.as_ref(), Some(&grid)), "{:?}", keys);
        }
    }
}
