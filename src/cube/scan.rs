//! Finds the samples of a block that meet a condition, at the speed of memory.

use multiversion::multiversion;

use super::{Block, Interleave, Mask, Number, with_number};

/// Headers round the lowest or highest float, as in -3.4e38. All values past this then stand for it.
const NEAR_FLOAT_LIMIT: f64 = 3.39e38;

/// Samples that are not finite, or equal the declared value.
pub fn no_data(block: &Block, declared: Option<f64>) -> Mask {
    with_number!(block.data_type(), T => match declared.and_then(T::declared) {
        Some(none) if none.to_f64().abs() >= NEAR_FLOAT_LIMIT => {
            let sign = none.to_f64().signum();
            scan(block, |value: T| (sign * value.to_f64() >= NEAR_FLOAT_LIMIT) | !Number::is_finite(value))
        }
        Some(none) => scan(block, |value: T| (value == none) | !Number::is_finite(value)),
        None => scan(block, |value: T| !Number::is_finite(value)),
    })
}

pub fn at_least(block: &Block, level: f64) -> Mask {
    with_number!(block.data_type(), T => {
        // A level typed as 0.1 means the float nearest to it, which may lie just below.
        let level = T::declared(level).map_or(level, T::to_f64);
        scan(block, |value: T| value.to_f64() >= level)
    })
}

pub fn non_zero(block: &Block) -> Mask {
    with_number!(block.data_type(), T => scan(block, |value: T| value != T::default()))
}

#[multiversion(targets("x86_64+avx2"))]
fn scan<T: Number, F: Fn(T) -> bool>(block: &Block, meets: F) -> Mask {
    let shape = block.shape();
    let interleave = block.interleave();
    let mut mask = Mask::empty(shape);
    let [_, middle, inner] = interleave.order(shape.dim().into());
    // Most runs hold nothing, and without an early exit this test becomes vector instructions.
    let any = |run: &[T]| run.iter().fold(false, |any, &value| any | meets(value));
    let runs = bytemuck::cast_slice::<_, T>(block.bytes()).chunks(inner.max(1));
    for (index, run) in runs.enumerate() {
        if !any(run) {
            continue;
        }
        let [line, band, sample] = interleave.order([index / middle, index % middle, 0]);
        if interleave == Interleave::Bip {
            (0..inner)
                .filter(|&band| meets(run[band]))
                .for_each(|band| mask.insert(line, band, sample));
        } else {
            for (word, values) in mask.row_mut(line, band).iter_mut().zip(run.chunks(64)) {
                *word = values.iter().rfold(0, |bits, &value| bits << 1 | u64::from(meets(value)));
            }
        }
    }
    mask
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;

    #[test]
    fn a_rounded_float_limit_stands_for_the_exact_one() {
        let cube = ndarray::array![[[f32::MIN, -3.4e38, -1e38, f32::MAX]]];
        let block = Block::from_array(cube.view(), Interleave::Bil);
        assert_eq!(
            no_data(&block, Some(-3.4e38)).to_array(),
            ndarray::array![[[true, true, false, false]]]
        );
    }

    #[test]
    fn every_interleave_gives_the_samples_that_a_plain_loop_finds() {
        let choices = [1.0, -9999.0, 2.0, f32::NAN, 0.0, f32::NEG_INFINITY, 7.0];
        let cube = Array3::from_shape_fn((3, 5, 70), |(y, b, x)| choices[(y + b * x + x / 9) % 7]);
        for interleave in [Interleave::Bil, Interleave::Bip, Interleave::Bsq] {
            let block = Block::from_array(cube.view(), interleave);
            let expected = cube.mapv(|value| value == -9999.0 || !value.is_finite());
            assert_eq!(no_data(&block, Some(-9999.0)).to_array(), expected);
            assert_eq!(at_least(&block, 2.0).to_array(), cube.mapv(|value| value >= 2.0));
            assert_eq!(non_zero(&block).to_array(), cube.mapv(|value| value != 0.0));
        }
    }
}
