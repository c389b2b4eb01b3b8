//! The paper's experiments, and synthetic scenes and damage.

pub mod reproduce;
pub mod synthetic;
