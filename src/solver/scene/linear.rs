//! Small dense kernels. Their sums run in a fixed order, wherever the operands lie in memory.

use std::ffi::CStr;

use multiversion::multiversion;
use ndarray::{Array1, Array2, Axis};
use ndarray_linalg::InverseC;

use crate::cube::{Error, Result};

/// Independent partial sums, enough to fill the vector units. Only as one flat array do they become
/// whole vector instructions.
const LANES: usize = 32;

#[multiversion(targets("x86_64+avx2"))]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter_mut().zip(a_rest).zip(b_rest).for_each(|((sum, a), b)| *sum += a * b);
    total(&sums)
}

/// Inlined, it would decide how the loop before it is laid out in vectors, and badly.
#[inline(never)]
fn total(sums: &[f32; LANES]) -> f32 {
    let [a, b, c, d, e, f, g, h] =
        std::array::from_fn(|at| (sums[at] + sums[at + 8]) + (sums[at + 16] + sums[at + 24]));
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Sets each of `products` to the dot product of `vector` with the row of that place.
pub fn dots<'a>(row: impl Fn(usize) -> &'a [f32], vector: &[f32], products: &mut [f32]) {
    let (fours, rest) = products.as_chunks_mut::<4>();
    for (products, first) in fours.iter_mut().zip((0..).step_by(4)) {
        *products = four_dots([row(first), row(first + 1), row(first + 2), row(first + 3)], vector);
    }
    for (product, place) in rest.iter_mut().zip(4 * fours.len()..) {
        *product = dot(row(place), vector);
    }
}

/// Four rows share each load of `vector`, which saves a third of the time.
#[multiversion(targets("x86_64+avx2"))]
fn four_dots(rows: [&[f32]; 4], vector: &[f32]) -> [f32; 4] {
    let (whole, rest) = vector.as_chunks::<8>();
    let chunks = |at: usize| rows[at].as_chunks::<8>().0;
    let mut sums = [[0.0; 8]; 4];
    for ((((values, a), b), c), d) in
        whole.iter().zip(chunks(0)).zip(chunks(1)).zip(chunks(2)).zip(chunks(3))
    {
        for (sums, row) in sums.iter_mut().zip([a, b, c, d]) {
            for lane in 0..8 {
                sums[lane] += row[lane] * values[lane];
            }
        }
    }
    let mut products = four_totals(&sums);
    for (product, row) in products.iter_mut().zip(rows) {
        row[8 * whole.len()..].iter().zip(rest).for_each(|(a, b)| *product += a * b);
    }
    products
}

/// Not inlined, for the same reason as [`total`].
#[inline(never)]
fn four_totals(sums: &[[f32; 8]; 4]) -> [f32; 4] {
    let mut totals = [0.0; 4];
    for (total, [a, b, c, d, e, f, g, h]) in totals.iter_mut().zip(sums) {
        *total = ((a + e) + (c + g)) + ((b + f) + (d + h));
    }
    totals
}

/// `weights` times a matrix of eight columns. BLAS would spend longer on packing so thin a product.
#[multiversion(targets("x86_64+avx2"))]
pub fn mix_rows(weights: &[f32], rows: &[[f32; 8]]) -> [f32; 8] {
    let (weights, last_weights) = weights.as_chunks::<4>();
    let (rows, last_rows) = rows.as_chunks::<4>();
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
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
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
    leading_eigen(matrix, matrix.nrows())
}

/// The first `count` of them, or all if there are fewer. The others cost nothing.
pub fn leading_eigen(matrix: &Array2<f64>, count: usize) -> Result<(Array1<f64>, Array2<f64>)> {
    decompose(matrix, count, c"V")
}

/// The eigenvalues alone, largest first. `ndarray_linalg` would work out the vectors too.
pub fn eigenvalues(matrix: &Array2<f64>) -> Result<Array1<f64>> {
    Ok(decompose(matrix, matrix.nrows(), c"N")?.0)
}

