//! The kinds of condition: what each measures among its points, and the gradient of that.

use super::{Condition, Equation, Estimates};
use crate::geometry::Point;
use std::f64::consts::TAU;

/// Angles are clockwise and in radians. The values are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Measure {
    /// Back, at, to.
    Angle = 0,
    /// A, B, P: how far P is to the right of the line AB.
    Offset = 1,
    /// A, B, P: how far P is along that line from A.
    Chainage = 2,
    Distance = 3,
    Bearing = 4,
    /// Station, target, and the unknown that is the zero of the set.
    Direction = 5,
    /// A, B, C, D: from AB to CD.
    Parallel = 6,
    /// A, M, B, P: how far P is to the right of the circle through A, M and B.
    Arc = 7,
    /// The turn at J from the line A, J or the arc A, M, J to the arc J, N, B.
    Tangent = 8,
    /// The coordinates of one point.
    Easting = 9,
    Northing = 10,
}

impl Measure {
    /// Those that users can name, in the order of their values, with the points that they take.
    pub const NAMED: [(&str, Self, &str); 9] = [
        ("angle", Self::Angle, "3 points: back, at and to"),
        ("offset", Self::Offset, "3 points: the ends of the line, and the point"),
        ("chainage", Self::Chainage, "3 points: the ends of the line, and the point"),
        ("distance", Self::Distance, "2 points"),
        ("bearing", Self::Bearing, "2 points"),
        ("direction", Self::Direction, "2 points: station and target"),
        ("parallel", Self::Parallel, "4 points: the ends of two lines"),
        ("arc", Self::Arc, "4 points: the three of the arc, and the point"),
        ("tangent", Self::Tangent, "4 points, of a line and an arc, or 5 of two arcs"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMED.get(self as usize).map_or("coordinate", |named| named.0)
    }

    pub fn is_angular(self) -> bool {
        matches!(self, Self::Angle | Self::Bearing | Self::Direction | Self::Parallel | Self::Tangent)
    }

    /// Whether a mirror changes its sign, and nothing else.
    pub fn is_handed(self) -> bool {
        matches!(self, Self::Angle | Self::Offset | Self::Parallel | Self::Arc | Self::Tangent)
    }

    /// The pairs of its points that must differ, or `None` unless it takes that many. An angle is the sum of their
    /// bearings, each times its sign.
    pub fn legs(self, points: usize) -> Option<&'static [(usize, usize, f64)]> {
        Some(match (self, points) {
            (Self::Angle, 3) => &[(1, 2, 1.0), (1, 0, -1.0)],
            (Self::Offset | Self::Chainage, 3) | (Self::Distance | Self::Bearing | Self::Direction, 2) => {
                &[(0, 1, 1.0)]
            }
            (Self::Parallel, 4) => &[(2, 3, 1.0), (0, 1, -1.0)],
            (Self::Arc, 4) => &[(0, 1, 1.0), (1, 2, 1.0), (0, 2, 1.0)],
            // The tangent at an end of an arc is its two chords at that end, less the third chord.
            (Self::Tangent, 4) => &[(1, 2, 1.0), (1, 3, 1.0), (2, 3, -1.0), (0, 1, -1.0)],
            (Self::Tangent, 5) => &[(2, 3, 1.0), (2, 4, 1.0), (3, 4, -1.0), (1, 2, -1.0), (0, 2, -1.0), (0, 1, 1.0)],
            (Self::Easting | Self::Northing, 1) => &[],
            _ => return None,
        })
    }
}

/// A measure among unknowns, and the value that it should have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Observation {
    pub measure: Measure,
    count: u8,
    /// Its points, and after those of a direction its zero.
    unknowns: [u32; 5],
    pub value: f64,
    /// 0 makes it exact.
    pub variance: f64,
}

impl Observation {
    /// `points` are as many as the measure takes.
    pub fn new(measure: Measure, points: &[usize], value: f64, variance: f64) -> Self {
        let unknowns = std::array::from_fn(|place| points.get(place).map_or(0, |&point| point as u32));
        Self { measure, count: points.len().min(5) as u8, unknowns, value, variance }
    }

