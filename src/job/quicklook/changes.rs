//! What denoising and destriping changed in the measured samples of the worst-hit band.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ndarray::{Array2, Axis};
use serde::{Deserialize, Serialize};

use super::collect::PicturePixel;
use super::picture::{Contrast, Stretch, encode_png};
use crate::cube::Result;

/// On the pixels of the overview.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Changes {
    /// A grey PNG in base64 of the input less the output: 128 for nothing, and 255 for `limit`.
    pub removed: String,
    pub limit: f32,
    /// The mean of each column, before and after. None where it holds no measurement.
    pub columns: [Vec<Option<f32>>; 2],
    /// The same for each line.
    pub lines: [Vec<Option<f32>>; 2],
}

impl Changes {
    pub(super) fn of(cells: &Array2<PicturePixel>) -> Result<Self> {
        let pairs = cells.map(|cell| cell.before[3].zip(cell.after[3]));
        let removed = pairs.mapv(|pair| pair.map_or(0.0, |(before, after)| before - after));
        let sizes = removed.iter().filter(|&&change| change != 0.0).map(|change| change.abs());
        let limit = Stretch::of(sizes, Contrast::QUICK_LOOK).white;
        let level = |change: &f32| {
            (128.0 + 127.0 * (change / limit.max(f32::MIN_POSITIVE)).clamp(-1.0, 1.0)).round() as u8
        };
        let png = encode_png(
            removed.dim(),
            png::ColorType::Grayscale,
            removed.iter().map(level).collect(),
        )?;
        let profiles = |axis: Axis| {
            [|pair: &(f32, f32)| pair.0, |pair: &(f32, f32)| pair.1].map(|side| {
                let mean = |lane: ndarray::ArrayView1<Option<(f32, f32)>>| {
                    let values = lane.iter().flatten().map(|pair| f64::from(side(pair)));
                    Some((values.clone().sum::<f64>() / values.count() as f64) as f32)
                        .filter(|it| it.is_finite())
                };
                pairs.axis_iter(axis).map(mean).collect()
            })
        };
        Ok(Self {
            removed: STANDARD.encode(png),
            limit,
            columns: profiles(Axis(1)),
            lines: profiles(Axis(0)),
        })
    }
}
