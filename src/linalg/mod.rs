//! Linear algebra that can be cancelled.

pub mod cholesky;
pub mod sparse;
