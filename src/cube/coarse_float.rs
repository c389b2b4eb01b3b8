//! Standard deviations in half the room, and with few enough digits to compress well.

/// The upper half of a 32-bit float, rounded to four binary digits: within 6.3 % of its value.
#[derive(Clone, Copy, Debug)]
pub struct CoarseFloat(u16);

/// The bits that are rounded away.
const DROPPED: u32 = 20;

impl CoarseFloat {
    pub const NAN: Self = Self((f32::NAN.to_bits() >> 16) as u16);

    /// Of a value that is not negative. The result is finite and above zero.
    pub fn new(value: f32) -> Self {
        let bits = value.clamp(f32::MIN_POSITIVE, f32::MAX / 2.0).to_bits();
        Self((((bits + (1 << (DROPPED - 1))) >> DROPPED) << (DROPPED - 16)) as u16)
    }

    pub fn get(self) -> f32 {
        f32::from_bits(u32::from(self.0) << 16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_rounds_to_the_nearest_of_eight_steps_in_an_octave() {
        let rounded = [1.06, 1.07, 3.9, 0.0].map(|value| CoarseFloat::new(value).get());
        assert_eq!(rounded, [1.0, 1.125, 4.0, f32::MIN_POSITIVE]);
        assert!(CoarseFloat::NAN.get().is_nan());
    }
}
