//! Two maps of one place: finding control points, and aligning lines.

pub mod align;
pub mod matching;
