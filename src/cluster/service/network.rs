//! What a process needs before it opens sockets.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::cube::{Error, Result};

/// Tasks have threads of their own, so a few suffice for the network.
pub fn runtime(threads: usize) -> Result<tokio::runtime::Runtime> {
    (tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build())
        .map_err(|cause| Error::failed(format!("cannot start the network's threads: {cause}")))
}

/// Each worker takes a socket, and the usual soft limit is 1,024. Failing that, it stays.
pub fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
