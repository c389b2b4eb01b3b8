//! Finds narrow features that denoising would lose, such as a gas plume's or a rare mineral's.

/// Bands over which a residual is averaged.
const WIDTH: usize = 3;

/// Calls `keep` for each band of each window whose mean residual passes `threshold` standard
/// deviations. The `residuals` have unit noise.
pub fn find(residuals: &[f32], threshold: f32, mut keep: impl FnMut(usize)) {
    let width = WIDTH.min(residuals.len());
    let limit = threshold * (width as f32).sqrt();
    // Hardly any pixel has a feature, and this test is one pass of vector instructions.
    let least = limit / width as f32;
    if !residuals.iter().fold(false, |any, residual| any | (residual.abs() > least)) {
        return;
    }
    let mut next = 0;
    for (first, window) in residuals.windows(width).enumerate() {
        if window.iter().sum::<f32>().abs() > limit {
            (next.max(first)..first + width).for_each(&mut keep);
            next = first + width;
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn each_band_of_a_strong_feature_is_kept_once_and_a_weak_one_is_not() {
        let mut kept = Vec::new();
        let residuals = [0.0, 5.0, 0.0, 0.0, 0.0, -8.0, -8.0, -8.0, 0.0, 0.0];
        super::find(&residuals, 7.0, |band| kept.push(band));
        assert_eq!(kept, [4, 5, 6, 7, 8]);
    }
}
