//! A job's input together with all that declares its damage.

pub mod array;
mod blank_counts;
mod blanks;
mod border;
mod ceilings;
mod elements;
mod flat_field;
mod frames;
mod lookup;
mod masks;
mod signature;
mod subset;

use std::sync::OnceLock;

use crate::cube::{
    Block, Error, Mask, Metadata, Number, Result, Validity, Window, scan, with_number,
};
use crate::formats::{self, Input, Location};
use crate::job::spec::{Config, Identity, ModelFile, NoData};
use crate::solver::{Failure, FlatField, Impulses};

pub use crate::formats::strips;
pub use blank_counts::BlankCounts;
use blanks::{Blank, Blanks};
pub use ceilings::Ceilings;
pub use flat_field::save_flat_field;
pub use frames::Frames;
pub use lookup::Lookup;
use lookup::LookupTable;
use masks::{Marked, MaskFile};

/// Reads windows of a line and says which of their samples are missing.
pub struct Source {
    input: Input,
    /// The input's, with the job's no-data value and type.
    metadata: Metadata,
    /// That of the input's samples before `--dtype`.
    stored_no_data: Option<f64>,
    /// Found by the first read. None under `--nodata none`.
    blanks: Option<OnceLock<Blanks>>,
    mask: Option<MaskFile>,
    element_file: Option<Input>,
    lookup: Option<LookupTable>,
    /// One frame of the sensor.
    elements: Option<Mask>,
    /// The sensor's frames that were found to hold no measurement, ascending.
    dropped: Vec<usize>,
    failures: Vec<Failure>,
    impulses: Option<Impulses>,
    saturation: Option<f64>,
    /// Those that the survey found.
    ceilings: Ceilings,
    flat_field: Option<(Input, FlatField)>,
    /// The files of `--keep`, each with its absorption in every band.
    signatures: Vec<(Input, Vec<f32>)>,
    /// Good by the header, and not found to be constant or a copy.
    band_is_usable: Vec<bool>,
    /// That of `--model`.
    pub model: Option<ModelFile>,
}

impl Source {
    /// Opens the input and its masks, and refuses those that do not fit it.
    pub fn open(input: &Location, config: &Config) -> Result<Self> {
        let whole = Self::whole(formats::open(input, &config.open_options())?, config)?;
        Ok(match config.subset().resolve(&whole.metadata)? {
            Some(subset) => whole.cut(&subset),
            None => whole,
        })
    }

    /// For a cube that is already open, and that its caller can cut.
    pub fn new(input: Input, config: &Config) -> Result<Self> {
        if config.subset().resolve(input.reader.metadata())?.is_some() {
            return Err(Error::refused(
                "input.lines, input.samples and input.bands are for jobs on files; slice an array \
                 before it is given",
            ));
        }
        Self::whole(input, config)
    }

    fn whole(input: Input, config: &Config) -> Result<Self> {
        let mut input = config.subset().with_marked_bands(input)?;
        let damage = &config.damage;
        input.mask.take_if(|_| !damage.own_mask);
        let Metadata { shape, data_type, no_data: declared, .. } = *input.reader.metadata();
        if let Some(NoData::Value(value)) = damage.nodata
            && with_number!(data_type, T => T::declared(value).is_none())
        {
            let message = format!("--nodata is {value}, which the input's {data_type} cannot hold");
            return Err(Error::refused(message));
        }
        let input = match damage.nodata {
            None => formats::with_one_no_data(input, declared),
            Some(NoData::Value(value)) => formats::with_one_no_data(input, Some(value)),
            Some(NoData::None) => input,
        };
        let mut metadata = input.reader.metadata().clone();
        if damage.nodata == Some(NoData::None) {
            metadata.no_data = None;
            metadata.validity = Validity::default();
        }
        let mask = (damage.bad_mask.as_ref().or(damage.valid_mask.as_ref()))
            .map(|path| MaskFile::open(path, config, &metadata))
            .transpose()?;
        let lookup =
            damage.glt.as_ref().map(|path| LookupTable::open(path, &metadata)).transpose()?;
        let (element_file, elements) = (damage.bad_elements.as_ref())
            .map(|path| elements::read(path, &config.detector, shape, lookup.is_some()))
            .transpose()?
            .unzip();
        let flat_field = (damage.flat_field.as_ref())
            .map(|path| flat_field::read(path, shape, lookup.is_some()))
            .transpose()?;
        let saturation = damage.saturation;
        let stored_no_data = metadata.no_data;
        let metadata = formats::retyped(metadata, config.output.dtype.unwrap_or(data_type));
        let signature = |file| signature::open(file, &metadata);
        Ok(Self {
            signatures: config.keep.iter().map(signature).collect::<Result<_>>()?,
            flat_field,
            band_is_usable: metadata.band_is_good(),
            input,
            metadata,
            stored_no_data,
            blanks: (damage.nodata != Some(NoData::None)).then(OnceLock::new),
            mask,
            element_file,
            lookup,
            elements,
            dropped: vec![],
            failures: vec![],
            impulses: None,
            ceilings: Ceilings::default(),
            saturation,
            model: config.model.as_ref().map(ModelFile::read).transpose()?,
        })
    }

