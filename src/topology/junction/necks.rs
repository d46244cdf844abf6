//! Necks: where a polygon comes within the tolerance of itself, as in the cusp between an arc and its tangent.
//!
//! A corner there cannot go into both sides. So one side takes the corner, and the other its foot.
//! The neighbours beyond each side do the same, whatever their batch.

use super::edges::edges_of;
use crate::geometry::{Bounds, Curve, Kind, Point, Shape};
use crate::host;
use crate::index::{BoxIndex, QuantileGrid};

/// Within this share of the tolerance, a corner is on an edge to rounding, and has no side.
pub(super) const ON_EDGE: f64 = 1e-3;

/// A corner, its foot on the edge opposite, and the other end of one of the corner's own edges.
pub(super) type Neck = [Point; 3];

pub(super) fn find(shape: &Shape, corners: &[Point], tolerance: f64) -> Vec<Neck> {
    let (mut edges, mut feet) = (Vec::new(), Vec::new());
    if shape.has_kind(&|kind| matches!(kind, Kind::Polygon | Kind::CurvePolygon)) {
        let corners = QuantileGrid::new(corners, tolerance);
        shape.for_each_path(&mut |kind, path| edges.extend(edges_of(kind, path).map(|(edge, _)| edge)));
        for edge in edges.iter().filter(|edge| edge.middle.is_none()) {
            host::checkpoint();
            corners.on(edge, |position| {
                let corner = corners.points[position];
                let is_off = edge.distance(corner) > ON_EDGE * tolerance;
                feet.extend(is_off.then(|| [corner, edge.at(edge.along(corner))]));
            });
        }
    }
    if feet.is_empty() {
        return Vec::new();
    }
    feet.sort_unstable_by(|a, b| a[0].order(&b[0]));
    let necks_at = |corner: Point, other: Point| {
        let own = feet[feet.partition_point(|pair| pair[0].order(&corner).is_lt())..].iter();
        own.take_while(move |pair| pair[0] == corner).map(move |pair| [corner, pair[1], other])
    };
    let ends =
        edges.iter().flat_map(|edge| [(edge.from, edge.to), (edge.to, edge.from)].map(|ends| (ends, edge.middle)));
    ends.flat_map(|((corner, other), middle)| necks_at(corner, if middle.is_some() { corner } else { other })).collect()
}

pub(super) struct Necks {
    /// Sorted by their corners.
    necks: Vec<Neck>,
    boxes: BoxIndex,
    tolerance: f64,
}

impl Necks {
    pub fn new(necks: Vec<Neck>, tolerance: f64) -> Self {
        Self { boxes: BoxIndex::new(0..necks.len(), |neck| Bounds::of(necks[neck]).grown(tolerance)), necks, tolerance }
    }

    /// The foot that an edge must take in place of `p`, if that lies in a neck and belongs to its other side.
    pub fn foot(&self, edge: &Curve, p: Point) -> Option<Point> {
        let least = ON_EDGE * self.tolerance;
        if self.necks.is_empty() || edge.middle.is_some() || edge.distance(p) <= least {
            return None;
        }
        let around = self.boxes.overlapping(Bounds::of([p])).map(|neck| (self.necks[neck], neck));
        let around = around.filter(|([corner, _, other], _)| p.distance_to_segment(*corner, *other) <= self.tolerance);
        let nearer = |a: &(Neck, usize), b: &(Neck, usize)| {
            a.0[0].distance(p).total_cmp(&b.0[0].distance(p)).then(a.1.cmp(&b.1))
        };
        let ([corner, foot, _], _) = around.min_by(nearer)?;
        let outward = (foot - corner) / foot.distance(corner);
        let width = (foot - p).dot(outward);
        let is_corner = |end: Point| self.necks.binary_search_by(|neck| neck[0].order(&end)).is_ok();
        let is_opposite = edge.distance(foot) <= least || !(is_corner(edge.from) || is_corner(edge.to));
        let is_on_opposite = width <= least;
        (is_opposite != is_on_opposite && width <= self.tolerance)
            .then(|| if is_opposite { p + outward * width } else { p - outward * edge.distance(p) })
    }
}
