//! Who does which task when: the scheduler, its status, and the runner for one machine.

mod cleanup;
mod gauges;
mod host;
mod local;
mod lock;
mod pool;
pub mod scheduler;
mod slots;
pub mod status;
mod time;
mod tracker;

pub use cleanup::{clean, remove_staged};
pub use gauges::Gauges;
pub use host::{Memory, host_name};
pub use local::{Resources, run, run_observed};
pub use lock::Lock;
pub use pool::{Pool, StatusObserver};
pub use slots::{DeviceSlots, SLOTS_PER_GPU, SlotRequest};
pub use time::Clock;
pub use tracker::StatusTracker;
