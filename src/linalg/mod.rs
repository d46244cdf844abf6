//! Linear algebra that can be cancelled.

pub mod cholesky;
pub mod least_squares;
pub mod ordering;
pub mod sparse;
