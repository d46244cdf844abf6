//! An R-tree of triangles, for what a walk cannot do: meshes with holes or folds, and whole edges.

use crate::error::Result;
use crate::geometry::{Bounds, Point, orientation};
use crate::host;
use rstar::{AABB, RTree, RTreeObject, SelectionFunction};

/// A leaf, its share of the branches, and the copies made while loading.
const BYTES_PER_TRIANGLE: usize = 200;

struct Entry {
    corners: [Point; 3],
    number: u32,
}

impl RTreeObject for Entry {
    type Envelope = AABB<[f64; 2]>;

    fn envelope(&self) -> Self::Envelope {
        // The only place where a bulk load can be cancelled. Some triangles are enough.
        if self.number.is_multiple_of(64) {
            host::checkpoint();
        }
        Bounds::of(self.corners).envelope()
    }
}

/// Triangles that run either way and may overlap.
pub struct TriangleIndex(RTree<Entry>);

impl TriangleIndex {
    pub fn new(triangles: impl ExactSizeIterator<Item = [Point; 3]>) -> Result<Self> {
        host::admit((triangles.len() * BYTES_PER_TRIANGLE) as f64, "indexing these triangles")?;
        Ok(Self(RTree::bulk_load((0..).zip(triangles).map(|(number, corners)| Entry { corners, number }).collect())))
    }

    /// The lowest-numbered triangle that covers `p`.
    pub fn covering(&self, p: Point) -> Option<usize> {
        let covers = |entry: &&Entry| {
            let [a, b, c] = entry.corners;
            let turns = [orientation(b, c, p), orientation(c, a, p), orientation(a, b, p)];
            turns.iter().all(|&turn| turn >= 0.0) != turns.iter().all(|&turn| turn <= 0.0)
        };
        let candidates = self.0.locate_in_envelope_intersecting(&AABB::from_point(p.to_array()));
        candidates.filter(covers).map(|entry| entry.number as usize).min()
    }

    /// Where the segment from `a` (0) to `b` (1) crosses or touches sides, ends excluded.
    pub fn crossings(&self, a: Point, b: Point) -> Vec<f64> {
        let mut found = Vec::new();
        for entry in self.0.locate_with_selection_function(Along(a, b)) {
            host::checkpoint();
            for corner in 0..3 {
                let (mut p, mut q) = (entry.corners[corner], entry.corners[(corner + 1) % 3]);
                // Both triangles of a side must compute the same bits.
                if p.order(&q).is_gt() {
                    (p, q) = (q, p);
                }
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
        self.0.size() * BYTES_PER_TRIANGLE / 2
    }
}

/// Selects the boxes that a segment meets.
struct Along(Point, Point);

impl SelectionFunction<Entry> for Along {
    fn should_unpack_parent(&self, envelope: &AABB<[f64; 2]>) -> bool {
        let point = |[x, y]: [f64; 2]| Point::new(x, y);
        let turns = Bounds { min: point(envelope.lower()), max: point(envelope.upper()) }
            .corners()
            .map(|corner| orientation(self.0, self.1, corner));
        rstar::Envelope::intersects(envelope, &Bounds::of([self.0, self.1]).envelope())
            && turns.iter().any(|&turn| turn <= 0.0)
            && turns.iter().any(|&turn| turn >= 0.0)
    }
}
