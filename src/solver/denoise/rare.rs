//! Finds narrow features of single pixels that denoising would lose, such as a rare mineral's.

/// Bands over which a residual is averaged.
const WIDTH: usize = 3;

/// The share of each band's residual to put back, or none if no window's mean passes `threshold`
/// standard deviations. It rises from zero there, so that noise near the threshold leaves no
/// mark. The `residuals` have unit noise.
pub fn gains(residuals: &[f32], threshold: f32) -> Option<Vec<f32>> {
    let width = WIDTH.min(residuals.len());
    let limit = threshold * (width as f32).sqrt();
    // Hardly any pixel has a feature, and this test is one pass of vector instructions.
    let least = limit / width as f32;
    if !residuals.iter().fold(false, |any, residual| any | (residual.abs() > least)) {
        return None;
    }
    let mut gains = vec![0f32; residuals.len()];
    for (first, window) in residuals.windows(width).enumerate() {
        let gain = 1.0 - (limit / window.iter().sum::<f32>()).powi(4);
        gains[first..first + width].iter_mut().for_each(|most| *most = most.max(gain));
    }
    gains.iter().any(|&gain| gain > 0.0).then_some(gains)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_strong_feature_is_kept_nearly_whole_and_a_weak_one_not_at_all() {
        let residuals = [0.0, 6.0, 0.0, 0.0, 0.0, -12.0, -12.0, -12.0, 0.0, 0.0];
        let gains = super::gains(&residuals, 9.0).unwrap();
        assert!(gains[..4] == [0.0; 4] && gains[5..8].iter().all(|&gain| gain > 0.95), "{gains:?}");
        assert_eq!(super::gains(&residuals[..4], 9.0), None);
    }
}
