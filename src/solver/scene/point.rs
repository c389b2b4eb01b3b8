//! A pixel of the guide image.

use ndarray::ArrayView2;

/// The leading principal components that steer gap fills and tell materials apart.
pub const GUIDE: usize = 8;

/// A pixel's leading principal components.
pub type Point = [f32; GUIDE];

pub fn points(guide: ArrayView2<'_, f32>) -> &[Point] {
    guide.to_slice().expect("images are in standard layout").as_chunks().0
}

pub fn difference(a: &Point, b: &Point) -> Point {
    std::array::from_fn(|axis| a[axis] - b[axis])
}

pub fn inner(a: &Point, b: &Point) -> f32 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
