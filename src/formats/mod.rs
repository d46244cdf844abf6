//! Control-point and triangulation files.
