//! Finding points, boxes, segments and triangles by place; sorting and grouping. All of it can be cancelled.

mod disjoint_sets;
mod hilbert_tree;
mod kd_tree;
mod quantile_grid;
mod scan;
mod segments;
mod sort;
mod triangle_tree;

pub use disjoint_sets::DisjointSets;
pub use hilbert_tree::{BoxIndex, FAN};
pub use kd_tree::PointIndex;
pub use quantile_grid::QuantileGrid;
pub use scan::{extremes, nearest_among};
pub use segments::{Segment, Segments};
pub use sort::{distinct, hilbert_order, sort};
pub use triangle_tree::TriangleIndex;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Bounds, Point};

    #[test]
    fn both_trees_find_what_a_scan_finds() {
        for count in 0..90 {
            let points: Vec<_> = (0..count).map(|n| Point::new((n * 7 % 11) as f64, (n * 5 % 13) as f64)).collect();
            let (p, boxes) = (Point::new(4.0, 6.0), BoxIndex::new(0..count, |n| Bounds::of([points[n]])));
            let area = Bounds::of([p]).grown(3.0);
            assert!(distinct(boxes.overlapping(area)).into_iter().eq((0..count).filter(|&n| area.contains(points[n]))));
            let by_distance = distinct((0..count).map(|n| ((points[n] - p).norm_squared() as u32, n)));
            assert!(by_distance.iter().map(|entry| entry.1).take(9).eq(PointIndex::new(&points).neighbours(p, 9)));
            assert_eq!(nearest_among(&points, 0..count, p, 9), PointIndex::new(&points).neighbours(p, 9));
        }
    }
}
