//! Control-point and triangulation files.

pub mod tinshift;
