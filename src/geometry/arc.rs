//! Circular arcs through three points.

use super::Point;
use std::f64::consts::TAU;

/// An arc, measured from its start so that a huge radius costs no digits.
#[derive(Clone, Copy, Debug)]
pub struct Arc {
    start: Point,
    /// From the centre to the start.
    spoke: Point,
    /// The angle from start to end, positive if anticlockwise.
    pub sweep: f64,
}

impl Arc {
    /// `None` if the points are collinear, which PostGIS reads as straight.
    /// Equal ends make a whole circle, run anticlockwise, with `middle` opposite them.
    pub fn through(start: Point, middle: Point, end: Point) -> Option<Self> {
        let (u, v) = (middle - start, end - start);
        if start == end {
            return (start != middle).then_some(Self { start, spoke: u * -0.5, sweep: TAU });
        }
        let turn = u.cross(v);
        // A smaller sine is the rounding of the cross product.
        if turn.abs() <= 1e-14 * u.norm() * v.norm() {
            return None;
        }
        let spoke = (v * u.norm_squared() - u * v.norm_squared()).perpendicular() / (2.0 * turn);
        let mut arc = Self { start, spoke, sweep: turn.signum() };
        arc.sweep *= arc.angle_to(end);
        Some(arc)
    }

    pub fn centre(&self) -> Point {
        self.start - self.spoke
    }

    pub fn radius(&self) -> f64 {
        self.spoke.norm()
    }

    /// The angle from the start to `p` in the arc's direction, from 0 to a full turn.
    fn angle_to(&self, p: Point) -> f64 {
        let chord = p - self.start;
        let angle = libm::atan2(self.spoke.cross(chord), self.spoke.norm_squared() + self.spoke.dot(chord));
        (angle * self.sweep.signum()).rem_euclid(TAU)
    }

    /// Where the direction of `p` meets the circle: 0 at the start, 1 at the end, more beyond it.
    pub fn along(&self, p: Point) -> f64 {
        self.angle_to(p) / self.sweep.abs()
    }

    /// The point a fraction `t` of the way.
    pub fn at(&self, t: f64) -> Point {
        let angle = t * self.sweep;
        let half_sine = libm::sin(angle / 2.0);
        self.start + (self.spoke.perpendicular() * libm::sin(angle) - self.spoke * (2.0 * half_sine * half_sine))
    }

    /// The distance from `p` to the whole circle.
    pub fn offset(&self, p: Point) -> f64 {
        let chord = p - self.start;
        (chord.norm_squared() + 2.0 * chord.dot(self.spoke)).abs() / ((chord + self.spoke).norm() + self.radius())
    }

    /// The distance from `p` to the arc.
    pub fn distance(&self, p: Point) -> f64 {
        if self.along(p) <= 1.0 { self.offset(p) } else { p.distance(self.start).min(p.distance(self.at(1.0))) }
    }
}
