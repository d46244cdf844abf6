//! The middle vertices of arcs that are cut at junctions.
//!
//! Two arcs on one circle stay together under a warp only if they share all three vertices.

use super::search::Edge;
use crate::geometry::arc::Arc;
use crate::geometry::{Bounds, Point};
use crate::host;
use rstar::RTree;
use rstar::primitives::{GeomWithData, Rectangle};
use std::f64::consts::PI;

/// A middle nearer an end than this share of its arc would magnify every error in the three vertices.
const LEAST_SHARE: f64 = 0.1;

/// The course of an edge.
#[derive(Clone, Copy)]
pub enum Curve {
    Straight(Point, Point),
    Round(Arc),
}

impl Curve {
    #[inline]
    pub fn new(from: Point, middle: Option<Point>, to: Point) -> Self {
        middle.and_then(|middle| Arc::through(from, middle, to)).map_or(Self::Straight(from, to), Self::Round)
    }

    /// From 0 at the start to 1 at the end.
    pub fn along(&self, p: Point) -> f64 {
        match *self {
            Self::Straight(from, to) => p.along(from, to),
            Self::Round(arc) => arc.along(p),
        }
    }

    pub fn at(&self, t: f64) -> Point {
        match *self {
            Self::Straight(from, to) => from.lerp(to, t),
            Self::Round(arc) => arc.at(t),
        }
    }

    #[inline]
    pub fn distance(&self, p: Point) -> f64 {
        match *self {
            Self::Straight(from, to) => p.distance_to_segment(from, to),
            Self::Round(arc) => arc.distance(p),
        }
    }

    /// A box around it, not the smallest.
    #[inline]
    pub fn bounds(&self) -> Bounds {
        match *self {
            Self::Straight(from, to) => Bounds::of([from, to]),
            Self::Round(arc) if arc.sweep.abs() > PI => Bounds::of([arc.centre()]).grown(arc.radius()),
            Self::Round(arc) => {
                let (from, to) = (arc.at(0.0), arc.at(1.0));
                Bounds::of([from, to]).grown(arc.at(0.5).distance(from.lerp(to, 0.5)))
            }
        }
    }
}

/// Arcs as their three vertices, by place.
pub struct ArcIndex {
    tree: RTree<GeomWithData<Rectangle<[f64; 2]>, [Point; 3]>>,
    tolerance: f64,
}

impl ArcIndex {
    pub const BYTES_PER_ARC: usize = 256;

    pub fn new(arcs: &[[Point; 3]], tolerance: f64) -> Self {
        let entry = |&arc: &[Point; 3]| {
            host::checkpoint();
            GeomWithData::new(Rectangle::from_aabb(curve_of(arc).bounds().grown(tolerance).envelope()), arc)
        };
        Self { tree: RTree::bulk_load(arcs.iter().map(entry).collect()), tolerance }
    }

    /// Whether `arc` comes near enough to any of these to share a stretch with it.
    pub fn is_near(&self, arc: [Point; 3]) -> bool {
        let reach = curve_of(arc).bounds().grown(self.tolerance);
        self.tree.locate_in_envelope_intersecting(&reach.envelope()).next().is_some()
    }

    /// The middle for the stretch of `edge` from `start` to `end`, which passes through `halfway`.
    /// Every arc along that stretch gets the same answer: an arc with just those ends lends its own.
    pub fn middle(&self, edge: &Edge, start: Point, halfway: Point, end: Point) -> Point {
        let has_ends = |arc: &[Point; 3]| [arc[0], arc[2]] == [start, end] || [arc[0], arc[2]] == [end, start];
        let follows = |arc: &[Point; 3]| {
            host::checkpoint();
            let curve = curve_of(*arc);
            [start, halfway, end].iter().all(|&p| curve.distance(p) <= self.tolerance)
        };
        let own = edge.middle.map(|middle| [edge.from, middle, edge.to]);
        let near = self.tree.locate_all_at_point(&halfway.to_array()).map(|entry| entry.data);
        let lender = near.filter(follows).chain(own).min_by(|a, b| has_ends(b).cmp(&has_ends(a)).then(order(a, b)));
        let Some(lender) = lender else { return halfway };
        if has_ends(&lender) {
            return lender[1];
        }
        let curve = curve_of(lender);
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

fn curve_of([from, middle, to]: [Point; 3]) -> Curve {
    Curve::new(from, Some(middle), to)
}

pub fn order(a: &[Point; 3], b: &[Point; 3]) -> std::cmp::Ordering {
    a[0].order(&b[0]).then(a[2].order(&b[2])).then(a[1].order(&b[1]))
}
