//! How many tasks a device takes at once, and how many tiles each of them solves together.

use std::sync::Mutex;

use super::scheduler::{Batch, Placement, SlotGroup, SlotKind};
use crate::cube::{Error, ErrorKind, Result, lock};
use crate::job::task::Task;
use crate::solver::{Device, GpuProbe};

/// One batch is on a GPU while another is fetched and a third is stored.
pub const SLOTS_PER_GPU: usize = 3;
/// Larger batches gain little more, and leave fewer tiles for other GPUs.
const LARGEST_BATCH: usize = 256;
/// The share of a GPU's free memory that a batch is reckoned to fill.
const MEMORY_SHARE: f64 = 0.8;
/// Taken to be free on a GPU whose driver does not say.
const USUAL_GPU_BYTES: u64 = 16 << 30;

/// What the command line asks of a machine.
pub struct SlotRequest<'a> {
    /// The CPU alone, or GPUs.
    pub devices: &'a [Device],
    /// Whether the CPU keeps the work that a GPU would not make faster.
    pub auto: bool,
    pub cpu_slots: usize,
    /// For each GPU.
    pub gpu_slots: usize,
    pub batch: Option<usize>,
}

impl SlotRequest<'_> {
    pub fn open(&self, gpus: &dyn GpuProbe) -> Vec<DeviceSlots> {
        let slots = self.devices.iter().map(|&device| {
            let (placement, count, device_bytes) = match device {
                Device::Cpu => (Placement::Cpu, self.cpu_slots, None),
                Device::Cuda(index) => {
                    let reading = gpus.read(index);
                    let total = reading.memory_bytes.unwrap_or(USUAL_GPU_BYTES);
                    let free = total.saturating_sub(reading.memory_used_bytes.unwrap_or(0));
                    let placement = if self.auto { Placement::GpuShare } else { Placement::Gpu };
                    (
                        placement,
                        self.gpu_slots,
                        self.batch.is_none().then_some((free as f64 * MEMORY_SHARE) as u64),
                    )
                }
            };
            let most_tiles =
                self.batch.unwrap_or(if placement.is_gpu() { LARGEST_BATCH } else { 1 });
            DeviceSlots::new(device, count, SlotKind { placement, most_tiles, device_bytes })
        });
        let beside = (self.auto && self.devices != [Device::Cpu]).then(|| {
            let kind = SlotKind { placement: Placement::CpuShare, ..SlotKind::default() };
            DeviceSlots::new(Device::Cpu, self.cpu_slots, kind)
        });
        slots.chain(beside).collect()
    }
}

/// A device's slots. When it runs out of memory their batches are halved, and then they become fewer.
pub struct DeviceSlots {
    pub device: Device,
    /// With the size of the last batch of solves.
    state: Mutex<(SlotGroup, usize)>,
}

impl DeviceSlots {
    pub fn new(device: Device, count: usize, kind: SlotKind) -> Self {
        Self { device, state: Mutex::new((SlotGroup { kind, count }, 0)) }
    }

    pub fn group(&self) -> SlotGroup {
        lock(&self.state).0
    }

    pub fn last_batch(&self) -> usize {
        lock(&self.state).1
    }

    /// Has `work` do a batch, and gives its results and whether the slot is to close. The last
    /// slot stays, and running out of memory there with one task becomes that task's own failure.
    pub fn perform<T>(
        &self,
        batch: &Batch,
        work: impl FnOnce() -> Vec<Result<T>>,
    ) -> (Vec<Result<T>>, bool) {
        let device = self.device;
        let size = batch.leases.len();
        if matches!(batch.task(), Task::Solve { .. }) {
            lock(&self.state).1 = size;
        }
        let mut results = work();
        let mut errors = results.iter_mut().filter_map(|result| result.as_mut().err());
        let Some(error) = errors.find(|error| error.kind() == ErrorKind::OutOfMemory) else {
            return (results, false);
        };
        let group = &mut lock(&self.state).0;
        let closes = size == 1 && group.count > 1;
        if size > 1 {
            // In bytes, so that the lesson carries over to a job with other tiles.
            let half = batch.device_bytes / 2;
            group.kind.device_bytes =
                Some(group.kind.device_bytes.map_or(half, |bytes| bytes.min(half)));
            tracing::warn!("{device} ran out of memory with {size} tiles; the batch is halved");
        } else if closes {
            group.count -= 1;
            tracing::warn!("{device} ran out of memory; slots left: {}", group.count);
        } else {
            *error = Error::failed(format!(
                "{device} has too little memory for one task; start the job again with a smaller \
                 --tile and --overwrite: {error}"
            ));
        }
        (results, closes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solver::GpuReading;

    struct HalfFull;

    impl GpuProbe for HalfFull {
        fn read(&self, _: usize) -> GpuReading {
            GpuReading {
                memory_bytes: Some(2000),
                memory_used_bytes: Some(1000),
                ..Default::default()
            }
        }
    }

    #[test]
    fn a_gpu_takes_what_fits_and_under_auto_leaves_the_cores_their_slots() {
        let groups = |devices, auto, batch| {
            let request = SlotRequest { devices, auto, cpu_slots: 16, gpu_slots: 3, batch };
            let groups = request.open(&HalfFull).into_iter().map(|slots| slots.group());
            let figures = |SlotGroup { kind, count }| {
                (kind.placement, count, kind.most_tiles, kind.device_bytes)
            };
            groups.map(figures).collect::<Vec<_>>()
        };
        let (cpu, gpu) = (&[Device::Cpu][..], &[Device::Cuda(0)][..]);
        assert_eq!(groups(cpu, true, None), [(Placement::Cpu, 16, 1, None)]);
        assert_eq!(groups(cpu, true, Some(4)), [(Placement::Cpu, 16, 4, None)]);
        assert_eq!(groups(gpu, false, Some(999)), [(Placement::Gpu, 3, 999, None)]);
        assert_eq!(
            groups(gpu, true, None),
            [(Placement::GpuShare, 3, 256, Some(800)), (Placement::CpuShare, 16, 1, None)]
        );
    }
}
