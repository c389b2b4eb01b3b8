//! Jobs on many machines: the gRPC service, its dashboard, and launchers for Slurm and Kubernetes.

pub mod advice;
pub mod campaign;
pub mod dashboard;
pub mod hooks;
pub mod launch;
pub mod service;
