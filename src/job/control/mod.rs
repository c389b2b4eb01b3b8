//! Who does which task when: the scheduler, its status, and the runner for one machine.

mod board;
mod local;
mod lock;
pub mod scheduler;
mod slots;
pub mod status;

pub use board::Board;
pub use local::{Resources, run, run_observed};
pub use lock::Lock;
pub use slots::DeviceSlots;

/// This machine's name.
pub fn host_name() -> String {
    rustix::system::uname().nodename().to_string_lossy().into()
}
