//! A countryside of fields, woods, villages, roads and a river, as shares of each material.

use super::materials::Material::{self, *};
use super::noise::NoiseField;

/// The angle in radians between the track and the grid of fields and roads.
const HEADING: f64 = 0.32;
/// Sizes in pixels: a block of fields between tracks, a village's plot, and a tree's room.
const BLOCK: f64 = 58.0;
const PLOT: f64 = 9.0;
const CROWN: f64 = 3.6;

/// How much of each material a point shows, lighting included.
#[derive(Clone, Copy, Default)]
pub struct Cover(pub [f64; Material::ALL.len()]);

impl Cover {
    /// Lays a material, lit by `light`, over the share `share` of the point.
    fn lay(&mut self, material: Material, share: f64, light: f64) {
        let share = share.clamp(0.0, 1.0);
        self.0.iter_mut().for_each(|below| *below *= 1.0 - share);
        self.0[material as usize] += share * light;
    }
}

/// The share of a pixel inside an edge that lies `depth` pixels from its centre.
fn inside(depth: f64) -> f64 {
    (0.5 + depth / 1.3).clamp(0.0, 1.0)
}

/// The distance from `at` to the nearest multiple of `pitch`.
fn to_grid(at: f64, pitch: f64) -> f64 {
    (at - (at / pitch).round() * pitch).abs()
}

pub struct Ground {
    width: f64,
    parcels: NoiseField,
    vigour: NoiseField,
    woods: NoiseField,
    trees: NoiseField,
    villages: NoiseField,
    river: NoiseField,
    grain: NoiseField,
}

impl Ground {
    pub fn new(seed: u64, samples: usize) -> Self {
        let [parcels, vigour, woods, trees, villages, river, grain] =
            ["parcels", "vigour", "woods", "trees", "villages", "river", "grain"]
                .map(|name| NoiseField::new(seed, name));
        Self { width: samples as f64, parcels, vigour, woods, trees, villages, river, grain }
    }

    pub fn cover(&self, y: f64, x: f64) -> Cover {
        let (sin, cos) = HEADING.sin_cos();
        let bend = 5.0 * self.parcels.smooth(y, x, 130.0);
        let v = cos * y - sin * x + bend;
        let u = sin * y + cos * x - bend;
        let from_river = self.distance_to_river(y, x);

        let mut cover = self.farmland(v, u);
        cover.lay(Grass, inside(9.0 - from_river), 0.95);
        let is_village = self.add_village(&mut cover, v, u, from_river);
        self.add_trees(&mut cover, y, x, is_village);
        cover.lay(Clay, 0.5 * inside(1.0 - from_river), 0.9);
        cover.lay(Water, inside(-from_river), 1.0 + 0.1 * self.river.smooth(y, x, 9.0));
        let from_road = to_grid(v - BLOCK, 3.0 * BLOCK).min(to_grid(u - BLOCK, 3.0 * BLOCK));
        cover.lay(Concrete, inside(2.2 - from_road), 0.75);
        cover.lay(Asphalt, inside(1.5 - from_road), 1.15);

        let light = 1.0 + 0.05 * self.grain.rough(y, x, 70.0) + 0.04 * self.grain.smooth(y, x, 1.4);
        Cover(cover.0.map(|share| share * light))
    }

