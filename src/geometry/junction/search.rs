//! Finds the points that lie on an edge.
//!
//! The points are cut into strips of equal count by y, and sorted by x within each. That is quicker
//! to build than a tree, which matters as much as the search does, and clusters cannot overload it.

use super::arcs::Curve;
use crate::geometry::{Bounds, Point};
use crate::host;

/// A straight edge or an arc, running from its lesser end so that both its sides compute alike.
#[derive(Clone, Copy)]
pub struct Edge {
    pub from: Point,
    pub middle: Option<Point>,
    pub to: Point,
    /// Whether its geometry runs the other way.
    pub is_reversed: bool,
}

impl Edge {
    #[inline]
    pub fn new(start: Point, middle: Option<Point>, end: Point) -> Self {
        let is_reversed = (end.x, end.y) < (start.x, start.y);
        let (from, to) = if is_reversed { (end, start) } else { (start, end) };
        Self { from, middle, to, is_reversed }
    }

    #[inline]
    pub fn curve(&self) -> Curve {
        Curve::new(self.from, self.middle, self.to)
    }
}

struct Strip {
    bottom: f64,
    top: f64,
    /// Its part of the points.
    start: usize,
    end: usize,
}

/// Distinct points, which must be finite.
pub struct Strips {
    pub points: Vec<Point>,
    strips: Vec<Strip>,
    tolerance: f64,
}

impl Strips {
    pub fn new(mut points: Vec<Point>, tolerance: f64) -> Self {
        // In a batch of parcels this makes a strip about as high as a parcel.
        const POINTS_PER_ROOT: usize = 4;
        let size = POINTS_PER_ROOT * points.len().isqrt().max(1);
        cut(&mut points, size);
        let (mut distinct, mut strips) = (Vec::with_capacity(points.len() / 2), Vec::new());
        for strip in points.chunks_mut(size) {
            host::checkpoint();
            strip.sort_unstable_by_key(|p| rank(p.x));
            let (start, bounds) = (distinct.len(), Bounds::of(strip.iter().copied()));
            for same_x in strip.chunk_by_mut(|a, b| a.x == b.x) {
                same_x.sort_unstable_by_key(|p| rank(p.y));
                distinct.extend(same_x.chunk_by(|a, b| a == b).map(|same| same[0]));
            }
            strips.push(Strip { bottom: bounds.min.y, top: bounds.max.y, start, end: distinct.len() });
        }
        Self { points: distinct, strips, tolerance }
    }

    /// Calls `meet` with the position of each point that is on the edge and clear of its ends. Near
    /// an end, the end itself keeps the gap shut. A point that two strips share is met in both.
    #[inline]
    pub fn on(&self, edge: &Edge, mut meet: impl FnMut(usize)) {
        let (curve, tolerance) = (edge.curve(), self.tolerance);
        // Twice the tolerance leaves room for rounding.
        let reach = curve.bounds().grown(2.0 * tolerance);
        let first = self.strips.partition_point(|strip| strip.top < reach.min.y);
        for strip in self.strips[first..].iter().take_while(|strip| strip.bottom <= reach.max.y) {
            let (mut left, mut right) = (reach.min.x, reach.max.x);
            // A long slanting edge passes far from most of its own box.
            if reach.size().y > 2.0 * (strip.top - strip.bottom) + 8.0 * tolerance && edge.middle.is_none() {
                let share = |y: f64| ((y - edge.from.y) / (edge.to.y - edge.from.y)).clamp(0.0, 1.0);
                let heights = [strip.bottom - 2.0 * tolerance, strip.top + 2.0 * tolerance];
                let span = Bounds::of(heights.map(|y| edge.from.lerp(edge.to, share(y)))).grown(2.0 * tolerance);
                (left, right) = (span.min.x, span.max.x);
            }
            let points = &self.points[strip.start..strip.end];
            let skipped = points.partition_point(|p| p.x < left);
            for (&p, position) in points[skipped..].iter().take_while(|p| p.x <= right).zip(strip.start + skipped..) {
                let is_clear = |end: Point| (p - end).norm_squared() > tolerance * tolerance;
                // One branch, since each test alone would be mispredicted.
                let is_near = (reach.min.y <= p.y) & (p.y <= reach.max.y) & is_clear(edge.from) & is_clear(edge.to);
                if is_near && curve.distance(p) <= tolerance {
                    meet(position);
                }
            }
        }
    }
}

/// Orders the points so that each run of `size` is no higher than the next.
fn cut(points: &mut [Point], size: usize) {
    if points.len() > size {
        host::checkpoint();
        let half = points.len().div_ceil(size) / 2 * size;
        points.select_nth_unstable_by_key(half, |p| rank(p.y));
        let (low, high) = points.split_at_mut(half);
        cut(low, size);
        cut(high, size);
    }
}

/// An integer in the same order as the number, with −0 as 0.
#[inline]
fn rank(number: f64) -> i64 {
    let bits = (number + 0.0).to_bits().cast_signed();
    bits ^ ((bits >> 63) & i64::MAX)
}
