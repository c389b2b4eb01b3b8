//! `--dtype`: samples in another type, and whether that type can hold them.

use super::Input;
use super::array::held_no_data;
use super::strips::strips;
use super::text::spell_number;
use crate::cube::{
    Block, CubeReader, DataType, Error, Mask, Metadata, Number, Result, Shape, Window, scan,
    with_number,
};

/// Rounding may change a band by this share of its standard deviation.
const ROUNDING_SHARE: f64 = 0.05;
/// Larger integers are not exact in the `f64` through which samples pass.
const LARGEST_EXACT: f64 = (1u64 << 53) as f64;

/// Where the type cannot hold the no-data value, or NaN, an end of its range takes their place.
pub fn retyped(stored: Metadata, data_type: DataType) -> Metadata {
    if stored.data_type == data_type {
        return stored;
    }
    let had_one = held_no_data(&stored).is_some();
    let needs_one = had_one || stored.data_type.is_float() && !data_type.is_float();
    let metadata = Metadata { data_type, ..stored };
    let [least, most] = data_type.range();
    let spare = match data_type.is_float() {
        true => f64::NAN,
        false if least < 0.0 => least,
        false => most,
    };
    let kept = held_no_data(&metadata).filter(|_| had_one);
    Metadata { no_data: kept.or(needs_one.then_some(spare)), ..metadata }
}

/// `stored` in the type of `cube`, whose no-data value goes into the samples of `no_data`.
pub fn retype(stored: &Block, no_data: &Mask, cube: &Metadata) -> Block {
    let mut block = Block::zeros(cube.data_type, stored.interleave(), stored.shape());
    let mut values = Vec::new();
    let from = stored.data_type();
    let to = cube.data_type;
    // By way of f64 in small pieces, which needs code for each type and not for each pair.
    let pieces = stored.bytes().chunks(4096 * from.size());
    for (read, written) in pieces.zip(block.bytes_mut().chunks_mut(4096 * to.size())) {
        values.clear();
        with_number!(from, T => {
            values.extend(bytemuck::cast_slice::<_, T>(read).iter().map(|it| it.to_f64()))
        });
        with_number!(to, T => {
            let written = bytemuck::cast_slice_mut::<_, T>(written).iter_mut();
            written.zip(&values).for_each(|(held, &value)| *held = T::cast(value))
        });
    }
    with_number!(to, T => if let Some(none) = cube.no_data.and_then(T::declared) {
        let mut samples = block.view_mut::<T>();
        no_data.iter().for_each(|index| samples[index] = none);
    });
    block
}

/// Gathers how well a type holds some values.
pub struct TypeFit {
    data_type: DataType,
    no_data: Option<f64>,
    bands: Vec<Moments>,
    /// The value that lies furthest beyond the type, and by how much.
    beyond: Option<(f64, f64)>,
}

#[derive(Clone, Default)]
struct Moments {
    count: f64,
    /// The sums count from here, so that a large mean costs no precision.
    first: Option<f64>,
    sum: f64,
    squares: f64,
    squared_errors: f64,
}

impl TypeFit {
    /// For the type and the no-data value of `cube`.
    pub fn new(cube: &Metadata) -> Self {
        let bands = vec![Moments::default(); cube.shape.bands];
        Self { data_type: cube.data_type, no_data: held_no_data(cube), bands, beyond: None }
    }

    /// Takes the samples of a block of all bands, but for the `missing`.
    pub fn see_block(&mut self, block: &Block, missing: &Mask) {
        with_number!(block.data_type(), T => {
            for ((line, band, sample), value) in block.view::<T>().indexed_iter() {
                if !missing.contains(line, band, sample) {
                    self.see(band, value.to_f64());
                }
            }
        });
    }

