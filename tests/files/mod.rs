//! The parts of `point_files.rs`, which has their helpers.

mod lists;
mod programs;
mod sides;
