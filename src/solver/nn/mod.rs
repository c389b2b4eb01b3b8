//! The pieces of networks, and their training.

pub mod parameters;
pub mod tensors;
pub mod training;
