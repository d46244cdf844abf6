//! Finding points, boxes, segments and triangles by place, and sorting. All of it can be cancelled.

mod hilbert_tree;
mod kd_tree;
mod segments;
mod sort;
mod triangle_tree;

pub use hilbert_tree::{BoxIndex, FAN};
pub use kd_tree::PointIndex;
pub use segments::{Segment, Segments};
pub use sort::{distinct, hilbert_order, sort};
pub use triangle_tree::TriangleIndex;
