//! The names of a dataset's axes, from HDF5's dimension scales and labels.

use std::collections::HashMap;

use hdf5_reader::Dataset;

use super::guarded;
use crate::formats::tree::TreeAttributes;

/// The names of a file's dimensions, by the address and by the NetCDF number of their datasets.
pub struct Scales {
    by_address: HashMap<u64, String>,
    by_number: HashMap<i64, String>,
}

impl Scales {
    pub fn of(datasets: &[(String, Dataset)]) -> Self {
        let scales = || {
            datasets
                .iter()
                .map(|(_, dataset)| dataset)
                .filter(|dataset| dataset.attribute("CLASS").is_ok())
        };
        let number = |scale: &Dataset| {
            Some(scale.attribute("_Netcdf4Dimid").ok()?.read_as_f64().ok()? as i64)
        };
        Self {
            by_address: scales().map(|scale| (scale.address(), scale.name().into())).collect(),
            by_number: scales()
                .filter_map(|scale| Some((number(scale)?, scale.name().into())))
                .collect(),
        }
    }

    pub fn dimensions(
        &self,
        dataset: &Dataset,
        attributes: &TreeAttributes,
    ) -> Option<Vec<String>> {
        let attached = || {
            let references = dataset.attribute("DIMENSION_LIST").ok()?.raw_data;
            let name = |reference| {
                let addresses =
                    guarded(|| dataset.resolve_vlen_reference_bytes(reference, size_of::<u64>()))
                        .ok()?;
                self.by_address.get(&u64::from_le_bytes(*addresses.first_chunk()?)).cloned()
            };
            Some(
                references
                    .chunks(dataset.vlen_reference_size())
                    .take(dataset.ndim())
                    .map(|reference| name(reference).unwrap_or_default())
                    .collect(),
            )
        };
        let numbered = || {
            attributes
                .numbers("_Netcdf4Coordinates")?
                .iter()
                .map(|&number| self.by_number.get(&(number as i64)).cloned())
                .collect()
        };
        // HDF5's own labels are a list, and NEON's are one string.
        let labelled = || {
            let labels =
                [attributes.texts("DIMENSION_LABELS"), attributes.texts("Dimension_Labels")]
                    .concat();
            Some(
                labels
                    .iter()
                    .flat_map(|label| label.split(','))
                    .map(|label| label.trim().into())
                    .collect(),
            )
        };
        attached().or_else(numbered).or_else(labelled)
    }
}