    /// That of a job on these files, as they are now.
    pub fn identity(&self, config: &Config) -> Result<Identity> {
        Ok(Identity::new(config, self.inputs())?
            .with_model(self.model.as_ref().map(|it| it.checksum)))
    }

    /// Takes a mask that is already open, in which non-zero is bad.
    pub fn with_bad_mask(self, input: Input) -> Result<Self> {
        let found = input.reader.metadata().shape;
        let expected = self.metadata.shape;
        if found != expected {
            return Err(Error::refused(format!(
                "the mask has {found}; expected the cube's {expected}"
            )));
        }
        if self.mask.is_some() {
            return Err(Error::refused("give the mask as an array or as a file, not both"));
        }
        Ok(Self { mask: Some(MaskFile { input, non_zero_is_good: false }), ..self })
    }

    pub fn metadata(&self) -> &Metadata {
        &self.metadata
    }

    pub fn input(&self) -> &Input {
        &self.input
    }

    /// The input, then each file that declares damage.
    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        let mask = self.mask.as_ref().map(|mask| &mask.input);
        let lookup = self.lookup.as_ref().map(|lookup| &lookup.input);
        let flat_field = self.flat_field.as_ref().map(|(input, _)| input);
        [Some(&self.input), mask, self.element_file.as_ref(), lookup, flat_field]
            .into_iter()
            .flatten()
            .chain(self.signatures.iter().map(|(input, _)| input))
    }

    pub fn signatures(&self) -> Vec<Vec<f32>> {
        self.signatures.iter().map(|(_, absorptions)| absorptions.clone()).collect()
    }

    /// The gains and offsets of `--flat-field`. What is read is not corrected by them.
    pub fn flat_field(&self) -> Option<&FlatField> {
        self.flat_field.as_ref().map(|(_, field)| field)
    }

    /// For each band, whether it is evidence of the others and of where the swath lies.
    pub fn band_is_usable(&self) -> &[bool] {
        &self.band_is_usable
    }

    pub fn usable_bands(&self) -> Vec<usize> {
        (0..self.band_is_usable.len()).filter(|&band| self.band_is_usable[band]).collect()
    }

    pub fn disregard_bands(&mut self, bands: impl Iterator<Item = usize>) {
        bands.for_each(|band| self.band_is_usable[band] = false);
    }

    pub fn saturation(&self) -> Option<f64> {
        self.saturation
    }

    pub fn ceilings(&self) -> &Ceilings {
        &self.ceilings
    }

    pub fn set_ceilings(&mut self, ceilings: Ceilings) {
        self.ceilings = ceilings;
    }

    /// Where they are dense. What is read still holds them.
    pub fn impulses(&self) -> Option<&Impulses> {
        self.impulses.as_ref()
    }

    pub fn set_impulses(&mut self, impulses: Option<Impulses>) {
        self.impulses = impulses;
    }

    pub fn failures(&self) -> &[Failure] {
        &self.failures
    }

    /// From now on masks these stretches too.
    pub fn set_failures(&mut self, failures: Vec<Failure>) {
        self.failures = failures;
    }

    /// The bad elements, as one frame of the sensor.
    pub fn elements(&self) -> Option<&Mask> {
        self.elements.as_ref()
    }

    /// From now on masks these elements too, and these frames, which must ascend.
    pub fn add_damage(&mut self, elements: &Mask, dropped: &[usize]) {
        self.dropped = dropped.to_vec();
        let mut shape = elements.shape();
        shape.samples = shape.samples.max(self.elements().map_or(0, |known| known.shape().samples));
        let mut joined = Mask::empty(shape);
        for frame in self.elements().into_iter().chain([elements]) {
            (0..shape.bands).for_each(|band| joined.add_row(0, band, frame.row(0, band), 0));
        }
        self.elements = Some(joined);
    }

    /// With `--glt`, where on the sensor the window's pixels were measured.
    pub fn lookup(&self, window: &Window) -> Result<Option<Lookup>> {
        self.lookup.as_ref().map(|table| table.read(window)).transpose()
    }

    pub fn read(&self, window: &Window) -> Result<Frames> {
        self.read_into(window, Block::default())
    }

    /// Reuses the memory of `block`.
    pub fn read_into(&self, window: &Window, block: Block) -> Result<Frames> {
        let mut frames = self.read_as_stored(window, block)?;
        if frames.block.data_type() != self.metadata.data_type {
            frames.block = formats::retype(&frames.block, &frames.no_data, &self.metadata);
        }
        Ok(frames)
    }

    /// In the input's own type, whatever `--dtype` says.
    pub fn read_as_stored(&self, window: &Window, block: Block) -> Result<Frames> {
        let mut frames = self.read_declared(window, block)?;
        // A bad element reads the same whatever the ground, so its value is no bound.
        let broken = self.broken(window)?;
        frames.masked.add(&broken);
        frames.at_ceiling =
            self.ceilings.reached(window, self.metadata.shape.samples, &frames.block);
        if let Some(at_ceiling) = &mut frames.at_ceiling {
            at_ceiling.subtract(&broken);
            at_ceiling.subtract(&frames.no_data);
            if self.ceilings.are_filled {
                frames.missing.add(at_ceiling);
            }
        }
        self.blanks()?.inspect(|blanks| blanks.mark(&mut frames));
        self.saturation.inspect(|&at| frames.saturated.add(&scan::at_least(&frames.block, at)));
        frames.saturated.subtract(&broken);
        frames.saturated.subtract(&frames.no_data);
        for kind in [&frames.masked, &frames.saturated, &frames.no_data] {
            frames.missing.add(kind);
        }
        Ok(frames)
    }

    /// With what the files alone say, which is the same before a survey and after. Nothing is
    /// among the missing yet.
    fn read_declared(&self, window: &Window, mut block: Block) -> Result<Frames> {
        self.input.reader.read_into(window, &mut block)?;
        let marked = self.marked(window)?;
        let mut no_data = scan::no_data(&block, self.stored_no_data);
        no_data.subtract(&marked.dark);
        no_data.add(&marked.no_data);
        Ok(Frames {
            window: window.clone(),
            block,
            masked: marked.damaged,
            no_data,
            saturated: marked.saturated,
            saturation: self.saturation,
            at_ceiling: None,
            other_ground: marked.other_ground,
            dark: marked.dark,
            blanks: BlankCounts::default(),
            missing: Mask::empty(window.shape()),
        })
    }

    fn blanks(&self) -> Result<Option<&Blanks>> {
        let Some(cell) = &self.blanks else { return Ok(None) };
        if cell.get().is_none() {
            let stored = self.input.reader.metadata();
            let mut borders =
                border::find(stored, |window| self.read_declared(window, Block::default()))?;
            borders
                .retain(|blank| self.saturation.is_none_or(|level| *blank != Blank::Value(level)));
            cell.get_or_init(|| Blanks::new(stored, self.saturation, borders));
        }
        Ok(cell.get())
    }

    fn marked(&self, window: &Window) -> Result<Marked> {
        let mut marked = Marked::empty(window.shape());
        if let Some(file) = &self.mask {
            marked.add_file(file, window)?;
        }
        if let Some(own) = &self.input.mask {
            marked.add_marks(&**own, window)?;
        }
        Ok(marked)
    }

    /// The samples of bad elements and dropped frames.
    pub fn broken(&self, window: &Window) -> Result<Mask> {
        let mut masked = Mask::empty(window.shape());
        let is_dropped = |frame: usize| self.dropped.binary_search(&frame).is_ok();
        let Some(lookup) = self.lookup(window)? else {
            self.elements.iter().for_each(|frame| elements::mark(frame, window, &mut masked));
            self.failures
                .iter()
                .for_each(|failure| elements::mark_failure(failure, window, &mut masked));
            let everything = vec![u64::MAX; window.samples.len().div_ceil(64)];
            for (line, _) in window.lines.clone().enumerate().filter(|line| is_dropped(line.1)) {
                (0..window.bands.len()).for_each(|band| masked.add_row(line, band, &everything, 0));
            }
            return Ok(masked);
        };
        if let Some(frame) = &self.elements {
            elements::mark_through(&lookup, frame, window, &mut masked)?;
        }
        for ((line, sample), frame) in lookup.frames.iter().flat_map(|all| all.indexed_iter()) {
            if frame.is_some_and(is_dropped) {
                (0..window.bands.len()).for_each(|band| masked.insert(line, band, sample));
            }
        }
        Ok(masked)
    }
}

/// The numbers of the bands that the header does not mark as bad.
pub fn good_bands(metadata: &Metadata) -> Vec<usize> {
    let is_good = metadata.band_is_good();
    (0..is_good.len()).filter(|&band| is_good[band]).collect()
}