    /// For a direction, the unknown whose x is the bearing of its zero.
    #[must_use]
    pub fn with_zero(mut self, zero: usize) -> Self {
        self.unknowns[2] = zero as u32;
        self
    }

    /// Whether it is an exact condition on a figure's form, and no measurement of its size or heading.
    pub fn is_shape(&self) -> bool {
        self.variance == 0.0 && self.measure.is_handed()
    }

    pub fn points(&self) -> &[u32] {
        &self.unknowns[..usize::from(self.count)]
    }

    /// Its points, and any zero.
    pub fn unknowns(&self) -> &[u32] {
        &self.unknowns[..usize::from(self.count) + usize::from(self.measure == Measure::Direction)]
    }

    pub fn legs(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let legs = self.measure.legs(self.points().len()).unwrap_or_default().iter();
        legs.map(|&(from, to, sign)| (self.unknowns[from] as usize, self.unknowns[to] as usize, sign))
    }

    /// What it measures less its value, within half a turn for an angle. `term` gets each part of the gradient, as an
    /// unknown, a direction and a factor. Nothing is finite if a leg has no length.
    pub fn misclosure(&self, at: &Estimates, mut term: impl FnMut(usize, Point, f64)) -> f64 {
        let [a, b, c, d, _] = self.unknowns.map(|unknown| unknown as usize);
        let measured = match self.measure {
            Measure::Angle | Measure::Bearing | Measure::Direction | Measure::Parallel | Measure::Tangent => {
                // As complex numbers the bearings add up in one product, whose argument alone is needed.
                let mut turn = Point::new(1.0, 0.0);
                for (from, to, sign) in self.legs() {
                    let side = at.vector(from, to);
                    let gradient = -side.perpendicular() / side.norm_squared();
                    term(from, gradient, -sign);
                    term(to, gradient, sign);
                    turn = turn.times(Point::new(side.y, sign * side.x) / side.norm());
                }
                let mut angle = libm::atan2(turn.y, turn.x) - self.value;
                if self.measure == Measure::Direction {
                    term(c, Point::new(1.0, 0.0), -1.0);
                    angle -= at.value(c).x;
                }
                return angle - TAU * (angle / TAU).round();
            }
            Measure::Offset | Measure::Chainage => {
                let (line, reach) = (at.vector(a, b), at.vector(a, c));
                let (along, right) = (line / line.norm(), -line.perpendicular() / line.norm());
                // Turning the line about A moves the foot of P across it, and P's offset along it.
                let (direction, turning) = if self.measure == Measure::Offset {
                    (right, -along.dot(reach))
                } else {
                    (along, right.dot(reach))
                };
                term(c, direction, 1.0);
                term(a, direction, -1.0);
                term(b, right, turning / line.norm());
                term(a, right, -turning / line.norm());
                direction.dot(reach)
            }
            Measure::Distance => {
                let side = at.vector(a, b);
                term(a, side / side.norm(), -1.0);
                term(b, side / side.norm(), 1.0);
                side.norm()
            }
            Measure::Arc => {
                let points = [Point::ZERO, at.vector(a, b), at.vector(a, c)];
                let (offset, right) = beside_circle(points[1], points[2], at.vector(a, d));
                let foot = at.vector(a, d) - right * offset;
                term(d, right, 1.0);
                // The foot follows the three points as their complex Lagrange interpolant does.
                for (own, unknown) in [a, b, c].into_iter().enumerate() {
                    let part = |other: usize| (foot - points[other % 3]).over(points[own] - points[other % 3]);
                    term(unknown, part(own + 1).times(part(own + 2)).conjugate_times(right), -1.0);
                }
                offset
            }
            Measure::Easting | Measure::Northing => {
                let axis = if self.measure == Measure::Easting { Point::new(1.0, 0.0) } else { Point::new(0.0, 1.0) };
                term(a, axis, 1.0);
                return (axis.dot(at.unknowns[a].value) - self.value) + axis.dot(at.corrections[a]);
            }
        };
        measured - self.value
    }
}

