//! How much damage to plant.

/// How much damage of each kind. All but the two noises and the level are shares from 0 to 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DamageAmounts {
    /// Of the detector's elements, dead in short runs of bands.
    pub elements: f64,
    /// Of the frames, dropped in runs of one to three.
    pub lines: f64,
    /// Of the columns, dead in every band, in runs of one to three.
    pub columns: f64,
    /// Of the pixels, lost in ellipses up to eight pixels across.
    pub holes: f64,
    /// Of the pixels, lost one by one.
    pub scattered: f64,
    /// The standard deviation of Gaussian noise, in the cube's units.
    pub noise: f64,
    /// The cube's units to a photon. The noise's variance is this times the sample.
    pub photon_noise: f64,
    /// The deviation of the elements' gains. Their offsets have half of it, of the band's level.
    pub stripes: f64,
    /// The deviation of each line's offset in each band, as a share of the band's level.
    pub line_stripes: f64,
    /// Of the samples, off by a spike.
    pub spikes: f64,
    /// Of the detector's elements, which jump on some of the lines.
    pub blinks: f64,
    /// Of the samples, set to zero or to `impulse_level`.
    pub impulses: f64,
    /// Of the bands, each with a few runs of columns that read zero and are not declared.
    pub dead_lines: f64,
    /// Of the elements, which die, stick or jump at some line.
    pub failures: f64,
    /// The deviation of the columns' gains in the upper two thirds of the bands.
    pub slit_gains: f64,
    /// The deviation of the frames' gains.
    pub frame_gains: f64,
    /// How far the bands' centres bow across the swath, in bands.
    pub smile: f64,
    /// In the cube's units.
    pub impulse_level: f64,
}
