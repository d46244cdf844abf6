//! The middle vertices of arcs that are cut at junctions.
//!
//! Two arcs on one circle stay together under a warp only if they share all three vertices.

use crate::geometry::{Bounds, Curve, Point};
use crate::host;
use crate::index::BoxIndex;

/// Empirical. A middle nearer an end than this share of its arc would magnify every error in the three vertices.
const LEAST_SHARE: f64 = 0.1;

/// Arcs as their three vertices, by place.
pub struct ArcIndex {
    arcs: Vec<[Point; 3]>,
    boxes: BoxIndex,
    tolerance: f64,
}

impl ArcIndex {
    pub const BYTES_PER_ARC: usize = 256;

    pub fn new(arcs: &[[Point; 3]], tolerance: f64) -> Self {
        let reach = |&arc: &[Point; 3]| Curve::through(arc).bounds().grown(tolerance);
        let boxes: Vec<Bounds> = arcs.iter().inspect(|_| host::checkpoint()).map(reach).collect();
        Self { arcs: arcs.to_vec(), boxes: BoxIndex::new(0..arcs.len(), |arc| boxes[arc]), tolerance }
    }

    /// Whether `arc` comes near enough to any of these to share a stretch with it.
    pub fn is_near(&self, arc: [Point; 3]) -> bool {
        let reach = Curve::through(arc).bounds().grown(self.tolerance);
        self.boxes.overlapping(reach).next().is_some()
    }

    /// The middle for the stretch of `edge` from `start` to `end`, which passes through `halfway`.
    /// Every arc along that stretch gets the same answer: an arc with just those ends lends its own.
    pub fn middle(&self, edge: &Curve, start: Point, halfway: Point, end: Point) -> Point {
        let has_ends = |arc: &[Point; 3]| [arc[0], arc[2]] == [start, end] || [arc[0], arc[2]] == [end, start];
        let follows = |arc: &[Point; 3]| {
            host::checkpoint();
            let curve = Curve::through(*arc);
            [start, halfway, end].iter().all(|&p| curve.distance(p) <= self.tolerance)
        };
        let own = edge.middle.map(|middle| [edge.from, middle, edge.to]);
        let near = self.boxes.overlapping(Bounds::of([halfway])).map(|arc| self.arcs[arc]);
        let lender = near.filter(follows).chain(own).min_by(|a, b| has_ends(b).cmp(&has_ends(a)).then(order(a, b)));
        let Some(lender) = lender else { return halfway };
        if has_ends(&lender) {
            return lender[1];
        }
        let curve = Curve::through(lender);
        let centre = curve.along(halfway);
        // A point at an end of the arc may fall just outside it, and a whole circle has both ends in one place.
        let place = |p: Point, other: Point| {
            if [lender[0], lender[2]].iter().all(|&tip| tip.distance(p) > self.tolerance) {
                return curve.along(p);
            }
            if curve.along(other) > centre && other.distance(lender[0]).min(other.distance(lender[2])) > self.tolerance
            {
                0.0
            } else {
                1.0
            }
        };
        let (first, last) = (place(start, end), place(end, start));
        let (low, high) = if first == last { (0.0, 1.0) } else { (first.min(last), first.max(last)) };
        let share = (curve.along(lender[1]) - low) / (high - low);
        if (LEAST_SHARE..=1.0 - LEAST_SHARE).contains(&share) {
            return lender[1];
        }
        // Two ends alone do not say which way round a closed arc goes.
        if (low..=high).contains(&centre) { curve.at((low + high) / 2.0) } else { halfway }
    }
}

pub fn order(a: &[Point; 3], b: &[Point; 3]) -> std::cmp::Ordering {
    a[0].order(&b[0]).then(a[2].order(&b[2])).then(a[1].order(&b[1]))
}
