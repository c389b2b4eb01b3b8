//! Jobs on many machines: the gRPC service, and its launchers for Slurm and Kubernetes.

pub mod launch;
pub mod service;
