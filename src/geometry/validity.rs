//! A quick proof of validity for ordinary geometries, by sweep and prune. GEOS takes longer over one than warping and
//! writing it does, so it is asked only about the rest. `geo`'s validation compares every two edges of a ring.

use super::{Bounds, Kind, Point, Shape, Vertex, orientation};
use geo::{Intersects, Line};

/// Parts are compared pair by pair, and long rings cannot be cancelled: both are left to GEOS.
const MAX_PARTS: usize = 16;
const MAX_VERTICES: usize = 100_000;
/// A ring that needs more comparisons than this for each edge is left to GEOS too.
const EFFORT_PER_EDGE: usize = 64;

/// Buffers that serve ring after ring.
#[derive(Default)]
pub struct Validity {
    corners: Vec<Point>,
    edges: Vec<(Bounds, usize)>,
}

impl Validity {
    /// True only if the shape is valid. False says nothing.
    pub fn is_evident(&mut self, shape: &Shape) -> bool {
        match (shape.kind, &shape.paths[..]) {
            (Kind::Point, _) => true,
            (Kind::LineString, [line]) => line.iter().any(|vertex| vertex.at != line[0].at),
            (Kind::Polygon, [shell]) => self.is_simple(shell),
            (Kind::MultiPoint | Kind::MultiLineString, _) => shape.parts.iter().all(|part| self.is_evident(part)),
            (Kind::MultiPolygon, _) => are_apart(&shape.parts) && shape.parts.iter().all(|part| self.is_evident(part)),
            _ => false,
        }
    }

    /// Whether a closed ring neither crosses nor touches itself.
    fn is_simple(&mut self, ring: &[Vertex]) -> bool {
        let Self { corners, edges } = self;
        corners.clear();
        corners.extend(ring.iter().take(MAX_VERTICES).map(|vertex| vertex.at));
        corners.dedup();
        if ring.len() > MAX_VERTICES || corners.len() < 4 || corners.first() != corners.last() {
            return false;
        }
        let count = corners.len() - 1;
        // Any other edge that doubled back would put a corner on an edge that is not its neighbour.
        if count == 3 {
            return orientation(corners[0], corners[1], corners[2]) != 0.0;
        }
        edges.clear();
        edges.extend(corners.windows(2).map(|ends| Bounds::of([ends[0], ends[1]])).zip(0..));
        edges.sort_unstable_by(|a, b| a.0.min.x.total_cmp(&b.0.min.x));
        let mut effort = 0;
        for (position, &(bounds, one)) in edges.iter().enumerate() {
            for &(near, other) in edges[position + 1..].iter().take_while(|later| later.0.min.x <= bounds.max.x) {
                effort += 1;
                let are_neighbours = [1, count - 1].contains(&one.abs_diff(other));
                let side = |edge: usize| Line::new(corners[edge], corners[edge + 1]);
                if near.intersects(&bounds) & !are_neighbours && side(one).intersects(&side(other)) {
                    return false;
                }
            }
            if effort > EFFORT_PER_EDGE * count {
                return false;
            }
        }
        true
    }
}

/// Whether the parts' boxes are disjoint.
fn are_apart(parts: &[Shape]) -> bool {
    if parts.len() <= 1 || parts.len() > MAX_PARTS {
        return parts.len() <= 1;
    }
    let boxes: Vec<Bounds> = parts.iter().map(|part| Bounds::of(part.points())).collect();
    boxes.iter().enumerate().all(|(position, a)| boxes[..position].iter().all(|b| !a.intersects(b)))
}