    /// Each block is cut into strips, and each strip has a soil, a crop and rows of its own.
    fn farmland(&self, v: f64, u: f64) -> Cover {
        let [turn, cuts, ..] = self.parcels.cell(v / BLOCK, u / BLOCK);
        let (along, across) = if turn < 0.5 { (v, u) } else { (u, v) };
        let length = BLOCK / (1.0 + (turn * 4.0).floor() % 2.0);
        let width = BLOCK / (2.0 + (cuts * 2.0).floor());
        let [kind, growth, soil, rows] = self.vigour.cell(along / length, across / width);
        let patchy = self.vigour.rough(v, u, 22.0);
        let furrows = (across * (1.1 + rows)).sin();

        let mut cover = Cover::default();
        cover.lay(Loam, 1.0, 1.0 + 0.2 * patchy + 0.05 * furrows);
        cover.lay(Clay, soil * soil + 0.25 * patchy, 0.9);
        let (plant, share) = match kind {
            ..0.3 => (Crop, 0.7 + 0.3 * growth),
            ..0.55 => (Grass, 0.75 + 0.25 * growth),
            ..0.78 => (Straw, 0.6 + 0.4 * growth),
            _ => (Crop, 0.25 * growth),
        };
        cover.lay(plant, share + 0.16 * patchy + 0.07 * rows * furrows, 0.85 + 0.3 * soil);
        cover.lay(Grass, inside(0.6 - to_grid(along, length).min(to_grid(across, width))), 0.7);
        cover.lay(Clay, inside(0.6 - to_grid(v, BLOCK).min(to_grid(u, BLOCK))), 1.05);
        cover
    }

    /// Houses gather round the crossroads. Says whether the point lies in a village.
    fn add_village(&self, cover: &mut Cover, v: f64, u: f64, from_river: f64) -> bool {
        let middle = |at: f64| ((at / PLOT).floor() + 0.5) * PLOT;
        let [roof, long, wide, built] = self.villages.cell(v / PLOT, u / PLOT);
        let [down, across] = [v, u].map(|at| to_grid(middle(at) - BLOCK, 3.0 * BLOCK));
        if down.hypot(across) > 24.0 + 16.0 * built || from_river < 5.0 {
            return false;
        }
        cover.lay(Grass, 0.85, 0.7 + 0.3 * wide);
        if down.min(across) > 4.0 {
            let dv = v - middle(v);
            let du = u - middle(u);
            let house = |dv: f64, du: f64| {
                inside(1.6 + 1.4 * long - dv.abs()) * inside(1.6 + 1.2 * wide - du.abs())
            };
            cover.lay(Asphalt, house(dv - 1.0, du - 1.0), 0.25);
            let material = [RoofTile, RoofTile, Concrete, Asphalt][(roof * 4.0) as usize];
            cover.lay(material, house(dv, du), 1.0 - 0.2 * du.clamp(-1.0, 1.0));
        }
        true
    }

    /// Round crowns, lit from the upper left: close in woods, and scattered elsewhere.
    fn add_trees(&self, cover: &mut Cover, y: f64, x: f64, is_village: bool) {
        let wooded = if is_village { -1.0 } else { self.woods.rough(y, x, 75.0) - 0.22 };
        cover.lay(Tree, inside(60.0 * wooded - 1.0), 0.45);
        let on_bank = self.distance_to_river(y, x) < 7.0;
        let density = if wooded > 0.0 {
            0.9
        } else if on_bank {
            0.4
        } else {
            0.004
        };
        for (dy, dx) in [(-0.5, -0.5), (-0.5, 0.5), (0.5, -0.5), (0.5, 0.5)] {
            let row = (y / CROWN + dy).floor();
            let column = (x / CROWN + dx).floor();
            let [chance, down, across, size] = self.trees.cell(row, column);
            if chance < density {
                let dy = y - (row + 0.2 + 0.6 * down) * CROWN;
                let dx = x - (column + 0.2 + 0.6 * across) * CROWN;
                let light = 0.85 + 0.4 * size - 0.17 * (dy + dx);
                cover.lay(Tree, inside(1.3 + 0.8 * size - dy.hypot(dx)), light);
            }
        }
    }

    /// In pixels from the bank, and negative in the water.
    fn distance_to_river(&self, y: f64, x: f64) -> f64 {
        let meander = 14.0 * (y / 23.0 + 2.0 * self.river.smooth(y, 0.0, 70.0)).sin();
        let middle = self.width * (0.68 + 0.25 * self.river.smooth(y, 500.0, 210.0)) + meander;
        0.85 * (x - middle).abs() - 3.5 - self.river.smooth(y, x, 17.0)
    }
}
