//! Edges that may be straight or round. `geo` has no arcs.

use super::arc::Arc;
use super::{Bounds, Point};
use std::f64::consts::PI;

/// It runs from its lesser end, so that both its sides compute alike.
#[derive(Clone, Copy)]
pub struct Curve {
    pub from: Point,
    pub middle: Option<Point>,
    pub to: Point,
    /// Whether its geometry runs the other way.
    pub is_reversed: bool,
    arc: Option<Arc>,
}

impl Curve {
    #[inline]
    pub fn new(start: Point, middle: Option<Point>, end: Point) -> Self {
        let is_reversed = (end.x, end.y) < (start.x, start.y);
        let (from, to) = if is_reversed { (end, start) } else { (start, end) };
        Self { from, middle, to, is_reversed, arc: middle.and_then(|middle| Arc::through(from, middle, to)) }
    }

    pub fn through([start, middle, end]: [Point; 3]) -> Self {
        Self::new(start, Some(middle), end)
    }

    /// From 0 at the start to 1 at the end.
    pub fn along(&self, p: Point) -> f64 {
        self.arc.map_or_else(|| p.along(self.from, self.to), |arc| arc.along(p))
    }

    pub fn at(&self, t: f64) -> Point {
        self.arc.map_or_else(|| self.from.lerp(self.to, t), |arc| arc.at(t))
    }

    #[inline]
    pub fn distance(&self, p: Point) -> f64 {
        self.arc.map_or_else(|| p.distance_to_segment(self.from, self.to), |arc| arc.distance(p))
    }

    /// A box around it, not the smallest.
    #[inline]
    pub fn bounds(&self) -> Bounds {
        let Some(arc) = &self.arc else { return Bounds::of([self.from, self.to]) };
        if arc.sweep.abs() > PI {
            return Bounds::of([arc.centre()]).grown(arc.radius());
        }
        let (from, to) = (arc.at(0.0), arc.at(1.0));
        Bounds::of([from, to]).grown(arc.at(0.5).distance(from.lerp(to, 0.5)))
    }
}
