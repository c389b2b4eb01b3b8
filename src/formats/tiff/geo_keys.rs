//! The GeoTIFF tags that put an image on a map.

use super::directory::{Directory, Field, tag};
use crate::cube::{Crs, GeoKey, MapGrid, Result};
use crate::formats::geo::system::{self, DATUMS, Datum, Ellipsoid, Known, METHODS};
use crate::formats::geo::{centre_to_corner, grid, is_unrotated};
use crate::formats::text::{decode_text, spell_number};

const MODEL: u16 = 1024;
const RASTER: u16 = 1025;
const GEOGRAPHIC: u16 = 2048;
const DATUM: u16 = 2050;
const SEMI_MAJOR_AXIS: u16 = 2057;
const SEMI_MINOR_AXIS: u16 = 2058;
const INVERSE_FLATTENING: u16 = 2059;
const PRIME_MERIDIAN: u16 = 2061;
const SHIFT_TO_WGS_84: u16 = 2062;
const PROJECTED: u16 = 3072;
const PROJECTED_CITATION: u16 = 3073;
const PROJECTION: u16 = 3074;
const METHOD: u16 = 3075;
const LINEAR_UNITS: u16 = 3076;
/// The keys under which a projection's origin, false easting and false northing may stand.
const ORIGIN: [&[u16]; 4] =
    [&[3081, 3085, 3089], &[3080, 3084, 3088], &[3082, 3086], &[3083, 3087]];
const PARALLELS: [&[u16]; 2] = [&[3078], &[3079]];
const SCALE: [&[u16]; 1] = [&[3092]];

const USER_DEFINED: u16 = 32767;
const METRE: u16 = 9001;
/// The codes of the metre, the foot and the US survey foot, with their lengths.
const UNITS: [(u16, f64); 3] = [(METRE, 1.0), (9002, 0.3048), (9003, 1200.0 / 3937.0)];
/// GDAL and ArcGIS keep a system that has no code as well-known text behind this.
const TEXT_CITATION: &str = "ESRI PE String = ";

pub fn read(image: &Directory) -> Result<Option<MapGrid>> {
    let scale = image.numbers(tag::PIXEL_SCALE)?;
    let ties = image.numbers(tag::TIEPOINTS)?;
    let terms = match (&scale[..], &ties[..], &image.numbers(tag::TRANSFORMATION)?[..]) {
        // GDAL takes a negative height for a positive one, since so many files mean that.
        ([width, height, ..], [sample, line, _, east, north, ..], _) if width * height != 0.0 => {
            [east - sample * width, *width, 0.0, north + line * height.abs(), 0.0, -height.abs()]
        }
        (_, _, [a, b, _, east, c, d, _, north, ..]) => [*east, *a, *b, *north, *c, *d],
        _ => return Ok(None),
    };
    let is_centre = keys(image)?.contains(&(RASTER, GeoKey::Code(2)));
    Ok(grid(if is_centre { centre_to_corner(terms) } else { terms }, system(image)?))
}

pub fn system(image: &Directory) -> Result<Crs> {
    let mut keys = keys(image)?;
    keys.retain(|(key, _)| *key != RASTER);
    Ok(Keys(keys).into_crs())
}

fn keys(image: &Directory) -> Result<Vec<(u16, GeoKey)>> {
    // Real files have a few dozen, and each may copy a long text.
    const MOST: usize = 256;
    let numbers = image.numbers(tag::GEO_NUMBERS)?;
    let text = image.bytes(tag::GEO_TEXT)?;
    let shorts: Vec<_> =
        image.numbers(tag::GEO_KEYS)?.into_iter().map(|number| number as u16).collect();
    let keys =
        shorts.as_chunks().0.iter().skip(1).take(MOST).filter_map(|&[key, place, count, value]| {
            let range = usize::from(value)..usize::from(value) + usize::from(count);
            let value = match place {
                0 => GeoKey::Code(value),
                tag::GEO_NUMBERS => GeoKey::Numbers(numbers.get(range)?.into()),
                tag::GEO_TEXT => {
                    GeoKey::Text(decode_text(text.get(range)?).trim_end_matches(['|', '\0']).into())
                }
                _ => return None,
            };
            (key != 0).then_some((key, value))
        });
    Ok(keys.collect())
}

