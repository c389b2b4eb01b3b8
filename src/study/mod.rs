//! Experiments with a known truth: the paper's, and our own on synthetic scenes and damage.

mod arrays;
pub mod degrade;
pub mod demo;
pub mod metrics;
pub mod reproduce;
pub mod retrieval;
pub mod score;
pub mod synthetic;
