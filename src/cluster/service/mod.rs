//! The coordinator, its workers and its clients, over gRPC.

mod client;
pub mod coordinator;
pub mod http;
pub mod load_test;
pub mod security;
mod transport;
mod wire;
pub mod worker;

pub use client::Client;
pub use transport::{Address, Target};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::cube::{Error, Result};

/// Tasks have threads of their own, so a few suffice for the network.
fn runtime(threads: usize) -> Result<tokio::runtime::Runtime> {
    (tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build())
        .map_err(|cause| Error::failed(format!("cannot start the network's threads: {cause}")))
}

/// Each worker takes a socket, and the usual soft limit is 1,024. Failing that, it stays.
fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

#[cfg(test)]
mod tests;
