//! Counts the tensor operations of some work, and those among them that would wait for a GPU.

use std::ffi::{CString, c_void};
use std::process::Command;
use std::sync::LazyLock;

use super::tensors::COPIES;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Counts {
    pub operations: usize,
    pub waits: usize,
}

/// `tch` has no way to libtorch's hooks, so a few lines of C++ are compiled and loaded.
static READ: LazyLock<extern "C" fn(*mut usize)> = LazyLock::new(|| {
    let torch = env!("SWATHMEND_TORCH_LIB");
    let folder = tempfile::tempdir().unwrap();
    let library = folder.path().join("operations.so");
    let built = Command::new(std::env::var("CXX").unwrap_or("c++".into()))
        .args(["-std=c++20", "-shared", "-fPIC", "-DC10_USE_MINIMAL_GLOG"])
        .arg(format!("-I{torch}/../include"))
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/src/solver/core/nn/operations.cpp"))
        .arg("-o")
        .arg(&library)
        .status();
    assert!(built.unwrap().success());
    let path = CString::new(library.to_str().unwrap()).unwrap();
    // SAFETY: both names are C strings, and the function has this type in `operations.cpp`.
    unsafe {
        let handle = libc::dlopen(path.as_ptr(), libc::RTLD_NOW);
        assert!(!handle.is_null(), "{:?}", std::ffi::CStr::from_ptr(libc::dlerror()));
        let read = libc::dlsym(handle, c"read_counts".as_ptr());
        std::mem::transmute::<*mut c_void, extern "C" fn(*mut usize)>(read)
    }
});

/// This thread's totals since its first call.
pub fn so_far() -> Counts {
    let mut counts = [0; 2];
    READ(counts.as_mut_ptr());
    Counts { operations: counts[0], waits: counts[1] + COPIES.get() }
}

impl std::ops::Sub for Counts {
    type Output = Self;

    fn sub(self, before: Self) -> Self {
        Self { operations: self.operations - before.operations, waits: self.waits - before.waits }
    }
}

#[test]
fn it_counts_a_forward_and_a_backward_pass_and_each_kind_of_wait() {
    let values = tch::Tensor::ones([4, 4], tch::kind::FLOAT_CPU).set_requires_grad(true);
    let of = |work: &dyn Fn()| {
        let before = so_far();
        work();
        so_far() - before
    };
    assert_eq!(of(&|| drop(values.mm(&values).relu())), Counts { operations: 2, waits: 0 });
    assert!(of(&|| values.mm(&values).sum(None).backward()).operations >= 4);
    assert_eq!(of(&|| _ = values.max().double_value(&[])).waits, 1);
    assert_eq!(of(&|| drop(values.index(&[Some(values.gt(0))]))).waits, 1);
    assert_eq!(of(&|| drop(values.linalg_eigvalsh("L"))).waits, 1);
    assert_eq!(of(&|| drop(super::tensors::to_vec(&values))).waits, 1);
}
