//! The sides that leave a vertex, and when they make a corner.

use super::graph::{HalfEdge, Label, Topology};
use crate::geometry::Point;

/// cos 25°, empirical. Two surveys of one line differ by less, and both would record a sharper bend.
pub(super) const SHARP: f64 = 0.906;

/// cos 10°, empirical. Where along a line a gentler bend lies is too uncertain to use.
pub(super) const STRAIGHT: f64 = 0.985;

/// These bound the work at one vertex, whose arms are then the bits of a byte. More would add no certainty.
pub const MAX_ARMS: usize = 8;
const MAX_STEPS: usize = 32;

#[derive(Clone, Copy)]
pub struct Arm<E = ()> {
    /// A unit vector away from the vertex.
    pub direction: Point,
    /// How far the line runs straight.
    pub length: f64,
    pub edge: E,
}

/// An arm in a topology, with its first edge.
pub type EdgeArm = Arm<HalfEdge>;

impl Arm {
    pub(super) fn along(vector: Point) -> Option<Self> {
        let length = vector.norm();
        (length > 0.0).then(|| Self { direction: vector / length, length, edge: () })
    }
}

impl<E> Arm<E> {
    pub fn runs_along(&self, direction: Point) -> bool {
        self.direction.dot(direction) >= SHARP
    }
}

/// Whether two lines with these unit vectors are too alike to fix a point.
pub fn are_parallel(first: Point, second: Point) -> bool {
    first.dot(second).abs() >= SHARP
}

/// False only for two arms that turn by less than the angle with this cosine.
pub(super) fn bends_past<E>(arms: &[Arm<E>], cosine: f64) -> bool {
    !matches!(arms, [a, b] if -a.direction.dot(b.direction) > cosine)
}

/// Whether the arms fix a position along the line as well as across it.
pub fn make_corner(arms: &[EdgeArm]) -> bool {
    arms.len() > 1 && bends_past(arms, SHARP)
}

/// The direction of `vector`, or zero if it has none. `geo`'s takes a `hypot`, whose last bit depends on the system.
pub fn unit(vector: Point) -> Point {
    Arm::along(vector).map_or(Point::ZERO, |arm| arm.direction)
}

impl<L: Label> Topology<L> {
    /// The arm along an edge. It looks past vertices within `noise`, and stops past `enough`.
    pub fn arm(&self, node: usize, edge: usize, noise: f64, enough: f64) -> EdgeArm {
        let from = self.nodes[node].at;
        let (mut tip, mut along) = (self.other_end(edge, node), edge);
        let mut reached = self.nodes[tip].at - from;
        let mut direction = None;
        for _ in 0..MAX_STEPS {
            let Some(next) = self.onward(tip, along) else { break };
            (tip, along) = (self.other_end(next, tip), next);
            let further = self.nodes[tip].at - from;
            if reached.norm() > noise {
                let direction: &Point = direction.get_or_insert_with(|| unit(reached));
                if unit(further).dot(*direction) < STRAIGHT || reached.norm() > enough {
                    break;
                }
            }
            reached = further;
        }
        let direction = direction.unwrap_or_else(|| unit(reached));
        Arm { direction, length: reached.norm(), edge: self.leaving(node, edge) }
    }
}
