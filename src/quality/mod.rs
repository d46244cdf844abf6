//! Judging a model: its errors, its blunders, its folds, and pictures of them.

mod triangles;

pub use triangles::triangles;