impl Condition for Observation {
    fn equation(&self, at: &Estimates) -> Equation {
        let mut terms = Vec::new();
        let misclosure = self.misclosure(at, |unknown, direction, factor| terms.push((unknown, direction, factor)));
        Equation { misclosure, variance: self.variance, terms }
    }
}

/// How far `p` is to the right of the circle from the origin through `middle` to `end`, and the unit vector to the right
/// there. It needs no centre, and so holds for a straight line too.
fn beside_circle(middle: Point, end: Point, p: Point) -> (f64, Point) {
    let size = middle.norm() * end.norm() * middle.distance(end);
    let curvature = 2.0 * middle.cross(end) / size;
    let normal = (end * middle.norm_squared() - middle * end.norm_squared()).perpendicular() / size;
    let (power, gradient) = (normal.dot(p) + curvature / 2.0 * p.norm_squared(), normal + p * curvature);
    (2.0 * power / (1.0 + gradient.norm()), gradient / gradient.norm())
}

#[cfg(test)]
mod tests {
    use super::super::Unknown;
    use super::*;

    fn free(points: &[(f64, f64)]) -> Vec<Unknown> {
        points.iter().map(|&(x, y)| Unknown { value: Point::new(x, y), variance: 1.0, is_free: true }).collect()
    }

    #[test]
    fn plain_figures_have_their_values() {
        let quarter = TAU / 4.0;
        for (measure, points, value) in [
            (Measure::Angle, &[(0., 5.), (0., 0.), (3., 0.)][..], quarter),
            (Measure::Offset, &[(0., 0.), (0., 9.), (2., 4.)], 2.0),
            (Measure::Chainage, &[(0., 0.), (0., 9.), (2., 4.)], 4.0),
            (Measure::Distance, &[(1., 1.), (4., 5.)], 5.0),
            (Measure::Bearing, &[(0., 0.), (-2., 0.)], 3.0 * quarter),
            (Measure::Parallel, &[(0., 0.), (0., 9.), (5., 5.), (7., 7.)], quarter / 2.0),
            (Measure::Arc, &[(5., 0.), (3., 4.), (0., 5.), (-6., 8.)], 5.0),
            (Measure::Arc, &[(0., 0.), (0., 4.), (0., 5.), (-1., 2.)], -1.0),
            (Measure::Tangent, &[(5., -7.), (5., 0.), (3., 4.), (-5., 0.)], 0.0),
            (Measure::Tangent, &[(0., -5.), (4., -3.), (5., 0.), (6., 1.), (7., 0.)], 0.0),
            (Measure::Tangent, &[(0., 0.), (5., 0.), (3., 4.), (0., 5.)], -quarter),
        ] {
            let observation = Observation::new(measure, &[0, 1, 2, 3, 4][..points.len()], value, 0.0);
            let miss = observation.equation(&Estimates::new(&free(points))).misclosure;
            assert!(miss.abs() < 1e-14, "{measure:?} {miss}");
        }
    }

    #[test]
    fn gradients_are_those_of_differences() {
        let unknowns = free(&[(0., 0.), (9., 2.), (14., 11.), (6., 17.), (-3., 12.)]);
        for (_, measure, _) in Measure::NAMED {
            for count in (2..=5).filter(|&count| measure.legs(count).is_some()) {
                let observation = Observation::new(measure, &[0, 1, 2, 3, 4][..count], 0.3, 0.0);
                let observation = if measure == Measure::Direction { observation.with_zero(4) } else { observation };
                let equation = observation.equation(&Estimates::new(&unknowns));
                for (unknown, step) in (0..5).flat_map(|at| [(at, Point::new(1e-6, 0.0)), (at, Point::new(0.0, 1e-6))])
                {
                    let mut moved = Estimates::new(&unknowns);
                    moved.corrections[unknown] = step;
                    let own = equation.terms.iter().filter(|term| term.0 == unknown);
                    let foreseen: f64 = own.map(|term| term.1.dot(step) * term.2).sum();
                    let change = observation.equation(&moved).misclosure - equation.misclosure;
                    assert!((change - foreseen).abs() < 1e-11, "{measure:?} by {unknown}");
                }
            }
        }
    }
}
