//! The blend, on timely dataflow, and the statistics, on differential dataflow.

pub mod blend;
pub mod statistics;
