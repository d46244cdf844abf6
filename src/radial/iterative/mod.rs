//! The solution of a large system in near-linear time.
