//! This machine's cores.

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::cube::{Error, Result};

/// How many cores this process may use, after its affinity and its container's quota.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Threads for one piece of work. In the global pool, a read that hangs would hold up other lines.
pub fn thread_pool(threads: usize) -> Result<ThreadPool> {
    (ThreadPoolBuilder::new().num_threads(threads.max(1)).build())
        .map_err(|cause| Error::failed(format!("cannot start {threads} threads: {cause}")))
}
