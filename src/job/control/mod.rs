//! Who does which task when: the scheduler, its status, and the runner for one machine.

mod host;
mod local;
mod lock;
pub mod scheduler;
mod slots;
pub mod status;
mod tracker;

pub use host::host_name;
pub use local::{Resources, run, run_observed};
pub use lock::Lock;
pub use slots::DeviceSlots;
pub use tracker::StatusTracker;
