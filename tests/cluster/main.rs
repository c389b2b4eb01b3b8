//! Coordinators, workers and clients as real processes on loopback.

mod campaign;
#[path = "../common/mod.rs"]
mod common;
mod faults;
mod local;
mod security;
mod site;
mod upgrade;
