//! The operators `Pᵢ`: boxes of bands, lines and samples that cover a cube.

use tch::{Kind, Tensor};

/// Boxes side by side. Where an axis is no multiple of their size, the last overlaps its neighbour.
pub struct Patches {
    /// A patch's bands, lines and samples.
    size: [i64; 3],
    /// How many patches lie along each axis of a cube.
    pub grid: [i64; 3],
    /// For each value of each patch, its place in a flattened cube.
    places: Tensor,
    /// `Σ PᵢᵀPᵢ`, in one cube's shape.
    pub count: Tensor,
}

impl Patches {
    /// A patch shrinks to fit cubes that are smaller.
    pub fn new(cubes: &Tensor, size: [i64; 3]) -> Self {
        let shape = &cubes.size()[1..];
        let options = (Kind::Int64, cubes.device());
        let size = [0, 1, 2].map(|axis| size[axis].min(shape[axis]));
        let [bands, lines, samples] = [0, 1, 2].map(|axis| {
            let length = shape[axis];
            let side = size[axis];
            let starts =
                Tensor::arange_start_step(0, length, side, options).clamp_max(length - side);
            Tensor::arange(side, options).unsqueeze(1) + starts
        });
        let grid = [&bands, &lines, &samples].map(|places| places.size()[1]);
        // Each factor is `[place in the patch, patch]`, and so is their combination.
        let combine = |outer: &Tensor, inner: &Tensor, length: i64| {
            let both = outer.unsqueeze(1).unsqueeze(3) * length + inner.unsqueeze(1);
            both.flatten(2, 3).flatten(0, 1)
        };
        let places = combine(&combine(&bands, &lines, shape[1]), &samples, shape[2]).view([1, -1]);
        let zeros = cubes.narrow(0, 0, 1).zeros_like().reshape([1, -1]);
        let count = zeros.scatter_add(1, &places, &places.ones_like().to_kind(Kind::Float));
        Self { size, grid, places, count: count.view([1, shape[0], shape[1], shape[2]]) }
    }

    /// The patches that start within a tile's own lines and samples, and not in its padding.
    pub fn within(&self, [lines, samples]: [i64; 2]) -> Vec<i64> {
        let [_, down, across] = self.grid;
        let is_own = |patch: &i64| {
            patch / across % down * self.size[1] < lines && patch % across * self.size[2] < samples
        };
        (0..self.grid.iter().product()).filter(is_own).collect()
    }

    /// For each tile, a column for each patch.
    pub fn extract(&self, cubes: &Tensor) -> Tensor {
        let tiles = cubes.size()[0];
        let values = cubes.flatten(1, 3).gather(1, &self.places.expand([tiles, -1], false), false);
        values.view([tiles, self.size.iter().product(), -1])
    }

    /// The cubes that hold the mean of the columns wherever they overlap.
    pub fn average(&self, columns: &Tensor) -> Tensor {
        let tiles = columns.size()[0];
        let sums = self.count.expand([tiles, -1, -1, -1], false).zeros_like();
        let places = self.places.expand([tiles, -1], false);
        sums.flatten(1, 3).scatter_add(1, &places, &columns.flatten(1, 2)).view_as(&sums)
            / &self.count
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(48))]
        #[test]
        fn patches_are_boxes_that_cover_any_cube(
            shape in prop::array::uniform4(1..8i64), size in prop::array::uniform3(1..6i64),
        ) {
            let cubes = Tensor::arange(shape.iter().product::<i64>(), tch::kind::FLOAT_CPU).view(shape);
            let patches = Patches::new(&cubes, size);
            let columns = patches.extract(&cubes);
            let corners = (0..3).fold(cubes.copy(), |corners, axis| {
                corners.slice(axis + 1, -size[axis as usize], None, 1)
            });
            prop_assert_eq!(columns.select(2, -1), corners.flatten(1, 3));
            prop_assert_eq!(patches.average(&columns), cubes);
            prop_assert_eq!(patches.within([shape[2], shape[3]]).len() as i64, columns.size()[2]);
            prop_assert_eq!(patches.within([1, 1]).len() as i64, patches.grid[0]);
        }
    }
}