    pub fn see(&mut self, band: usize, value: f64) {
        let held = with_number!(self.data_type, T => T::nearest(value).to_f64());
        let [least, most] = self.data_type.range().map(|end| match self.data_type.is_float() {
            true => end,
            false => end.clamp(-LARGEST_EXACT, LARGEST_EXACT),
        });
        let excess = (least - value).max(value - most).max(0.0);
        let is_beyond = excess >= 0.5 || Some(held) == self.no_data;
        if is_beyond && self.beyond.is_none_or(|(_, worst)| excess > worst) {
            self.beyond = Some((value, excess));
        }
        let moments = &mut self.bands[band];
        let apart = value - *moments.first.get_or_insert(value);
        moments.count += 1.0;
        moments.sum += apart;
        moments.squares += apart * apart;
        moments.squared_errors += if is_beyond { 0.0 } else { (held - value).powi(2) };
    }

    /// Refuses a `--dtype` that overflows or that spoils a good band of `cube`.
    pub fn check(&self, tolerance: f64, cube: &Metadata) -> Result<()> {
        let is_good = cube.band_is_good();
        let good = (0..is_good.len()).filter(|&band| is_good[band]);
        match self.overflow(tolerance).or_else(|| self.rounding(good)) {
            Some(why) => Err(Error::refused(format!("--dtype: {why}; choose a wider type"))),
            None => Ok(()),
        }
    }

    /// The mean of the bands' standard deviations.
    pub fn contrast(&self) -> f64 {
        self.bands.iter().map(Moments::deviation).sum::<f64>() / self.bands.len() as f64
    }

    /// Names a value that lies beyond the type by `tolerance` or more, or on its no-data value.
    pub fn overflow(&self, tolerance: f64) -> Option<String> {
        let (value, excess) = self.beyond.filter(|&(_, excess)| excess >= tolerance)?;
        let why = if excess < 0.5 { ", which stands for no data there" } else { "" };
        let value = spell_number((value * 100.0).round() / 100.0);
        Some(format!("{} cannot hold the value {value}{why}", self.data_type))
    }

    /// Names the first of `bands` that rounding spoils.
    pub fn rounding(&self, bands: impl IntoIterator<Item = usize>) -> Option<String> {
        bands.into_iter().find_map(|band| {
            let moments = &self.bands[band];
            let error = (moments.squared_errors / moments.count).sqrt();
            let deviation = moments.deviation();
            // A band that is constant has nothing to lose but its last digits.
            let scale = if deviation > 0.0 { deviation } else { moments.first?.abs() };
            (error > ROUNDING_SHARE * scale).then(|| {
                format!(
                    "rounding to {} would change band {band} by {error:.2e}, where its values \
                     vary by only {deviation:.2e}",
                    self.data_type
                )
            })
        })
    }
}

impl Moments {
    fn deviation(&self) -> f64 {
        let mean = self.sum / self.count.max(1.0);
        (self.squares / self.count.max(1.0) - mean * mean).max(0.0).sqrt()
    }
}

/// A cube in another type. It is read once to see that the type holds it, unless that is certain.
pub fn converted(input: Input, data_type: DataType) -> Result<Input> {
    let stored = input.reader.metadata().clone();
    if stored.data_type == data_type {
        return Ok(input);
    }
    let mut metadata = retyped(stored.clone(), data_type);
    if !data_type.holds_all_of(stored.data_type) {
        let mut fit = TypeFit::new(&metadata);
        let mut lacks_data = false;
        for lines in strips(&input) {
            let block = input.reader.read(&stored.shape.frames(lines))?;
            let missing = scan::no_data(&block, stored.no_data);
            lacks_data |= missing.count() > 0;
            fit.see_block(&block, &missing);
        }
        if !lacks_data && metadata.no_data != stored.no_data {
            metadata.no_data = None;
        }
        let tolerance = if metadata.no_data.is_some() { 0.0 } else { 0.5 };
        fit.check(tolerance, &stored)?;
    }
    Ok(Input { reader: Box::new(Retyped { stored: input.reader, metadata }), ..input })
}

struct Retyped {
    stored: Box<dyn CubeReader>,
    metadata: Metadata,
}

impl CubeReader for Retyped {
    fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    fn read_into(&self, window: &Window, block: &mut Block) -> Result<()> {
        self.stored.read_into(window, block)?;
        *block =
            retype(block, &scan::no_data(block, self.stored.metadata().no_data), &self.metadata);
        Ok(())
    }

    fn granule(&self) -> Shape {
        self.stored.granule()
    }
}
