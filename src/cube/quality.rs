//! Figures of how close an estimate comes to a truth.
