//! Control-point and triangulation files.

pub mod points;
pub mod tinshift;
