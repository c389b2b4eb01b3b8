//! The operators `Pᵢ`: boxes of bands, lines and samples that cover a cube.

use tch::{Kind, Tensor};

/// Boxes side by side. Where an axis is no multiple of their size, the last overlaps its neighbour.
pub struct Patches {
    cube: Vec<i64>,
    /// How many patches lie along each axis of the cube.
    pub grid: [i64; 3],
    /// For each value of each patch, its place in the flattened cube.
    places: Tensor,
    /// `Σ PᵢᵀPᵢ`, in the cube's shape.
    pub count: Tensor,
}

impl Patches {
    /// A patch shrinks to fit a cube that is smaller.
    pub fn new(cube: &Tensor, size: [i64; 3]) -> Self {
        let (shape, options) = (cube.size(), (Kind::Int64, cube.device()));
        let [bands, lines, samples] = [0, 1, 2].map(|axis| {
            let (length, side) = (shape[axis], size[axis].min(shape[axis]));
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
        let places = combine(&combine(&bands, &lines, shape[1]), &samples, shape[2]);
        let count = places.view(-1).bincount::<Tensor>(None, 0).to_kind(Kind::Float).view_as(cube);
        Self { cube: shape, grid, places, count }
    }

    /// A column for each patch.
    pub fn extract(&self, cube: &Tensor) -> Tensor {
        cube.take(&self.places)
    }

    /// The cube that holds the mean of the columns wherever they overlap.
    pub fn average(&self, columns: &Tensor) -> Tensor {
        let mut sums = self.count.zeros_like().view(-1);
        let _ = sums.index_add_(0, &self.places.view(-1), &columns.reshape(-1));
        sums.view(self.cube.as_slice()) / &self.count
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
            shape in prop::array::uniform3(1..9i64), size in prop::array::uniform3(1..6i64),
        ) {
            let cube = Tensor::arange(shape.iter().product::<i64>(), tch::kind::FLOAT_CPU).view(shape);
            let patches = Patches::new(&cube, size);
            let columns = patches.extract(&cube);
            let corner = (0..3).fold(cube.copy(), |corner, axis| {
                corner.slice(axis, -size[axis as usize], None, 1)
            });
            prop_assert_eq!(columns.select(1, -1), corner.reshape(-1));
            prop_assert_eq!(patches.average(&columns), cube);
        }
    }
}
