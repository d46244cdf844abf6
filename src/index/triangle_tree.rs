//! An R-tree of triangles, for what a walk cannot do: meshes with holes or folds, and whole edges.

use super::hilbert_tree::BoxIndex;
use crate::error::Result;
use crate::geometry::{Bounds, Point, orientation};
use crate::host;

/// The corners, a box, a share of the boxes above it, and as much again while they are sorted.
const BYTES_PER_TRIANGLE: usize = 200;

/// Triangles that run either way and may overlap.
pub struct TriangleIndex {
    triangles: Vec<[Point; 3]>,
    boxes: BoxIndex,
}

impl TriangleIndex {
    pub fn new(triangles: impl ExactSizeIterator<Item = [Point; 3]>) -> Result<Self> {
        host::admit((triangles.len() * BYTES_PER_TRIANGLE) as f64, "indexing these triangles")?;
        let triangles: Vec<_> = triangles.collect();
        Ok(Self { boxes: BoxIndex::new(0..triangles.len(), |number| Bounds::of(triangles[number])), triangles })
    }

    /// The lowest-numbered triangle that covers `p`.
    pub fn covering(&self, p: Point) -> Option<usize> {
        let covers = |&number: &usize| {
            let [a, b, c] = self.triangles[number];
            let turns = [orientation(b, c, p), orientation(c, a, p), orientation(a, b, p)];
            turns.iter().all(|&turn| turn >= 0.0) != turns.iter().all(|&turn| turn <= 0.0)
        };
        self.boxes.overlapping(Bounds::of([p])).filter(covers).min()
    }

    /// Where the segment from `a` (0) to `b` (1) crosses or touches sides, ends excluded.
    pub fn crossings(&self, a: Point, b: Point) -> Vec<f64> {
        let (mut found, reach) = (Vec::new(), Bounds::of([a, b]));
        let is_met = |_, _, cell: &Bounds| {
            let turns = || cell.corners().into_iter().map(|corner| orientation(a, b, corner));
            cell.intersects(&reach) && turns().any(|turn| turn <= 0.0) && turns().any(|turn| turn >= 0.0)
        };
        for [u, v, w] in self.boxes.walk(is_met).map(|number| self.triangles[number]) {
            for (p, q) in [(u, v), (v, w), (w, u)] {
                // Both triangles of a side must compute the same bits.
                let (p, q) = if p.order(&q).is_gt() { (q, p) } else { (p, q) };
                let (off_p, off_q) = (orientation(a, b, p), orientation(a, b, q));
                if off_p == 0.0 || off_q == 0.0 {
                    found.push(if off_p == 0.0 { p } else { q }.along(a, b));
                } else if (off_p < 0.0) != (off_q < 0.0) {
                    let (off_a, off_b) = (orientation(p, q, a), orientation(p, q, b));
                    found.push(off_a / (off_a - off_b));
                }
            }
        }
        found.retain(|&t| t > 0.0 && t < 1.0);
        found.sort_unstable_by(f64::total_cmp);
        found.dedup();
        found
    }

    pub fn memory(&self) -> usize {
        self.triangles.len() * BYTES_PER_TRIANGLE / 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shared_side_belongs_to_the_first_triangle_and_is_crossed_once() {
        let [a, b, c, d] = Bounds::of([Point::ZERO, Point::new(4.0, 4.0)]).corners();
        let index = TriangleIndex::new([[a, b, c], [a, d, c]].into_iter()).unwrap();
        assert_eq!([c / 2.0, d, c * 2.0].map(|p| index.covering(p)), [Some(0), Some(1), None]);
        assert_eq!(index.crossings(Point::new(-2.0, 1.0), Point::new(6.0, 1.0)), [0.25, 0.375, 0.75]);
    }
}
