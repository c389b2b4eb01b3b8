//! How many tasks a device takes at once.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use crate::cube::{Error, ErrorKind, Result};
use crate::solver::Device;

/// A device's slots, which become fewer when it runs out of memory.
pub struct DeviceSlots {
    pub device: Device,
    open: AtomicUsize,
}

impl DeviceSlots {
    pub fn new(device: Device, slots: usize) -> Self {
        Self { device, open: AtomicUsize::new(slots) }
    }

    pub fn open(&self) -> usize {
        self.open.load(SeqCst)
    }

    /// Whether the slot that got this result is to close. The last one stays, and running out of
    /// memory there becomes the task's own failure.
    pub fn closes_after<T>(&self, result: &mut Result<T>) -> bool {
        let Err(error) = result else { return false };
        if error.kind() != ErrorKind::OutOfMemory {
            return false;
        }
        let device = self.device;
        let closed = self.open.fetch_update(SeqCst, SeqCst, |open| (open > 1).then(|| open - 1));
        match closed {
            Ok(open) => tracing::warn!("{device} ran out of memory; slots left: {}", open - 1),
            Err(_) => {
                *error = Error::failed(format!(
                    "{device} has too little memory for one task; try a smaller --tile: {error}"
                ));
            }
        }
        closed.is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn running_out_of_memory_closes_slots_down_to_one() {
        let slots = DeviceSlots::new(Device::Cuda(0), 3);
        let after = |kind| {
            let mut result: Result<()> = Err(Error::new(kind, "CUDA out of memory"));
            (slots.closes_after(&mut result), result.unwrap_err().kind(), slots.open())
        };
        assert_eq!(after(ErrorKind::Failed), (false, ErrorKind::Failed, 3));
        assert_eq!(after(ErrorKind::OutOfMemory), (true, ErrorKind::OutOfMemory, 2));
        assert_eq!(after(ErrorKind::OutOfMemory), (true, ErrorKind::OutOfMemory, 1));
        assert_eq!(after(ErrorKind::OutOfMemory), (false, ErrorKind::Failed, 1));
    }
}
