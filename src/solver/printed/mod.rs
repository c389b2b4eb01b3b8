//! The paper's methods as printed, and those that it compares with.

use serde::{Deserialize, Serialize};

/// The `[printed]` table of the configuration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PrintedSettings {}
