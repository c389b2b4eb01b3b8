//! Working side by side. Results come in the order of their items, so they never depend on the cores.
//!
//! [`map`] is for arithmetic, and shares the process's threads. [`side_by_side`] is for work that
//! reads or waits, and takes a pool of its own.

use std::ffi::{CStr, c_int, c_void};
use std::sync::{Barrier, Mutex, Once};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::cube::{Error, Result, lock};

/// Holds a process to fewer cores than it sees.
pub const CORES_VARIABLE: &str = "SWATHMEND_CORES";

/// How many cores this process may use, after its affinity, its container's quota and what it is told.
pub fn cores() -> usize {
    let seen = std::thread::available_parallelism().map_or(1, usize::from);
    let told = std::env::var(CORES_VARIABLE).ok().and_then(|text| text.trim().parse().ok());
    told.unwrap_or(seen).clamp(1, seen)
}

/// Holds the threads of [`map`] to [`cores`].
pub fn limit_shared_threads() {
    drop(ThreadPoolBuilder::new().num_threads(cores()).build_global());
}

/// Does arithmetic on all cores. A lone item stays on the caller's thread.
pub fn map<T: Send, U: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> U + Sync,
) -> Vec<U> {
    let pinned = |item| {
        pin_to_one_thread();
        work(item)
    };
    let items = Vec::from_iter(items);
    match items.len() {
        0 | 1 => items.into_iter().map(pinned).collect(),
        _ => items.into_par_iter().map(pinned).collect(),
    }
}

/// Does two different things at once. Either may read or wait.
pub fn both<A, B: Send>(first: impl FnOnce() -> A, second: impl FnOnce() -> B + Send) -> (A, B) {
    std::thread::scope(|scope| {
        let second = scope.spawn(|| {
            pin_to_one_thread();
            second()
        });
        (first(), second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}

/// Threads for one piece of work. In the global pool, a read that hangs would hold up other lines.
pub fn thread_pool(threads: usize) -> Result<ThreadPool> {
    (ThreadPoolBuilder::new().num_threads(threads.max(1)).build())
        .map_err(|cause| Error::failed(format!("cannot start {threads} threads: {cause}")))
}

/// Maps `items` on the threads of `pool`, in order, and starts none after a failure.
///
/// Use it for work that takes a lock, as reading an input does. Under `par_iter`, a thread that
/// waits within one item may start another, and then wait for ever for a lock that it holds itself.
pub fn side_by_side<I, T: Send>(
    pool: &ThreadPool,
    items: impl IntoIterator<Item = I, IntoIter: Send>,
    work: impl Fn(I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let queue = Mutex::new(Some(items.into_iter().enumerate()));
    let next = || lock(&queue).as_mut()?.next();
    // A thread that began late might do so while it helps with a part of another's item.
    let all_began = Barrier::new(pool.current_num_threads());
    let by_thread = pool.broadcast(|_| {
        all_began.wait();
        let perform = |(place, item)| (place, work(item).inspect_err(|_| *lock(&queue) = None));
        std::iter::from_fn(next).map(perform).collect::<Vec<_>>()
    });
    let mut results = Vec::from_iter(by_thread.into_iter().flatten());
    results.sort_by_key(|(place, _)| *place);
    results.into_iter().map(|(_, result)| result).collect()
}

/// Keeps libtorch and BLAS to this thread, since the order of a parallel sum depends on the cores.
pub fn pin_to_one_thread() {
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
    use std::cell::Cell;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    #[test]
    fn a_thread_that_waits_within_one_item_starts_no_other() {
        thread_local!(static IS_BUSY: Cell<bool> = const { Cell::new(false) });
        let other = thread_pool(1).unwrap();
        let square = |item: usize| {
            assert!(!IS_BUSY.replace(true), "item {item} began within another");
            other.install(|| std::thread::sleep(std::time::Duration::from_millis(1)));
            IS_BUSY.set(false);
            Ok(item * item)
        };
        for threads in 1..4 {
            let squares = side_by_side(&thread_pool(threads).unwrap(), 0..6, square);
            assert_eq!(squares.unwrap(), [0, 1, 4, 9, 16, 25]);
        }
    }

    #[test]
    fn no_item_starts_after_a_failure() {
        let started = AtomicUsize::new(0);
        let outcome = side_by_side(&thread_pool(1).unwrap(), 0..9, |item| {
            started.fetch_add(1, Relaxed);
            if item == 2 { Err(Error::failed("the third")) } else { Ok(()) }
        });
        assert!(outcome.unwrap_err().to_string().contains("the third"));
        assert_eq!(started.into_inner(), 3);
    }
}
