//! Reads a machine's free memory, disks and GPUs on a thread of its own, since any of them may hang.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::host::Memory;
use super::slots::DeviceSlots;
use super::status::{GpuStatus, Machine};
use crate::cube::lock;
use crate::formats::Location;
use crate::job::needs::Disk;
use crate::job::spec::JobSpec;
use crate::solver::{Device, GpuProbe};

const INTERVAL: Duration = Duration::from_secs(2);
/// The disks of the jobs before these are forgotten.
const MOST_DISKS: usize = 8;

/// Its thread ends soon after it is dropped.
pub struct Gauges(Arc<Shared>);

struct Shared {
    devices: Vec<Arc<DeviceSlots>>,
    /// Places whose disks are to be looked up.
    places: Mutex<Vec<PathBuf>>,
    latest: Mutex<Machine>,
}

impl Gauges {
    pub fn start(devices: Vec<Arc<DeviceSlots>>, gpus: impl GpuProbe + 'static) -> Self {
        let shared =
            Arc::new(Shared { devices, places: Mutex::default(), latest: Mutex::default() });
        let watched = Arc::downgrade(&shared);
        let read = move || {
            while let Some(shared) = watched.upgrade() {
                let machine = shared.read(&gpus);
                *lock(&shared.latest) = machine;
                drop(shared);
                std::thread::sleep(INTERVAL);
            }
        };
        // Without the thread the status lacks these figures, and the work goes on.
        drop(std::thread::Builder::new().name("gauges".into()).spawn(read));
        Self(shared)
    }

    /// Adds the disks that a job writes to.
    pub fn watch(&self, spec: &JobSpec) {
        for place in [spec.output.clone(), spec.work_store()] {
            if let Location::Local(path) = place {
                lock(&self.0.places).push(path);
            }
        }
    }

    pub fn latest(&self) -> Machine {
        lock(&self.0.latest).clone()
    }
}

impl Shared {
    fn read(&self, gpus: &dyn GpuProbe) -> Machine {
        let known: Vec<PathBuf> =
            lock(&self.latest).disks.iter().map(|disk| (&disk.mount).into()).collect();
        let (places, mut disks) = (std::mem::take(&mut *lock(&self.places)), BTreeMap::new());
        for disk in places.iter().chain(&known).filter_map(|place| Disk::holding(place)) {
            if disks.len() < MOST_DISKS {
                disks.insert(disk.mount.clone(), disk);
            }
        }
        let gpu = |slots: &Arc<DeviceSlots>| {
            let Device::Cuda(index) = slots.device else { return None };
            let device = slots.device.to_string();
            let batch = slots.last_batch();
            let reading = gpus.read(index);
            Some(GpuStatus {
                device,
                name: reading.name,
                memory_bytes: reading.memory_bytes,
                memory_used_bytes: reading.memory_used_bytes,
                busy_ratio: reading.busy_ratio,
                batch,
            })
        };
        Machine {
            free_memory_bytes: Memory::now().map(|memory| memory.free),
            disks: disks.into_values().collect(),
            gpus: self.devices.iter().filter_map(gpu).collect(),
            batch: self.devices.iter().map(|slots| slots.last_batch()).max().unwrap_or(0),
        }
    }
}
