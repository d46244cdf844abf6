//! Triangle meshes: building them, and finding a point in one.

mod adjacency;
mod delaunay;
mod locate;
mod sibson;
mod starts;

pub use adjacency::{Face, NONE, border, faces};
pub use delaunay::delaunay;
pub use locate::{Blend, GROUP, Locator, Walk};
pub use sibson::Cavity;

use crate::geometry::Point;

/// Indexes of three points.
pub type Triangle = [u32; 3];

#[inline]
pub fn corners(points: &[Point], triangle: Triangle) -> [Point; 3] {
    [points[triangle[0] as usize], points[triangle[1] as usize], points[triangle[2] as usize]]
}

/// Starts each triangle at its lowest corner and sorts them, so that equal meshes are equal lists
/// and triangles follow the order of their points in memory.
pub fn sort(triangles: &mut [Triangle]) {
    for triangle in triangles.iter_mut() {
        let lowest = (0..3).min_by_key(|&corner| triangle[corner]).unwrap_or(0);
        triangle.rotate_left(lowest);
    }
    crate::index::sort(triangles, Ord::cmp);
}