fn datum_of(geographic: u16) -> Option<&'static Datum> {
    DATUMS.iter().find(|datum| datum.geographic == u32::from(geographic))
}

struct Keys(Vec<(u16, GeoKey)>);

impl Keys {
    fn into_crs(self) -> Crs {
        let is_geographic = self.code(MODEL) == Some(2);
        let mut crs = Crs {
            epsg: self.code(if is_geographic { GEOGRAPHIC } else { PROJECTED }).map(u32::from),
            ..Crs::default()
        };
        let in_metres =
            self.0.iter().all(|(key, value)| *key != LINEAR_UNITS || *value == GeoKey::Code(METRE));
        // The key overrules the code's own unit, and the code then no longer names the system.
        let stated = UNITS.iter().find(|(code, _)| self.code(LINEAR_UNITS) == Some(*code));
        let overrules = |own: f64| match stated {
            Some((_, length)) => (length - own).abs() > 1e-9,
            None => !in_metres && own == 1.0,
        };
        if !is_geographic
            && system::wkt(&crs).and_then(|text| system::unit(&text)).is_some_and(overrules)
        {
            crs.epsg = None;
        }
        // A geographic system overrules the code's own datum in the same way.
        if let (Some(Known::Utm { datum, zone, south }), Some(other)) =
            (Known::of(&crs), self.code(GEOGRAPHIC).and_then(datum_of))
            && other.geographic != datum.geographic
        {
            crs = system::parse(&system::utm_wkt(other, zone, south));
        }
        if crs == Crs::default() {
            let cited = self.0.iter().find_map(|(_, value)| match value {
                GeoKey::Text(text) => {
                    text.split_once(TEXT_CITATION).map(|(_, wkt)| system::parse(wkt))
                }
                _ => None,
            });
            let spelled =
                || if is_geographic { self.base() } else { self.projected().filter(|_| in_metres) };
            crs = cited.unwrap_or_else(|| Crs { wkt: spelled(), ..Crs::default() });
        }
        Crs { geo_keys: self.0, ..crs }
    }

    fn get(&self, wanted: u16) -> Option<&GeoKey> {
        self.0.iter().find(|(key, _)| *key == wanted).map(|(_, value)| value)
    }

    fn code(&self, key: u16) -> Option<u16> {
        match self.get(key)? {
            GeoKey::Code(code @ 1..USER_DEFINED) => Some(*code),
            _ => None,
        }
    }

    fn number(&self, key: u16) -> Option<f64> {
        match self.get(key)? {
            GeoKey::Numbers(numbers) => numbers.first().copied(),
            _ => None,
        }
    }

    /// The text of the geographic system, unless it has a datum that we do not know.
    fn base(&self) -> Option<String> {
        // EPSG numbers a datum 2,000 above its geographic system.
        let code = self.code(GEOGRAPHIC).or(self.code(DATUM).map(|code| code.wrapping_sub(2000)));
        let datum = match code {
            Some(code) => Ok(datum_of(code)?),
            None => {
                let major = self.number(SEMI_MAJOR_AXIS)?;
                let flattened = self
                    .number(INVERSE_FLATTENING)
                    .map(|inverse| Ellipsoid("Unknown", major, inverse));
                Err(flattened.or(self
                    .number(SEMI_MINOR_AXIS)
                    .map(|minor| system::ellipsoid(major, minor)))?)
            }
        };
        let mut text = system::geographic_wkt(datum);
        if let Some(GeoKey::Numbers(shift)) = self.get(SHIFT_TO_WGS_84) {
            let terms: Vec<_> = shift.iter().copied().map(spell_number).collect();
            text.insert_str(text.find("],PRIMEM")?, &format!(",TOWGS84[{}]", terms.join(",")));
        }
        (self.number(PRIME_MERIDIAN).unwrap_or(0.0) == 0.0).then_some(text)
    }

