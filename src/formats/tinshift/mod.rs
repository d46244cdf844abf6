//! PROJ's triangulation files.

mod approximate;
mod export;
mod import;

pub use export::to_tinshift;
pub use import::{from_tinshift, from_tinshift_file};

/// PROJ refuses larger files.
pub const MAX_FILE_BYTES: usize = 100 << 20;

const FILE_TYPE: &str = "triangulation_file";
const VERTEX_COLUMNS: [&str; 4] = ["source_x", "source_y", "target_x", "target_y"];
const TRIANGLE_COLUMNS: [&str; 3] = ["idx_vertex1", "idx_vertex2", "idx_vertex3"];
