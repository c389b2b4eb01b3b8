//! Small dense kernels. Their sums run in a fixed order, wherever the operands lie in memory.

use multiversion::multiversion;
use ndarray::{Array1, Array2, Axis};
use ndarray_linalg::{Eigh, InverseC, UPLO};

use crate::cube::{Error, Result};

/// Independent partial sums, enough to fill the vector units.
const LANES: usize = 16;

#[multiversion(targets("x86_64+avx2"))]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0f32; LANES];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

/// `weights` times a matrix of eight columns. BLAS would spend longer on packing so thin a product.
#[multiversion(targets("x86_64+avx2"))]
pub fn mix_rows(weights: &[f32], rows: &[[f32; 8]]) -> [f32; 8] {
    let ((weights, last_weights), (rows, last_rows)) =
        (weights.as_chunks::<4>(), rows.as_chunks::<4>());
    let add = |sum: [f32; 8], weight: f32, row: &[f32; 8]| -> [f32; 8] {
        std::array::from_fn(|column| sum[column] + weight * row[column])
    };
    let mut sums = [[0.0; 8]; 4];
    for (weights, rows) in weights.iter().zip(rows) {
        for part in 0..4 {
            sums[part] = add(sums[part], weights[part], &rows[part]);
        }
    }
    let last = last_weights.iter().zip(last_rows);
    let last = last.fold([0.0; 8], |sum, (&weight, row)| add(sum, weight, row));
    sums.iter().fold(last, |total, sum| add(total, 1.0, sum))
}

#[multiversion(targets("x86_64+avx2"))]
pub fn wide_dot(a: &[f64], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0f64; LANES];
    for (a, b) in a.iter().zip(b) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * f64::from(b[lane]));
    }
    let rest = a_rest.iter().zip(b_rest).map(|(a, &b)| a * f64::from(b));
    sums.iter().sum::<f64>() + rest.sum::<f64>()
}

#[multiversion(targets("x86_64+avx2"))]
pub fn add_scaled(sum: &mut [f32], weight: f32, values: &[f32]) {
    sum.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

/// Solves a system of a few dozen unknowns in place, where LAPACK's overhead would dominate.
/// Reads the upper triangle of `matrix`, by rows. False if it is not positive definite.
#[multiversion(targets("x86_64+avx2"))]
pub fn solve_positive(matrix: &mut [f64], right: &mut [f64]) -> bool {
    let size = right.len();
    for pivot in 0..size {
        let (done, rest) = matrix.split_at_mut((pivot + 1) * size);
        let top = &done[pivot * size..];
        if top[pivot].is_nan() || top[pivot] <= 0.0 {
            return false;
        }
        let reciprocal = top[pivot].recip();
        for (row, values) in (pivot + 1..).zip(rest.chunks_exact_mut(size)) {
            let factor = top[row] * reciprocal;
            values[row..].iter_mut().zip(&top[row..]).for_each(|(to, top)| *to -= factor * top);
            right[row] -= factor * right[pivot];
        }
    }
    for row in (0..size).rev() {
        let values = &matrix[row * size..][row..size];
        let known: f64 = values[1..].iter().zip(&right[row + 1..]).map(|(a, x)| a * x).sum();
        right[row] = (right[row] - known) / values[0];
    }
    true
}

/// The inverse of a symmetric matrix with a positive diagonal. Where rounding has cost it its
/// definiteness, the diagonal is raised until it has it again.
pub fn inverse(matrix: &Array2<f64>) -> Array2<f64> {
    let raised = |share: f64| {
        let mut matrix = matrix.clone();
        matrix.diag_mut().mapv_inplace(|value| value * (1.0 + share));
        matrix.invc().ok()
    };
    let full = (matrix.nrows() > 1).then(|| [0.0, 1e-10, 1e-7, 1e-4].into_iter().find_map(raised));
    match full.flatten() {
        Some(inverse) => inverse.as_standard_layout().into_owned(),
        None => Array2::from_diag(&matrix.diag().mapv(f64::recip)),
    }
}

/// The eigenvalues of a symmetric matrix, largest first, and their vectors as columns.
pub fn eigen(matrix: &Array2<f64>) -> Result<(Array1<f64>, Array2<f64>)> {
    let (mut values, mut vectors) = (matrix.eigh(UPLO::Lower))
        .map_err(|cause| Error::failed(format!("cannot decompose the covariance: {cause}")))?;
    values.invert_axis(Axis(0));
    vectors.invert_axis(Axis(1));
    Ok((values.mapv(|value| value.max(0.0)), vectors))
}

/// The value that has `share` of the others below it, or zero if there are none.
pub fn quantile(values: &mut [f64], share: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    *values.select_nth_unstable_by((last as f64 * share).round() as usize, f64::total_cmp).1
}

/// The orthonormal cosine transform, a frequency to a row.
pub fn cosines(size: usize) -> Array2<f64> {
    Array2::from_shape_fn((size, size), |(frequency, at)| {
        let angle = std::f64::consts::PI * frequency as f64 * (at as f64 + 0.5) / size as f64;
        angle.cos() * (if frequency == 0 { 1.0 } else { 2.0 } / size as f64).sqrt()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kernels_equal_a_matrix_product_at_every_length() {
        for length in 1..80 {
            let matrix = Array2::from_shape_fn((length, 8), |(i, j)| ((i * 7 + j * 3) % 11) as f32);
            let weights = Array1::from_shape_fn(length, |i| (i % 5) as f32 - 2.0);
            let (expected, weights) = (weights.dot(&matrix).to_vec(), weights.to_vec());
            assert_eq!(mix_rows(&weights, matrix.as_slice().unwrap().as_chunks().0), *expected);
            assert_eq!(dot(&weights, &matrix.column(3).to_vec()), expected[3]);
        }
    }
}
