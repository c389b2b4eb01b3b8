//! Where tensors live.

use std::fmt;
use std::str::FromStr;

use crate::cube::{Error, Result};

/// What `--device` asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DeviceChoice {
    #[default]
    Auto,
    Only(Device),
}

/// A device that tasks can run on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Device {
    Cpu,
    /// Counted among the GPUs that `CUDA_VISIBLE_DEVICES` leaves.
    Cuda(usize),
}

impl From<Device> for tch::Device {
    fn from(device: Device) -> Self {
        match device {
            Device::Cpu => Self::Cpu,
            Device::Cuda(index) => Self::Cuda(index),
        }
    }
}

impl DeviceChoice {
    /// The devices to use, at least one: for `auto` every GPU, or else the CPU.
    pub fn resolve(self) -> Result<Vec<Device>> {
        let gpus = usize::try_from(tch::Cuda::device_count()).unwrap_or(0);
        match self {
            Self::Auto if gpus > 0 => Ok((0..gpus).map(Device::Cuda).collect()),
            Self::Auto => Ok(vec![Device::Cpu]),
            Self::Only(Device::Cuda(index)) if index >= gpus => {
                let reason = if cfg!(linked_with_cuda) {
                    format!("{gpus} GPUs are visible; check the driver and CUDA_VISIBLE_DEVICES")
                } else {
                    "this build's libtorch has no CUDA; build with `scripts/build --cuda`".into()
                };
                Err(Error::refused(format!("cannot use --device cuda:{index}: {reason}")))
            }
            Self::Only(device) => Ok(vec![device]),
        }
    }
}

impl FromStr for DeviceChoice {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().to_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "cpu" => Ok(Self::Only(Device::Cpu)),
            "cuda" => Ok(Self::Only(Device::Cuda(0))),
            other => (other.strip_prefix("cuda:").and_then(|index| index.parse().ok()))
                .map(|index| Self::Only(Device::Cuda(index)))
                .ok_or_else(|| "expected auto, cpu or cuda:N".into()),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpu => f.write_str("cpu"),
            Self::Cuda(index) => write!(f, "cuda:{index}"),
        }
    }
}
