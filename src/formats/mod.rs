//! Control-point and triangulation files.

pub mod point_files;
pub mod tinshift;
