//! Synthetic scenes and damage.
