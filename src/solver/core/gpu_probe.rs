//! A GPU's name, memory and load, from NVIDIA's driver. Its libraries are opened when first needed.

use std::ffi::{CStr, c_char, c_int, c_uint};
use std::sync::LazyLock;

use libloading::Library;
use nvml_wrapper::Nvml;

/// A figure is absent where the driver does not give it.
#[derive(Clone, Debug, Default)]
pub struct GpuReading {
    pub name: Option<String>,
    pub memory_bytes: Option<u64>,
    /// By all processes.
    pub memory_used_bytes: Option<u64>,
    pub busy_ratio: Option<f64>,
}

pub trait GpuProbe: Send {
    /// Of the GPU `cuda:INDEX`.
    fn read(&self, index: usize) -> GpuReading;
}

pub struct Nvidia;

impl GpuProbe for Nvidia {
    fn read(&self, index: usize) -> GpuReading {
        // Containers are given only the name with the version.
        static NVML: LazyLock<Option<Nvml>> =
            LazyLock::new(|| Nvml::builder().lib_path("libnvidia-ml.so.1".as_ref()).init().ok());
        let Some((bus, memory_bytes)) = locate(index) else { return GpuReading::default() };
        let card = NVML.as_ref().and_then(|nvml| nvml.device_by_pci_bus_id(bus).ok());
        let card = card.as_ref();
        // A slice of a partitioned card has no figures of its own here, and the card's would mislead.
        let memory = card
            .and_then(|card| card.memory_info().ok())
            .filter(|it| it.total < memory_bytes / 2 * 3);
        GpuReading {
            name: card.and_then(|card| card.name().ok()),
            memory_bytes: Some(memory_bytes),
            memory_used_bytes: memory.map(|memory| memory_bytes.saturating_sub(memory.free)),
            busy_ratio: card
                .and_then(|card| card.utilization_rates().ok())
                .map(|it| f64::from(it.gpu) / 100.0),
        }
    }
}

/// The GPU's PCI address and its memory. NVML counts GPUs in another order than CUDA, and takes no
/// notice of `CUDA_VISIBLE_DEVICES`, so CUDA's driver is asked which one is meant.
fn locate(index: usize) -> Option<(String, u64)> {
    // SAFETY: libtorch has loaded this library already, so opening it runs nothing.
    static DRIVER: LazyLock<Option<Library>> =
        LazyLock::new(|| unsafe { Library::new("libcuda.so.1") }.ok());
    let driver = DRIVER.as_ref()?;
    let succeeded = |code: c_int| (code == 0).then_some(());
    let mut device = 0;
    let mut bytes = 0;
    let mut bus = [0u8; 32];
    // SAFETY: the signatures are those of `cuda.h`. Each call writes only through the pointers that
    // it is given, and into the buffer no more than the length that it is told.
    unsafe {
        let init = driver.get::<unsafe extern "C" fn(c_uint) -> c_int>(b"cuInit").ok()?;
        let get =
            driver.get::<unsafe extern "C" fn(*mut c_int, c_int) -> c_int>(b"cuDeviceGet").ok()?;
        let memory = driver
            .get::<unsafe extern "C" fn(*mut usize, c_int) -> c_int>(b"cuDeviceTotalMem_v2")
            .ok()?;
        let address = driver
            .get::<unsafe extern "C" fn(*mut c_char, c_int, c_int) -> c_int>(b"cuDeviceGetPCIBusId")
            .ok()?;
        succeeded(init(0))?;
        succeeded(get(&raw mut device, index.try_into().ok()?))?;
        succeeded(memory(&raw mut bytes, device))?;
        succeeded(address(bus.as_mut_ptr().cast(), bus.len() as c_int, device))?;
    }
    Some((CStr::from_bytes_until_nul(&bus).ok()?.to_str().ok()?.into(), bytes as u64))
}
