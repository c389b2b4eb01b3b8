//! The `[deep]` table of the configuration. `configs/deep.toml` says what each key means.

use serde::{Deserialize, Serialize};

use crate::cube::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DeepSettings {
    pub effort: f64,
    pub steps: Option<usize>,
}

impl DeepSettings {
    pub(super) fn validate(&self) -> Result<()> {
        if !(0.001..=100_000.0).contains(&self.effort) {
            let effort = self.effort;
            return Err(Error::refused(format!(
                "--effort (deep.effort) is {effort}; expected 0.001 to 100000"
            )));
        }
        match self.steps.filter(|steps| !(1..=100_000_000).contains(steps)) {
            Some(steps) => {
                Err(Error::refused(format!("deep.steps is {steps}; expected 1 to 100000000")))
            }
            None => Ok(()),
        }
    }
}
