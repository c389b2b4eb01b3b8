//! Reflectance spectra from 400 to 2,500 nm: formulas with the well-known features of each
//! material, not measurements.

/// What the ground is made of.
#[derive(Clone, Copy)]
pub enum Material {
    Crop,
    Grass,
    Tree,
    Straw,
    Loam,
    Clay,
    Water,
    Asphalt,
    Concrete,
    RoofTile,
}

use Material::*;

impl Material {
    pub const ALL: [Self; 10] =
        [Crop, Grass, Tree, Straw, Loam, Clay, Water, Asphalt, Concrete, RoofTile];

    pub fn reflectance(self, nm: f64) -> f64 {
        let dip = |depth: f64, centre: f64, width: f64| 1.0 - depth * bell(nm, centre, width);
        let rise = |centre: f64, width: f64| 1.0 / (1.0 + ((centre - nm) / width).exp());
        let wet = |depth: f64| (-depth * liquid_water(nm)).exp();
        let leaf = |visible: f64, green: f64, plateau: f64, red_edge: f64, water: f64| {
            let pigments =
                visible + green * bell(nm, 552.0, 34.0) + 0.3 * green * rise(530.0, 20.0);
            (pigments + plateau * rise(red_edge, 13.0)) * wet(water)
        };
        match self {
            Crop => leaf(0.028, 0.055, 0.48, 724.0, 1.25),
            Grass => leaf(0.042, 0.07, 0.34, 714.0, 0.8),
            Tree => leaf(0.018, 0.03, 0.31, 720.0, 1.1),
            Straw => {
                let cellulose = dip(0.1, 1730.0, 40.0) * dip(0.2, 2100.0, 60.0);
                let ramp = 0.05 + 0.17 * rise(520.0, 45.0) + 0.24 * rise(780.0, 110.0);
                ramp * cellulose * dip(0.13, 2310.0, 45.0) * wet(0.22)
            }
            Loam => (0.03 + 0.07 * rise(560.0, 60.0) + 0.2 * rise(950.0, 240.0)) * wet(0.17),
            Clay => {
                let ramp = 0.07 + 0.14 * rise(560.0, 48.0) + 0.24 * rise(900.0, 230.0);
                ramp * dip(0.08, 900.0, 90.0) * dip(0.2, 2205.0, 24.0) * wet(0.1)
            }
            Water => 0.004 + 0.052 * bell(nm, 490.0, 115.0),
            Asphalt => (0.08 + 0.08 * rise(1100.0, 450.0)) * dip(0.08, 2310.0, 30.0),
            Concrete => (0.17 + 0.17 * rise(480.0, 140.0)) * dip(0.13, 2340.0, 32.0) * wet(0.06),
            RoofTile => {
                let ramp = 0.055 + 0.21 * rise(590.0, 22.0) + 0.22 * rise(950.0, 200.0);
                ramp * dip(0.18, 870.0, 80.0)
            }
        }
    }
}

/// The share of light that passes the air's water vapour, which sets each band's noise.
pub fn transmittance(nm: f64) -> f64 {
    let bands = [(0.5, 940.0, 22.0), (0.7, 1135.0, 24.0), (3.0, 1385.0, 36.0), (3.4, 1875.0, 48.0)];
    (-absorption(nm, &bands) - 1.5 * bell(nm, 2560.0, 70.0)).exp()
}

pub fn bell(nm: f64, centre: f64, width: f64) -> f64 {
    (-0.5 * ((nm - centre) / width).powi(2)).exp()
}

fn liquid_water(nm: f64) -> f64 {
    let bands = [
        (0.05, 975.0, 30.0),
        (0.12, 1200.0, 45.0),
        (0.85, 1450.0, 60.0),
        (1.35, 1935.0, 70.0),
        (1.7, 2750.0, 260.0),
        (0.65, 2000.0, 370.0),
    ];
    absorption(nm, &bands)
}

/// The sum of bands given as depth, centre and width.
fn absorption(nm: f64, bands: &[(f64, f64, f64)]) -> f64 {
    bands.iter().map(|&(depth, centre, width)| depth * bell(nm, centre, width)).sum()
}