    fn projected(&self) -> Option<String> {
        if let Some(code @ (16001..=16060 | 16101..=16160)) = self.code(PROJECTION) {
            let parameters = system::utm_parameters((code % 100).into(), code > 16100);
            return Some(METHODS[0].wkt("UTM", &self.base()?, &parameters));
        }
        let method = METHODS.iter().find(|method| Some(method.geotiff) == self.code(METHOD))?;
        let extra = [&[][..], &SCALE, &PARALLELS][method.extra.len()];
        let values =
            ORIGIN.iter().chain(extra).map(|keys| keys.iter().find_map(|&key| self.number(key)));
        Some(method.wkt("Unnamed", &self.base()?, &values.collect::<Option<Vec<_>>>()?))
    }
}

pub fn write(grid: &MapGrid) -> Vec<(u16, Field)> {
    let [east, a, b, north, c, d] = grid.transform;
    let mut fields = if is_unrotated(&grid.transform) && a > 0.0 && d < 0.0 {
        vec![
            (tag::PIXEL_SCALE, Field::Doubles(vec![a, -d, 0.0])),
            (tag::TIEPOINTS, Field::Doubles(vec![0.0, 0.0, 0.0, east, north, 0.0])),
        ]
    } else {
        let matrix = [[a, b, 0.0, east], [c, d, 0.0, north], [0.0; 4], [0.0, 0.0, 0.0, 1.0]];
        vec![(tag::TRANSFORMATION, Field::Doubles(matrix.concat()))]
    };
    let mut keys = keys_of(&grid.crs);
    if keys.is_empty() {
        return fields;
    }
    keys.push((RASTER, GeoKey::Code(1)));
    keys.sort_by_key(|(key, _)| *key);
    let mut shorts = vec![1, 1, 0, keys.len()];
    let mut numbers = Vec::new();
    let mut text = String::new();
    for (key, value) in keys {
        shorts.push(key.into());
        match value {
            GeoKey::Code(code) => shorts.extend([0, 1, code.into()]),
            GeoKey::Numbers(values) => {
                shorts.extend([tag::GEO_NUMBERS.into(), values.len(), numbers.len()]);
                numbers.extend(values);
            }
            GeoKey::Text(words) => {
                shorts.extend([tag::GEO_TEXT.into(), words.len() + 1, text.len()]);
                text.extend([&words, "|"]);
            }
        }
    }
    fields.push((
        tag::GEO_KEYS,
        Field::Shorts(shorts.into_iter().map(|short| short as u16).collect()),
    ));
    fields.extend((!numbers.is_empty()).then_some((tag::GEO_NUMBERS, Field::Doubles(numbers))));
    fields.extend((!text.is_empty()).then_some((tag::GEO_TEXT, Field::Text(text))));
    fields
}

fn keys_of(crs: &Crs) -> Vec<(u16, GeoKey)> {
    let code =
        crs.epsg.and_then(|code| u16::try_from(code).ok()).filter(|&code| code < USER_DEFINED);
    match (code, &crs.wkt) {
        _ if !crs.geo_keys.is_empty() => crs.geo_keys.clone(),
        (Some(code), _) if system::is_geographic(crs) => {
            vec![(MODEL, GeoKey::Code(2)), (GEOGRAPHIC, GeoKey::Code(code))]
        }
        (Some(code), _) => vec![(MODEL, GeoKey::Code(1)), (PROJECTED, GeoKey::Code(code))],
        (None, Some(wkt)) => vec![
            (MODEL, GeoKey::Code(USER_DEFINED)),
            (PROJECTED_CITATION, GeoKey::Text(format!("{TEXT_CITATION}{wkt}"))),
        ],
        (None, None) => Vec::new(),
    }
}
