//! A quick proof of validity for ordinary geometries. GEOS takes longer over one than warping and
//! writing it does, so it is asked only about the rest.

use super::{Bounds, Kind, Point, Shape, Vertex, orientation};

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
                let may_meet = (near.min.y <= bounds.max.y) & (bounds.min.y <= near.max.y) & !are_neighbours;
                if may_meet && !is_beside(corners, one, other) && !is_beside(corners, other, one) {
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

/// Whether edge `other` lies strictly to one side of the line along edge `one`.
fn is_beside(corners: &[Point], one: usize, other: usize) -> bool {
    let [start, end] = [other, other + 1].map(|corner| orientation(corners[one], corners[one + 1], corners[corner]));
    (start > 0.0 && end > 0.0) || (start < 0.0 && end < 0.0)
}

/// Whether the parts' boxes are disjoint.
fn are_apart(parts: &[Shape]) -> bool {
    if parts.len() <= 1 || parts.len() > MAX_PARTS {
        return parts.len() <= 1;
    }
    let boxes: Vec<Bounds> = parts.iter().map(|part| Bounds::of(part.points())).collect();
    let is_apart =
        |a: &Bounds, b: &Bounds| a.max.x < b.min.x || b.max.x < a.min.x || a.max.y < b.min.y || b.max.y < a.min.y;
    boxes.iter().enumerate().all(|(position, a)| boxes[..position].iter().all(|b| is_apart(a, b)))
}

/// Whether PostGIS would read the shape from EWKB. Its text form lets unclosed and short rings in.
pub fn is_well_formed(shape: &Shape) -> bool {
    let mut is_sound = true;
    shape.for_each_path(&mut |kind, path| {
        let is_closed = path.first().map(|vertex| vertex.at) == path.last().map(|vertex| vertex.at);
        is_sound &= path.is_empty()
            || match kind {
                Kind::LineString => path.len() >= 2,
                Kind::CircularString => path.len() >= 3 && path.len() % 2 == 1,
                Kind::Polygon | Kind::Triangle => path.len() >= 4 && is_closed,
                _ => true,
            };
    });
    is_sound
}
