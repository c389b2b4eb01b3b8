//! Runs numerical work on one thread, and turns libtorch's failures into errors.

use std::ffi::{CStr, c_int, c_void};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::cube::{Error, ErrorKind, Result, panic_text};

/// How the allocators of CUDA, cuBLAS, the CPU and C++ say that they have nothing left, and how
/// cuDNN does when no algorithm fits its workspace.
const OUT_OF_MEMORY: [&str; 7] = [
    "out of memory",
    "ALLOC_FAILED",
    "ALLOCATION_FAILED",
    "can't allocate memory",
    "bad_alloc",
    "unable to find an engine",
    "unable to find a valid cuDNN algorithm",
];
/// CUDA's words for the errors after which every call of the process fails.
const DEVICE_LOST: [&str; 13] = [
    "illegal memory access",
    "illegal instruction",
    "misaligned address",
    "device-side assert",
    "unspecified launch failure",
    "launch timed out",
    "hardware stack error",
    "invalid program counter",
    "not supported on global/shared address space",
    "uncorrectable ECC error",
    "uncorrectable NVLink error",
    "context is destroyed",
    "CUDA error: unknown error",
];

/// Runs `work` with libtorch and BLAS kept to this thread, since the order of a parallel sum
/// depends on the number of cores. `tch` reports a failed operation by panicking.
pub fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    pin_to_one_thread();
    panic::catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|payload| Err(classify(panic_text(&*payload))))
}

fn classify(text: &str) -> Error {
    // What follows is advice and the C++ stack, whose newlines `unwrap` has escaped.
    let cause = text.split("\\n").next().unwrap_or(text);
    let says = |text: &str, signs: &[&str]| {
        signs.iter().any(|sign| text.to_lowercase().contains(&sign.to_lowercase()))
    };
    // The advice after any CUDA error speaks of device-side assertions.
    if says(cause, &DEVICE_LOST) {
        Error::new(
            ErrorKind::DeviceLost,
            format!("the GPU is lost until this process restarts: {cause}"),
        )
    } else if says(text, &OUT_OF_MEMORY) {
        Error::new(ErrorKind::OutOfMemory, format!("out of memory ({cause})"))
    } else {
        Error::failed(format!("the solver failed: {cause}"))
    }
}

pub(super) fn pin_to_one_thread() {
    static PROCESS: Once = Once::new();
    thread_local!(static THREAD: Once = const { Once::new() });
    PROCESS.call_once(|| {
        let setters = [
            c"openblas_set_num_threads",
            c"scipy_openblas_set_num_threads",
            c"MKL_Set_Num_Threads",
        ];
        setters.into_iter().for_each(set_to_one);
    });
    // OpenMP keeps a setting for each thread. Changing it clears libtorch's cache of kernels.
    THREAD.with(|once| once.call_once(|| tch::set_num_threads(1)));
}

/// Calls `setter(1)` if the BLAS that was loaded has such a function.
fn set_to_one(setter: &CStr) {
    // SAFETY: the name is a C string, and each function that it can name is `void f(int)`.
    unsafe {
        let address = libc::dlsym(libc::RTLD_DEFAULT, setter.as_ptr());
        if !address.is_null() {
            std::mem::transmute::<*mut c_void, extern "C" fn(c_int)>(address)(1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cuda_errors_are_told_apart_by_their_first_line() {
        let advice = "\\nCompile with `TORCH_USE_CUDA_DSA` to enable device-side assertions.";
        for (cause, kind) in [
            ("CUDA error: out of memory", ErrorKind::OutOfMemory),
            (
                "GET was unable to find an engine to execute this computation",
                ErrorKind::OutOfMemory,
            ),
            ("Unable to find a valid cuDNN algorithm to run convolution", ErrorKind::OutOfMemory),
            ("CUDA error: an illegal memory access was encountered", ErrorKind::DeviceLost),
            ("CUDA error: device-side assert triggered", ErrorKind::DeviceLost),
            ("CUDA error: invalid configuration argument", ErrorKind::Failed),
        ] {
            assert_eq!(classify(&format!("{cause}{advice}")).kind(), kind, "{cause}");
        }
    }

    #[test]
    fn an_allocation_that_fails_is_out_of_memory() {
        let huge = || Ok(tch::Tensor::empty([1 << 58], tch::kind::FLOAT_CPU).numel());
        assert_eq!(guarded(huge).unwrap_err().kind(), ErrorKind::OutOfMemory);
    }
}