/// `job` is LAPACK's word for whether the vectors are wanted.
fn decompose(matrix: &Array2<f64>, count: usize, job: &CStr) -> Result<(Array1<f64>, Array2<f64>)> {
    let size = matrix.nrows();
    let count = count.min(matrix.nrows());
    let failed = |cause| Err(Error::failed(format!("cannot decompose the covariance: {cause}")));
    if !matrix.iter().all(|value| value.is_finite()) {
        return failed("it is not finite".into());
    }
    let mut values = vec![0.0; size];
    let mut vectors = Array2::zeros((count, size));
    if count == 0 {
        return Ok((Array1::zeros(0), vectors.reversed_axes()));
    }
    let mut matrix: Vec<f64> = matrix.iter().copied().collect();
    let mut work = vec![0.0; 70 * size];
    let mut integers = vec![0; 10 * size];
    let mut support = vec![0; 2 * size];
    let [order, first, work_size, integers_size] =
        [size, size - count + 1, work.len(), integers.len()].map(|it| it as i32);
    let (mut found, mut status) = (0, 0);
    // SAFETY: every buffer is at least as long as LAPACK's manual asks for this order and count.
    unsafe {
        lapack_sys::dsyevr_(
            job.as_ptr(),
            c"I".as_ptr(),
            c"U".as_ptr(),
            &order,
            matrix.as_mut_ptr(),
            &order,
            &0.0,
            &0.0,
            &first,
            &order,
            &0.0,
            &mut found,
            values.as_mut_ptr(),
            vectors.as_mut_ptr(),
            &order,
            support.as_mut_ptr(),
            work.as_mut_ptr(),
            &work_size,
            integers.as_mut_ptr(),
            &integers_size,
            &mut status,
        );
    }
    if status != 0 || found as usize != count {
        return failed(format!("LAPACK's dsyevr gave {status}, and {found} of {count} vectors"));
    }
    vectors.invert_axis(Axis(0));
    Ok((
        values[..count].iter().rev().map(|value| value.max(0.0)).collect(),
        vectors.reversed_axes(),
    ))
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
    fn the_leading_eigenvectors_are_the_planted_ones() {
        let (planted, values) = (cosines(9), Array1::from_shape_fn(9, |at| 20.0 - 2.0 * at as f64));
        let matrix = (&planted.t() * &values).dot(&planted);
        for count in [0, 1, 3, 9, 12] {
            let (found, vectors) = leading_eigen(&matrix, count).unwrap();
            assert_eq!(vectors.dim(), (9, count.min(9)));
            for (at, vector) in vectors.columns().into_iter().enumerate() {
                assert!(
                    (found[at] - values[at]).abs() < 1e-9
                        && vector.dot(&planted.row(at)).abs() > 1.0 - 1e-9
                );
            }
        }
        assert!((eigenvalues(&matrix).unwrap() - &values).iter().all(|apart| apart.abs() < 1e-9));
        assert!(eigen(&(matrix * f64::NAN)).is_err());
    }

    #[test]
    fn the_kernels_equal_a_matrix_product_at_every_length() {
        for length in 1..80 {
            let matrix = Array2::from_shape_fn((length, 8), |(i, j)| ((i * 7 + j * 3) % 11) as f32);
            let weights = Array1::from_shape_fn(length, |i| (i % 5) as f32 - 2.0);
            let (expected, weights) = (weights.dot(&matrix).to_vec(), weights.to_vec());
            assert_eq!(mix_rows(&weights, matrix.as_slice().unwrap().as_chunks().0), *expected);
            assert_eq!(dot(&weights, &matrix.column(3).to_vec()), expected[3]);
            let columns = Vec::from_iter(matrix.columns().into_iter().map(|it| it.to_vec()));
            let mut products = vec![f32::NAN; length % 9];
            dots(|place| &columns[place], &weights, &mut products);
            assert_eq!(products, expected[..length % 9]);
        }
    }
}
